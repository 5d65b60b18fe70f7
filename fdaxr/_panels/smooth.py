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
from .._plots.marks import GREY, Pane, Rule, Scale, position, room
from . import controls
from .code import call, name_of
from .crowd import Crowd
from .hits import Hit
from .view import View


def _kind(spec: BasisSpec) -> str:
    return "Fourier" if isinstance(spec, Fourier) else "periodic B-spline" if spec.periodic else "B-spline"


class SmoothView(View[SmoothFit]):
    COMMON = ("lam", "basis", "curve", "deriv", "adaptive")

    def __init__(self, fit: SmoothFit) -> None:
        super().__init__()
        model = model_of(fit)
        curves, self._first = model.curves, model.options
        rule = model.record.rule
        self._rule: Criterion = "gcv" if rule == "gcv" else "reml" if rule == "reml" else "auto"
        self._criterion = str(criterion_of(self._rule))
        self._period = model.basis.width if model.basis.periodic else None
        self._crowd, self._name = Crowd(curves), name_of(model.source.observed, "da", own_name=True)
        self._own_penalty = model.options.penalty is not None  # a refit spells it out too, to keep a λ's meaning
        self.controls = {
            "lam": controls.log_slider("λ"),
            "adaptive": controls.switch("adaptive λ(t)"),
            "basis": controls.int_slider("basis size", 4, max(min(len(curves.distinct), 150), 10)),
            "basis_kind": controls.menu("basis", ["B-spline", "periodic B-spline", "Fourier"]),
            "penalty": controls.int_slider("penalty order", 1, 4),
            "curve": controls.picker("curve", curves.layout.size, curves.layout.label),
            "deriv": controls.menu("derivative", [0, 1, 2]),
            "band": controls.menu("95% band", [*model.BANDS, "none"]),
            "color": self._crowd.menu(),
            "auto": controls.button(f"Automatic λ ({self._criterion.upper()})"),
        }
        self.controls["band"].value = model.default_band
        controls.visible(self.controls["curve"], curves.layout.size > 1)
        controls.visible(self.controls["adaptive"], model.family is None)
        if not curves.sample.lazy:  # open on a curve that could be fitted
            self.controls["curve"].value = int(np.argmax(~np.isnan(model.record.solved.df)))

    def _chosen_basis(self, model: SmoothModel, order: int) -> BasisLike:
        """That of the controls, with a degree that allows a derivative of this order."""
        kind, size, spec = self.value("basis_kind"), self.value("basis"), model.record.resolved.basis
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
        model, order = model_of(fit), self.value("penalty")
        penalty, kind = model.record.resolved.penalty, self.value("basis_kind")
        if isinstance(penalty, Operator):
            return fit.refit(basis=self._chosen_basis(model, max(penalty.coefficients)))
        basis = self._chosen_basis(model, 0 if isinstance(penalty, Difference) else order)
        if (isinstance(penalty, Difference) and kind == "Fourier") or (
            isinstance(penalty, Spaced) and kind != "B-spline"
        ):
            # These do not suit such a basis, and a λ means nothing under another penalty.
            return fit.refit(basis=basis, penalty=order if self._own_penalty else None, lam=self._rule)
        return fit.refit(basis=basis)

    def _with_penalty(self, fit: SmoothFit) -> SmoothFit:
        model, order = model_of(fit), self.value("penalty")
        before, spec = model.record.resolved.penalty, model.record.resolved.basis
        penalty: PenaltyLike = replace(before, order=order) if isinstance(before, Difference | Spaced) else order
        too_low = isinstance(spec, BSpline) and spec.degree < order and not isinstance(penalty, Difference)
        basis = self._chosen_basis(model, order) if too_low and model.options.basis is not None else model.options.basis
        out, self._own_penalty = fit.refit(basis=basis, penalty=penalty, lam=self._rule), True
        return out

    def _automatic(self, fit: SmoothFit, adaptive: bool | None = None) -> SmoothFit:
        """With λ chosen again, and with it the penalty, if only λ had fixed that."""
        options = model_of(fit).options
        penalty = options.penalty if self._own_penalty or options.basis is not None else None
        if adaptive is None:
            return fit.refit(lam=self._rule, penalty=penalty)
        knots = adaptive and (self._first.adaptive if self._first.is_adaptive else True)
        return fit.refit(lam=self._rule, penalty=penalty, adaptive=knots, shared=adaptive or self._first.shared)

    def refit(self, fit: SmoothFit, key: str) -> SmoothFit:
        match key:
            case "lam":
                return fit.refit(lam=self.value("lam"), adaptive=False)
            case "auto":
                return self._automatic(fit)
            case "adaptive":
                return self._automatic(fit, self.value("adaptive"))
            case "basis" | "basis_kind":
                return self._with_basis(fit)
        return self._with_penalty(fit) if key == "penalty" else fit

    def fixed(self, fit: SmoothFit) -> dict[str, bool]:
        options = model_of(fit).options
        return {
            "lam": not isinstance(options.rule, str),
            "basis": options.basis is not None,
            "penalty": self._own_penalty,
        }

    def release(self, fit: SmoothFit, key: str) -> SmoothFit:
        options = model_of(fit).options
        if key == "lam":
            return self._automatic(fit)
        if key == "basis":
            free = not self._own_penalty and isinstance(options.rule, str)
            return fit.refit(basis=None, penalty=None if free else options.penalty)
        out, self._own_penalty = fit.refit(penalty=None, lam=self._rule), False
        return out

    def sync(self, fit: SmoothFit, key: str | None) -> None:
        model, own, row = model_of(fit), self.controls, self.value("curve")
        penalty, constant = model.record.resolved.penalty, model.record.psi is None
        if constant:
            lam = float(np.exp(np.clip(np.nan_to_num(log_lam_of(model, row)), -690, 690)))
            lam = max(lam, 10 ** own["lam"].min) if lam < 1e-290 else lam
            decades = profile_of(model, row, self._criterion).log_lam / np.log(10)
            controls.place(own["lam"], lam, *(() if key == "lam" else (decades[0], decades[-1])))
        own["adaptive"].value, own["basis_kind"].value = not constant, _kind(model.record.resolved.basis)
        own["lam"].disabled = not constant
        controls.place(own["basis"], model.basis.size)
        if not isinstance(penalty, Operator):
            controls.place(own["penalty"], penalty.order if isinstance(penalty, Difference | Spaced) else penalty)
        controls.visible(own["penalty"], not isinstance(penalty, Operator))

    def panes(self, fit: SmoothFit) -> list[Pane]:
        model, row, band, deriv = model_of(fit), self.value("curve"), self.value("band"), self.value("deriv")
        main = self.cache.get(
            "main", pictures.over_data, model, np.array([row]), deriv, None if band == "none" else band
        )
        main = replace(main, role="curves") if deriv else self._crowd.behind(main, self.value("color"))
        if model.record.psi is None:
            profile = profile_of(model, row, self._criterion)
            middle = pictures.criterion(self._criterion, profile, log_lam_of(model, row))
        else:
            middle = self.cache.get(
                "adaptive", lambda own: panes.curves("Adaptive λ", own.log_lam(), model.curves.dim), fit
            )
        residuals, zero = one_curve(model, row).residuals, Rule(y=0, color=GREY, still=True)
        x, domain = (
            position(model.curves.axis, residuals.points)[0],
            position(model.curves.axis, np.array(model.curves.domain))[0],
        )
        # Room for the other curves' residuals, so that the axes stay while they are browsed.
        reach = self.cache.get("reach", _reach, model) if model.curves.layout.size > 1 else 0
        marks = [zero, room(domain, np.array([-reach, reach]))]
        return [main, middle, panes.scatter("Residuals", x, residuals.values, main.x, Scale("residual"), marks)]

    def pick(self, fit: SmoothFit, hit: Hit) -> dict[str, object]:
        if hit.role == "criterion":
            return {"lam": controls.rounded(10 ** float(np.clip(hit.x, -290, 290)))}
        return {} if hit.row is None else {"curve": hit.row}

    def status(self, fit: SmoothFit) -> str:
        model, row = model_of(fit), self.value("curve")
        own, name = one_curve(model, row), self._criterion.upper()
        if np.isnan(own.df):
            return "This curve has too few values to be smoothed."
        text = f"This curve takes {own.df:.1f} degrees of freedom, and the fit explains {own.r2:.1%} of its variance."
        if isinstance(model.record.rule, str):
            return f"λ is automatic, by {name}. {text}"
        profile = profile_of(model, row, self._criterion)
        times = np.exp(np.clip(log_lam_of(model, row) - profile.best, -690, 690))
        return f"λ is set by hand, to {float(f'{times:.2g}'):,g} times the best by {name}. {text}"

    def code(self, fit: SmoothFit) -> str:
        model = model_of(fit)
        return call(self._name, "smooth", {"dim": model.curves.dim}, model.options.given())


def _reach(model: SmoothModel) -> float:
    residuals = model.residuals
    return float(np.nanmax(np.abs(residuals.block.values - residuals.fitted), initial=0)) * model.curves.sample.scale
