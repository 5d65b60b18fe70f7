"""The panel of `fpca`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._plots import components as draw
from .._plots.marks import Pane
from . import controls as make
from .code import call

_SCORES, _MOST = 3, 10
_TUNING = ("bandwidth", "basis", "lam")


def most_components(fit: Any) -> int:
    """The likelihood can be asked for a little more than it chose."""
    rank = fit._model.rank
    return min(max(rank, min(3, fit._estimator.most)) if fit.method == "likelihood" else rank, _MOST)


def changed_options(options: dict[str, Any]) -> dict[str, Any]:
    defaults = {"scores": "conditional", "seed": 0}
    return {name: value for name, value in options.items() if name not in defaults or value != defaults[name]}


class View:
    def __init__(self, fit: Any) -> None:
        self.first, curves = fit, fit._curves
        self._width = float(np.ptp(curves.domain))
        self.controls = {
            "n_components": make.int_slider("components", 1, 1),
            "method": make.menu("method", ["spline", "likelihood", "local"]),
            "auto": make.button("Automatic choices"),
            "bandwidth_mean": make.log_slider("mean width"),
            "bandwidth": make.log_slider("cov. width"),
            "basis": make.int_slider("basis size", 4, 40),
            "lam": make.log_slider("λ"),
            "subject": make.picker("subject", curves.layout.size, curves.layout.label),
            **{f"score_{k}": make.float_slider(f"score {k} (sd)", -3, 3, 0.1) for k in range(1, _SCORES + 1)},
        }
        self._automatic = ""

    def changes(self, moved: str, fit: Any) -> dict[str, Any]:
        c = self.controls
        if moved == "auto":
            return {"n_components": None, **dict.fromkeys(_TUNING), "method": fit.method}
        if moved.startswith("bandwidth"):
            return {"bandwidth": (c["bandwidth_mean"].value, c["bandwidth"].value)}
        if moved == "basis":
            return {"basis": make.resized(fit._estimator.bases.basis, c["basis"].value)}
        return {moved: c[moved].value} if moved in ("n_components", "method", "lam") else {}

    def sync(self, fit: Any, moved: str | None) -> None:
        c, local = self.controls, fit.method == "local"
        make.place(
            c["n_components"],
            fit.n_components,
            1,
            c["n_components"].max if moved == "n_components" else most_components(fit),
        )
        c["method"].value = fit.method
        if local:
            for name, value in zip(("bandwidth_mean", "bandwidth"), fit.bandwidth.values, strict=True):
                make.place(c[name], value, np.log10(self._width / 30), np.log10(self._width))
        else:
            make.place(c["basis"], fit._estimator.of_covariance[0].size)
            make.around(c["lam"], float(fit.lam), moved in ("lam", "n_components"))
        for name in ("bandwidth_mean", *_TUNING):
            make.visible(c[name], name.startswith("bandwidth") == local)
        for k in range(1, _SCORES + 1):
            make.visible(c[f"score_{k}"], k <= fit.n_components)
        if fit._options["lam"] is None and not isinstance(fit._options["bandwidth"], tuple | float | int):
            tuning = (
                "widths " + ", ".join(f"{h:.3g}" for h in fit.bandwidth.values) if local else f"λ {float(fit.lam):.3g}"
            )
            self._automatic = f" · automatic {tuning}"

    def holds(self, moved: str) -> bool:
        return moved not in ("method", "subject")

    def panes(self, fit: Any) -> list[Pane]:
        model, dim = fit._model, fit._curves.dim
        shares = np.pad(model.variances / model.variances.sum(), (0, _MOST))
        count = min(fit.n_components, _SCORES)
        z = np.array([self.controls[f"score_{k + 1}"].value for k in range(count)])
        mean, functions, made, reach = fit._sketch(z)
        subject = fit._subject(self.controls["subject"].value, "scores")
        return [
            draw.scree(shares, fit.n_components, _MOST),
            draw.functions(functions, dim),
            subject,
            draw.made(mean, made, reach, dim),
        ]

    def status(self, fit: Any) -> str:
        aic, r2 = fit._figures()
        return (
            f"{fit.n_components} components explain {float(fit.explained.sum()):.1%} · AIC {aic:.1f} · R² "
            f"{r2:.3f} · σ² {float(fit.sigma2):.3g}{self._automatic}"
        )

    def code(self, fit: Any) -> str:
        return call("da", "fpca", {"dim": fit._curves.dim}, changed_options(fit._options))
