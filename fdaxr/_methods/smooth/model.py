"""Smoothed curves and their variance, at any points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..._core.arrays import Array, dot
from ..._core.basis import Basis
from ..._core.penalty import Roughness
from ..._curves.axis import outside
from ..._curves.curves import Curves, cross, new_curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.weights import typical
from ..model import Model, weigh
from ..prediction import Derivative, Errors, Predicted, evaluate
from .defaults import lam_family, problem_for
from .estimate import estimate
from .options import SmoothOptions
from .record import SmoothRecord
from .tuning import Problem, Solved, adapted, criterion_of, per_df
from .variance import Variance


@dataclass(frozen=True, eq=False)
class SmoothCurves(Predicted):
    basis: Basis
    coef: Array
    variance: Callable[[], Variance]  # asked only for a band

    def values(self, points: Array) -> Array:
        return evaluate(self.basis, self.coef, points, self.deriv.along)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        variance, order = self.variance(), self.deriv.along
        critical = None if simultaneous is None else variance.critical(order, kind, simultaneous)
        return Errors(variance.se(points, order, kind), critical)


class SmoothModel(Model[SmoothOptions, SmoothRecord]):
    KIND = "smooth"
    BANDS = ("total", "bayes", "delta", "conditional")
    estimate = staticmethod(estimate)

    @cached_property
    def _weighed(self) -> tuple[Curves, Sample]:
        options = self.options
        return weigh(self.source, options.weights, self.cache, matrix_allowed=True, whole_domain=options.whole_domain)

    @property
    def curves(self) -> Curves:
        return self._weighed[0]

    @property
    def basis(self) -> Basis:
        return self.record.basis

    @cached_property
    def constant(self) -> Problem:
        """With one λ along the curves."""
        return problem_for(*self._weighed, self.record.resolved, self.options, self.cache)

    @cached_property
    def _adapted(self) -> tuple[Problem, Array | None]:
        record = self.record
        if record.psi is None or record.choices.lam is None:
            return self.constant, None
        family = lam_family(self.curves, record.resolved, record.psi, self.cache)
        return self.cache.get("adapted", adapted, self.constant, family, record.choices.lam)

    @property
    def problem(self) -> Problem:
        """The one that was solved."""
        return self._adapted[0]

    @property
    def log_lams(self) -> Array:
        """The constant log λ, (1 or n,)."""
        return (self.record.solved.rho if self.record.rho is None else self.record.rho) - self.record.log_scale

    @property
    def rho(self) -> Array:
        """The same on the scale of `problem`, whose solver need not be the one that made a saved record."""
        return self.log_lams + self.constant.rough.log_scale

    @cached_property
    def noise(self) -> Array:
        """σ², (1 or n,)."""
        solved = self.record.solved
        if not self.options.one_lam:
            return solved.noise
        if self.curves.sample.lazy and isinstance(self.problem.rough, Roughness):  # saves a pass
            return per_df(*self.problem.tally.residual(self.rho))
        rss, left = np.asarray(np.nansum(np.stack([solved.rss, solved.count - solved.df]), axis=1))[:, None]
        return per_df(rss, left)

    @cached_property
    def variance(self) -> Variance:
        record, (problem, slopes) = self.record, self._adapted
        criterion = criterion_of(record.rule)
        return Variance(problem, self.rho, self.noise, criterion, record.choices.lam, slopes, record.solved.bound)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        if new is None:
            return SmoothCurves(self.curves.layout, deriv, self.basis, self.record.solved.coef, lambda: self.variance)
        layout, sample = self._new_sample(new)
        rule, shared = self.record.rule, self.options.one_lam
        problem = Problem(sample, self.basis, self.problem.rough)
        solved = Solved.of(problem.table(rule, None if self.record.rho is None else self.rho))
        noise, criterion = (self.noise, None) if shared else (solved.noise, criterion_of(rule))
        variance = Variance(problem, solved.rho, noise, criterion, None, None, solved.bound)
        return SmoothCurves(layout, deriv, self.basis, solved.coef, lambda: variance)

    def _new_sample(self, new: object) -> tuple[Layout, Sample]:
        if isinstance(self.options.lam, xr.DataArray):
            raise ValueError(
                "new curves have no λ, since lam was given for each curve. Smooth them in a fit of their own."
            )
        own, weighted = self._weighed
        curves = cross(new_curves(new, own), own.dim, "new")
        sample = replace(curves.on_axis(own.axis, "new"), scale=own.sample.scale)
        if not self.basis.periodic and (outside(sample.points, self.basis.domain) & ~np.isnan(sample.values)).any():
            raise ValueError("new has values outside the fitted domain. Select those inside, or smooth it on its own.")
        if weighted.weights is not None:  # λ and σ² are in the units of the weights
            sample = replace(sample, weights=np.full((1, sample.values.shape[1]), typical(weighted)))
        return curves.layout, sample

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        """A few of the fit's curves, at the cost of those alone."""
        coef = np.asarray(self.record.solved.coef[rows])
        return SmoothCurves(Layout.numbered(len(rows)), deriv, self.basis, coef, lambda: self.variance.take(rows))

    def _psi_at(self, points: Array) -> Array:
        return np.ones((len(points), 1)) if self.record.psi is None else self.record.psi(points)

    def log_lam(self, points: Array) -> Array:
        """log λ(t) in the axis's units: (m,) if the curves share it, or else (n, m)."""
        record, psi = self.record, self._psi_at(points)
        if not self.options.one_lam:
            return (record.solved.rho - record.log_scale)[:, None] * psi.T
        return psi @ (self.log_lams if record.choices.lam is None else record.choices.lam.log_lam)

    def log_lam_se(self, points: Array) -> Array:
        """The standard error of `log_lam`, by the delta method."""
        covariance, psi = self.variance.of_theta(), self._psi_at(points)
        if not self.options.one_lam:
            return np.sqrt(covariance[:, 0, 0])[:, None] * psi.T
        return np.sqrt(np.maximum(dot(psi @ covariance[0], psi), 0))
