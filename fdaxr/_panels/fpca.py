"""The panel of `fpca`."""

from __future__ import annotations

import numpy as np

from .._curves.target import Target
from .._methods.fit import model_of
from .._methods.fpca import FPCAFit
from .._methods.fpca.labels import components_on
from .._methods.fpca.model import FPCAModel
from .._methods.fpca.options import METHODS
from .._plots import fpca as pictures
from .._plots.marks import Pane
from . import controls
from .code import call
from .controls import Control, among

_SCORES, _MOST = 3, 10


def most_components(model: FPCAModel) -> int:
    """The likelihood can be asked for a little more than it chose."""
    rank = model.record.components.rank
    return min(max(rank, min(3, model.estimator.most)) if model.record.method == "likelihood" else rank, _MOST)


class FPCAView:
    def __init__(self, fit: FPCAFit) -> None:
        layout = model_of(fit).curves.layout
        self.n_components = controls.int_slider("components", 1, 1)
        self.method = controls.menu("method", METHODS)
        self.auto = controls.button("Automatic choices")
        self.widths = (controls.log_slider("mean width"), controls.log_slider("cov. width"))
        self.basis = controls.int_slider("basis size", 4, 40)
        self.lam = controls.log_slider("λ")
        self.subject = controls.picker("subject", layout.size, layout.label)
        self.scores = [controls.float_slider(f"score {k + 1} (sd)", -3, 3, 0.1) for k in range(_SCORES)]
        self._automatic = ""

    @property
    def controls(self) -> dict[str, Control]:
        return {
            "n_components": self.n_components,
            "method": self.method,
            "auto": self.auto,
            "bandwidth_mean": self.widths[0],
            "bandwidth": self.widths[1],
            "basis": self.basis,
            "lam": self.lam,
            "subject": self.subject,
            **{f"score_{k}": slider for k, slider in enumerate(self.scores, 1)},
        }

    def refit(self, fit: FPCAFit, moved: Control) -> FPCAFit:
        bases = model_of(fit).record.choices.bases
        if moved is self.auto:
            return fit.refit(n_components=None, bandwidth=None, basis=None, lam=None, method=self.method.value)
        if among(moved, *self.widths):
            return fit.refit(bandwidth=[slider.value for slider in self.widths])
        if moved is self.basis and bases is not None:
            return fit.refit(basis=controls.resized(bases.basis, self.basis.value))
        if moved is self.n_components:
            return fit.refit(n_components=self.n_components.value)
        if moved is self.method:
            return fit.refit(method=self.method.value)
        return fit.refit(lam=self.lam.value) if moved is self.lam else fit

    def sync(self, fit: FPCAFit, moved: Control | None) -> None:
        model, bandwidth, lam = model_of(fit), fit.bandwidth, fit.lam
        most = self.n_components.max if among(moved, self.n_components) else most_components(model)
        controls.place(self.n_components, fit.n_components, 1, most)
        self.method.value, tuning = fit.method, ""
        if bandwidth is not None:
            width = float(np.ptp(model.curves.domain))
            for slider, value in zip(self.widths, bandwidth.values, strict=True):
                controls.place(slider, value, np.log10(width / 30), np.log10(width))
            tuning = "widths " + ", ".join(f"{h:.3g}" for h in bandwidth.values)
        if lam is not None:
            controls.place(self.basis, model.estimator.of_covariance[0].size)
            controls.around(self.lam, float(lam), among(moved, self.lam, self.n_components))
            tuning = f"λ {float(lam):.3g}"
        for slider in (*self.widths, self.basis, self.lam):
            controls.visible(slider, among(slider, *self.widths) == (lam is None))
        for k, slider in enumerate(self.scores):
            controls.visible(slider, k < fit.n_components)
        if model.options.lam is None and not isinstance(model.options.bandwidth, tuple | float | int):
            self._automatic = f" · automatic {tuning}"

    def holds(self, moved: Control) -> bool:
        return not among(moved, self.method, self.subject)

    def panes(self, fit: FPCAFit) -> list[Pane]:
        model = model_of(fit)
        curves = model.curves
        return [
            pictures.scree(np.pad(model.shares, (0, _MOST)), fit.n_components, _MOST),
            pictures.functions(components_on(model, Target.even(curves.axis, curves.domain)), curves.dim),
            pictures.subject(model, self.subject.value, "scores"),
            pictures.made(model, np.array([slider.value for slider in self.scores[: fit.n_components]])),
        ]

    def status(self, fit: FPCAFit) -> str:
        model = model_of(fit)
        return (
            f"{fit.n_components} components explain {float(fit.explained.sum()):.1%} · AIC {model.aic:.1f} · R² "
            f"{model.r2:.3f} · σ² {float(fit.sigma2):.3g}{self._automatic}"
        )

    def code(self, fit: FPCAFit) -> str:
        model = model_of(fit)
        return call("da", "fpca", {"dim": model.curves.dim}, model.options.given())
