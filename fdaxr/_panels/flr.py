"""The panel of `flr`."""

from __future__ import annotations

from .._methods.fit import model_of
from .._methods.flr import FLRFit
from .._plots import flr as pictures
from .._plots.fpca import subject
from .._plots.marks import Pane
from . import controls
from .code import call
from .controls import Control
from .fpca import most_components


class FLRView:
    def __init__(self, fit: FLRFit) -> None:
        model = model_of(fit)
        self.of_x = controls.int_slider("X components", 1, most_components(model.x))
        self.of_y = controls.int_slider("Y components", 1, most_components(model.y))
        self.auto = controls.button("Automatic numbers")
        self.subject = controls.picker("subject", model.curves.layout.size, model.curves.layout.label)
        self._automatic = ""

    @property
    def controls(self) -> dict[str, Control]:
        return {"n_components_x": self.of_x, "n_components_y": self.of_y, "auto": self.auto, "subject": self.subject}

    def refit(self, fit: FLRFit, moved: Control) -> FLRFit:
        if moved is self.subject:
            return fit
        return fit.refit(n_components=None if moved is self.auto else (self.of_x.value, self.of_y.value))

    def sync(self, fit: FLRFit, moved: Control | None) -> None:
        controls.place(self.of_x, fit.x.n_components)
        controls.place(self.of_y, fit.y.n_components)
        if model_of(fit).options.n_components is None:
            self._automatic = f" · automatic {fit.x.n_components} and {fit.y.n_components}"

    def holds(self, moved: Control) -> bool:
        return moved is not self.subject

    def panes(self, fit: FLRFit) -> list[Pane]:
        # A dense predictor leaves no doubt about the scores, so its band is all error of estimation.
        kind = "total" if fit.x.method == fit.y.method == "spline" else "scores"
        return [pictures.beta(fit), pictures.r2(fit), subject(model_of(fit), self.subject.value, kind)]

    def status(self, fit: FLRFit) -> str:
        model, df = model_of(fit), fit.x.n_components * fit.y.n_components
        return (
            f"df {df} · AIC {model.x.aic:.1f} and {model.y.aic:.1f} · R² {float(fit.r2):.3f} · integrated R² "
            f"{float(fit.r2_integrated):.3f}{self._automatic}"
        )

    def code(self, fit: FLRFit) -> str:
        model = model_of(fit)
        x = model.options.x
        return call("y", "flr", {"x": x.data, "dim": model.curves.dim}, {"x_dim": x.dim, **model.options.given()})
