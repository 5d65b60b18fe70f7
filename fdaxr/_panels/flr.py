"""The panel of `flr`."""

from __future__ import annotations

from typing import Any

from .._plots.marks import Pane
from . import controls as make
from .code import call
from .fpca import changed_options, most_components


class View:
    def __init__(self, fit: Any) -> None:
        self.first, layout = fit, fit._curves.layout
        self.controls = {
            "n_components_x": make.int_slider("X components", 1, most_components(fit.x)),
            "n_components_y": make.int_slider("Y components", 1, most_components(fit.y)),
            "auto": make.button("Automatic numbers"),
            "subject": make.picker("subject", layout.size, layout.label),
        }
        self._automatic = ""

    def changes(self, moved: str, fit: Any) -> dict[str, Any]:
        if moved == "subject":
            return {}
        return {
            "n_components": None
            if moved == "auto"
            else tuple(self.controls[f"n_components_{side}"].value for side in "xy")
        }

    def sync(self, fit: Any, moved: str | None) -> None:
        make.place(self.controls["n_components_x"], fit.x.n_components)
        make.place(self.controls["n_components_y"], fit.y.n_components)
        if fit._options["n_components"] is None:
            self._automatic = f" · automatic {fit.x.n_components} and {fit.y.n_components}"

    def holds(self, moved: str) -> bool:
        return moved != "subject"

    def panes(self, fit: Any) -> list[Pane]:
        # A dense predictor leaves no doubt about the scores, so its band is all error of estimation.
        kind = "total" if fit.x.method == fit.y.method == "spline" else "scores"
        return [*fit._panes("beta"), *fit._panes("r2"), fit._subject(self.controls["subject"].value, kind)]

    def status(self, fit: Any) -> str:
        criteria = " and ".join(f"{part._figures()[0]:.1f}" for part in (fit.x, fit.y))
        df = fit.x.n_components * fit.y.n_components
        return (
            f"df {df} · AIC {criteria} · R² {float(fit.r2):.3f} · integrated R² "
            f"{float(fit.r2_integrated):.3f}{self._automatic}"
        )

    def code(self, fit: Any) -> str:
        options = {name: value for name, value in changed_options(fit._options).items() if name != "x"}
        return call(
            "y", "flr", {"x": fit.x._curves.data, "dim": fit._curves.dim}, {"x_dim": fit.x._curves.dim, **options}
        )
