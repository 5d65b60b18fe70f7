"""The panel of `smooth`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curves.specs import BasisLike, BasisSpec, BSpline, Difference, Fourier, Operator, PenaltyLike, Spaced
from .._methods.fit import model_of
from .._methods.smooth import SmoothFit
from .._methods.smooth.diagnostics import log_lam_of, one_curve, profile_of
from .._methods.smooth.model import SmoothModel
from .._methods.smooth.options import Criterion
from .._methods.smooth.tuning import criterion_of
from .._plots import panes
from .._plots import smooth as pictures
from .._plots.marks import GREY, Pane, Rule, Scale, position
from . import controls
from .code import call
from .controls import Control, among


def _kind(spec: BasisSpec) -> str:
    return "Fourier" if isinstance(spec, Fourier) else "periodic B-spline" if spec.periodic else "B-spline"


class SmoothView:
    def __init__(self, fit: SmoothFit) -> None:
        model = model_of(fit)
        curves, self._first = model.curves, model.options
        rule = model.record.rule
        self._rule: Criterion = "gcv" if rule == "gcv" else "reml" if rule == "reml" else "auto"
        self._criterion = str(criterion_of(self._rule))
        self._period = model.basis.width if model.basis.periodic else None
        self.lam = controls.log_slider("λ")
        self.auto = controls.button(f"Automatic λ ({self._criterion.upper()})")
        self.adaptive = controls.switch("adaptive λ(t)")
        self.basis = controls.int_slider("basis size", 4, max(min(len(curves.distinct), 150), 10))
        self.basis_kind = controls.menu("basis", ["B-spline", "periodic B-spline", "Fourier"])
        self.penalty = controls.int_slider("penalty order", 1, 4)
        self.curve = controls.picker("curve", curves.layout.size, curves.layout.label)
        self.deriv = controls.menu("derivative", [0, 1, 2])
        self.band = controls.menu("95% band", [*model.BANDS, "none"])
        self.band.value = model.default_band
        if not curves.sample.lazy:  # open on a curve that could be fitted
            self.curve.value = int(np.argmax(~np.isnan(model.record.solved.df)))

    @property
    def controls(self) -> dict[str, Control]:
        return {
            "lam": self.lam,
            "auto": self.auto,
            "adaptive": self.adaptive,
            "basis": self.basis,
            "basis_kind": self.basis_kind,
            "penalty": self.penalty,
            "curve": self.curve,
            "deriv": self.deriv,
            "band": self.band,
        }

    def _chosen_basis(self, model: SmoothModel, order: int) -> BasisLike:
        """That of the controls, with a degree that allows a derivative of this order."""
        kind, size, spec = self.basis_kind.value, self.basis.value, model.record.resolved.basis
        if kind == "Fourier":
            return Fourier(size, self._period)
        if isinstance(spec, Fourier) or kind != _kind(spec):
            periodic, start = kind != "B-spline", model.basis.start
            ends = model.curves.axis.decode(np.array([start, start + (self._period or 0)]))
            spec = BSpline(size, periodic=periodic, domain=(ends[0], ends[1]) if periodic and self._period else None)
        degree = max(spec.degree, order)
        knots = spec.knots if isinstance(spec.knots, str) or size == model.basis.size else "even"
        n = max(size, degree + 1) if isinstance(knots, str) else None
        return controls.shortest(replace(spec, n=n, degree=degree, knots=knots))

    def _with_basis(self, fit: SmoothFit) -> SmoothFit:
        model, order = model_of(fit), self.penalty.value
        before = model.record.resolved.penalty
        if isinstance(before, Operator):
            return fit.refit(basis=self._chosen_basis(model, max(before.coefficients)))
        penalty: PenaltyLike = order
        if isinstance(before, Difference) and self.basis_kind.value != "Fourier":
            penalty = Difference(order)
        elif isinstance(before, Spaced) and self.basis_kind.value == "B-spline":
            penalty = replace(before, order=order)
        basis = self._chosen_basis(model, 0 if isinstance(penalty, Difference) else order)
        if penalty != before:  # a λ means nothing under another penalty
            return fit.refit(basis=basis, penalty=penalty, lam=self._rule)
        if penalty == 2 and model.curves.support.even and model.options.penalty is None:
            return fit.refit(basis=basis)
        return fit.refit(basis=basis, penalty=penalty)

    def refit(self, fit: SmoothFit, moved: Control) -> SmoothFit:
        if moved is self.lam:
            return fit.refit(lam=self.lam.value, adaptive=False)
        if moved is self.auto:
            return fit.refit(lam=self._rule)
        if moved is self.adaptive and self.adaptive.value:
            knots = self._first.adaptive if self._first.is_adaptive else True
            return fit.refit(adaptive=knots, lam=self._rule, shared=True)
        if moved is self.adaptive:
            return fit.refit(adaptive=False, lam=self._rule, shared=self._first.shared)
        return self._with_basis(fit) if among(moved, self.basis, self.basis_kind, self.penalty) else fit

    def _place_lam(self, model: SmoothModel, keep_range: bool) -> None:
        lam = float(np.exp(np.clip(np.nan_to_num(log_lam_of(model, self.curve.value)), -690, 690)))
        lam = max(lam, 10**self.lam.min) if lam < 1e-290 else lam
        if keep_range:
            controls.place(self.lam, lam)
        else:
            decades = profile_of(model, self.curve.value, self._criterion).log_lam / np.log(10)
            controls.place(self.lam, lam, decades[0], decades[-1])

    def sync(self, fit: SmoothFit, moved: Control | None) -> None:
        model = model_of(fit)
        penalty, constant = model.record.resolved.penalty, model.record.psi is None
        if constant:
            self._place_lam(model, moved is self.lam)
        self.adaptive.value, self.basis_kind.value = not constant, _kind(model.record.resolved.basis)
        controls.place(self.basis, model.basis.size)
        if not isinstance(penalty, Operator):
            controls.place(self.penalty, penalty.order if isinstance(penalty, Difference | Spaced) else penalty)
        controls.visible(self.lam, constant)
        controls.visible(self.auto, constant)
        controls.visible(self.penalty, not isinstance(penalty, Operator))
        controls.visible(self.curve, model.curves.layout.size > 1)

    def holds(self, moved: Control) -> bool:
        return among(moved, self.lam, self.auto, self.band)

    def panes(self, fit: SmoothFit) -> list[Pane]:
        model, row, band = model_of(fit), self.curve.value, self.band.value
        main = pictures.over_data(model, np.array([row]), self.deriv.value, None if band == "none" else band)
        if model.record.psi is None:
            profile = profile_of(model, row, self._criterion)
            middle = pictures.criterion(self._criterion, profile, log_lam_of(model, row))
        else:
            middle = panes.curves("Adaptive λ", fit.log_lam(), model.curves.dim)
        residuals, zero = one_curve(model, row).residuals, [Rule(y=0, color=GREY, still=True)]
        x = position(model.curves.axis, residuals.points)[0]
        return [main, middle, panes.scatter("Residuals", x, residuals.values, main.x, Scale(), zero)]

    def status(self, fit: SmoothFit) -> str:
        model, row = model_of(fit), self.curve.value
        own, how = one_curve(model, row), "automatic" if isinstance(model.record.rule, str) else "set by hand"
        text = f"λ {how} · df {own.df:.2f} · R² {own.r2:.3f}"
        if model.record.psi is not None:
            return text
        profile = profile_of(model, row, self._criterion)
        excess = np.interp(log_lam_of(model, row), profile.log_lam, profile.excess)
        return f"{text} · {self._criterion.upper()} {excess:.1f} above its minimum"

    def code(self, fit: SmoothFit) -> str:
        model = model_of(fit)
        return call("da", "smooth", {"dim": model.curves.dim}, model.options.given())
