"""The panel of `varying_smoother`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._plots.marks import INK, Pane, Rule, position
from . import controls as make
from .code import call


class View:
    def __init__(self, fit: Any) -> None:
        self.first, self._volume = fit, fit._options["predictor"] is None
        self.controls = {
            "method": make.menu("method", fit._methods),
            "auto": make.button("Automatic choices"),
            "n_components": make.int_slider("components", 1, 1),
            "lam": make.log_slider("λ locations"),
            "predictor_lam": make.log_slider("λ predictor"),
            "basis": make.int_slider("basis", 4, 4 if self._volume else min(len(fit._table.grid), 60)),
            "predictor_basis": make.int_slider("pred. basis", 4, 25),
        }
        # One slider for each dimension of the locations, opening on the middle one that could be fitted.
        self._shape = fit._curves.layout.shape if self._volume else (len(fit._table.grid),)
        self._sliders = ["location", "location_2", "location_3"][: len(self._shape)]
        inside = np.argwhere(fit._separate.valid.reshape(self._shape))
        middle = inside[np.abs(inside - inside.mean(axis=0)).sum(axis=1).argmin()]
        names = map(str, fit._curves.layout.dims) if self._volume else ["location"]
        for key, name, size, index in zip(self._sliders, names, self._shape, middle, strict=True):
            self.controls[key] = make.int_slider(name, 0, size - 1)
            self.controls[key].value = int(index)
        self._automatic = ""

    def changes(self, moved: str, fit: Any) -> dict[str, Any]:
        value: Any = getattr(self.controls[moved], "value", None)
        if moved == "auto":
            return dict.fromkeys(("lam", "predictor_lam", "n_components"))
        if moved in self._sliders or self.controls[moved].layout.display == "none":
            return {}
        if moved.endswith("basis"):
            return {moved: make.resized((fit._along_s if moved == "basis" else fit._along_t).basis, value)}
        if moved.endswith("lam"):
            given = fit._options["lam"]
            along, across = (
                given if isinstance(given, tuple) else (given if fit._has_lam else None, fit._options["predictor_lam"])
            )
            # λ_s holds still while λ_t is dragged, rather than being cross-validated again at each step.
            along = float(fit.lam) if fit._has_lam and "tp" not in fit.method else along
            return {"lam": along, "predictor_lam": across, moved: value}
        return {moved: value}

    def sync(self, fit: Any, moved: str | None) -> None:
        c, spec = self.controls, fit._along_s
        c["method"].value = fit.method
        shown = {"lam": fit._has_lam, "basis": spec is not None, "n_components": "fpc" in fit.method}
        for name, applies in shown.items():
            make.visible(c[name], applies)
        keep = moved in ("lam", "predictor_lam", "n_components", *self._sliders)
        along_t = float(np.nanmedian(fit.predictor_lam))
        make.around(c["predictor_lam"], along_t, keep)
        make.place(c["predictor_basis"], fit._separate.t.basis.size)
        if shown["lam"]:
            make.around(c["lam"], float(fit.lam), keep)
        if shown["basis"]:
            make.place(c["basis"], fit._basis.size)
        if shown["n_components"]:
            make.place(c["n_components"], fit.n_components, 1, fit._projection.functions.shape[1])
        if all(fit._options[name] is None for name in ("lam", "predictor_lam", "n_components")):
            parts = [f"λ locations {float(fit.lam):.3g}"] if shown["lam"] else []
            parts += [
                f"λ predictor {along_t:.3g}",
                *([f"{fit.n_components} components"] if shown["n_components"] else []),
            ]
            self._automatic = " · automatic " + ", ".join(parts)

    def holds(self, moved: str) -> bool:
        return moved in ("lam", "predictor_lam", "n_components", "auto")

    def panes(self, fit: Any) -> list[Pane]:
        index = tuple(self.controls[name].value for name in self._sliders)
        row = np.array([np.ravel_multi_index(index, self._shape)])
        if self._volume:
            return [*fit._through(index), fit._trajectories(row, [fit._curves.layout.label(row[0])])]
        axis, point = fit._curves.axis, fit._table.grid[row]
        here = Rule(x=float(position(axis, point)[0][0]), color=INK, style="--")
        maps = [replace(pane, marks=[*pane.marks, here]) for pane in map(fit._overview, ("fits", "df"))]
        return [*maps, fit._trajectories(row, [f"{axis.name} {axis.show(point[0])}"])]

    def status(self, fit: Any) -> str:
        df, r2 = float(np.nanmean(fit._df())), float(fit.r2)
        gcv = (1 - r2) / max(1 - df / len(fit._separate.t.points), 1e-9) ** 2
        return f"mean df {df:.2f} · GCV over the variance {gcv:.4f} · R² {r2:.3f}{self._automatic}"

    def code(self, fit: Any) -> str:
        curves = fit._curves
        predictor = curves.data[curves.dim] if self._volume else fit._options["predictor"]
        named = (
            predictor.name in curves.data.coords
            and predictor.variable.equals(curves.data[predictor.name].variable)
            and not self._volume
        )
        given = {
            "predictor": predictor.name if named else predictor,
            "dim": curves.layout.dims if self._volume else curves.dim,
        }
        options = {
            name: value
            for name, value in fit._options.items()
            if name != "predictor" and not (name == "seed" and value == 0)
        }
        return call("y", "varying_smoother", given, options)
