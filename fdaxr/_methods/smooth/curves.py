"""Smoothed curves at any points, and what their bands allow for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._core.arrays import Array, Block, bracket
from ..._core.bands import widening_below
from ..._core.basis import Basis, Spline
from ..._core.differences import passing_through
from ..._core.families import Family, has_link
from ..._core.noise import Residuals, Unequal
from ..._curves.labels import Layout
from ..._curves.sample import is_lazy
from ..._curves.weights import typical
from ..prediction import Derivative, Errors, Predicted, evaluate
from .tuning import Solved
from .variance import Variance

if TYPE_CHECKING:
    from .model import SmoothModel

_PLENTY = 30  # degrees of freedom, from which on σ² counts as known


def _relative(unequal: Unequal, shape: Unequal, basis: Basis, block: Block, *parts: Array) -> Array:
    """The variance of each curve's noise at some points, over its σ²."""
    coef, left, noise, points = parts
    points = points[0] if len(points) == 1 else points
    residuals = Residuals(block, basis.evaluate(coef, block.points))
    level = np.zeros((len(coef), 1)) if shape.by_level is None else basis.evaluate(coef, points)
    return unequal.of_curves(residuals, left, noise)[:, None] * shape.shape(points, level)


@dataclass(frozen=True, eq=False)
class SmoothCurves(Predicted):
    model: SmoothModel
    solved: Solved
    rows: Array | None = None  # if these are only some of the model's curves
    of_others: Variance | None = None  # if they are other curves

    @property
    def family(self) -> Family | None:
        return self.model.family

    def variance(self) -> Variance:
        """Asked only for a band."""
        return self.of_others or (self.model.variance if self.rows is None else self.model.variance.take(self.rows))

    def take(self, rows: Array, deriv: Derivative) -> SmoothCurves:
        return SmoothCurves(
            Layout.numbered(len(rows)), deriv, self.model, self.solved.take(rows), of_others=self.variance().take(rows)
        )

    def values(self, points: Array) -> Array:
        return evaluate(self.model.basis, self.solved.coef, points, self.deriv.along)

    def _relative(self, variance: Variance, shape: Unequal, points: Array) -> Array:
        solved, task = self.solved, partial(_relative, self.model.unequal, shape, self.model.basis)
        parts = solved.coef, solved.count - solved.df, variance.noise, np.atleast_2d(points)
        found = variance.problem.sample.blocks(per_curve=4 * points.shape[-1]).map(task, points.shape[-1], *parts)
        return np.maximum(found, self.model.calm_noise / variance.noise[:, None]) if self.model.calm_noise else found

    def _louder(self, variance: Variance, points: Array) -> Array | float:
        """Under t, the variance of the noise over that which its one scale implies, where that is above 1."""
        if (
            self.family is None
            or has_link(self.family)
            or not (self.model.unequal.along or self.model.unequal.by_level)
        ):
            return 1.0
        return np.maximum(self._relative(variance, self.model.unequal, points), 1)

    def _unresolved(self, variance: Variance, points: Array) -> Array:
        """The variance of what the curves may do between knots and points, which the basis cannot show.

        It is that of the penalty's prior, and matters where the fit passes through the data.
        """
        model, basis = self.model, self.model.basis
        rule = model.curves.support.place(model.record.resolved.basis, model.record.resolved.penalty)[1]
        plain = rule.terms == ((2, 1.0),) and not (rule.differences or basis.periodic)
        if not isinstance(basis, Spline) or not plain or model.record.psi or not isinstance(model.record.rule, str):
            return np.zeros(1)
        if basis.size < len(model.curves.distinct):  # then the residuals show what the basis lacks
            return np.zeros(1)
        corners = np.union1d(basis.start + basis.width * np.array(basis.breaks), model.curves.distinct)
        left, along = bracket(corners, points)
        weight = rule.weight(basis, (np.clip(points, *basis.domain) - basis.start) / basis.width)
        # A spline through points h apart errs by h³ / 192 in the middle, and by its slopes at both, for a unit prior.
        steps = np.diff(corners) / basis.width
        beside = np.pad(steps, 1, mode="edge")
        slopes = 2 / (1 / steps + 1 / beside[:-2]) + 2 / (1 / steps + 1 / beside[2:])
        shape = 16 * (along * (1 - along)) ** 2 * (steps**3 / 192 + 0.00575 * steps**2 * slopes)[left] / weight
        log_lam = variance.rho - model.constant.rough.log_scale - 3 * np.log(basis.width)
        return (variance.noise * np.exp(-log_lam))[:, None] * shape

    def hidden(self, variance: Variance) -> Array | None:
        """The variance of noise that the residuals cannot show, since the fit passes nearly through the values."""
        model, passing = self.model, passing_through(self.solved.df, self.solved.count)
        if not (is_lazy(passing) or passing.any()) or has_link(model.family) or model.local_noise is None:
            return None
        return passing * model.local_noise.beyond(variance.noise, model.curves.support.per_curve)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        variance, order, plain = self.variance(), self.deriv.along, "total" if kind == "robust" else kind
        critical = None if simultaneous is None else variance.critical(order, plain, simultaneous)
        se = variance.se(points, order, plain)
        if kind != "robust":
            return Errors(se, critical)
        hidden = self.hidden(variance)
        unseen = 0.0 if hidden is None else replace(variance, noise=hidden).se(points, order, "conditional")
        if not self.model.has_plain_noise:
            return Errors(np.hypot(se * np.sqrt(self._louder(variance, points)), unseen), critical)
        own = self.solved.count - self.solved.df
        se = se * widening_below(self.model.noise_df if self.model.options.one_lam else own, _PLENTY)[:, None]
        # Only the sampling variance grows with the noise. The allowance for bias does not.
        excess = self._relative(variance, self.model.unequal.blurred(self.model.typical_df), points) - 1
        if is_lazy(excess) or excess.any():
            share = (variance.se(points, order, "conditional") / np.where(se > 0, se, np.inf)) ** 2
            se = se * np.sqrt(np.maximum(1 + excess * share, 0))
        if not order:  # the values wiggle by noise or by nature, not by both
            unseen = np.maximum(unseen, np.sqrt(self._unresolved(variance, points)))
        return Errors(np.hypot(se, unseen), critical)

    def scatter(self, points: Array) -> Array:
        """Where the residuals are large or small, so is the bias of a value that is left out."""
        variance, model = self.variance(), self.model
        noise = variance.noise[:, None] / typical(model.sample)
        hidden = self.hidden(variance)
        extra = 0.0 if hidden is None else hidden[:, None] / typical(model.sample)
        if model.family is not None:  # only t comes here
            return noise * model.family.shape / (model.family.shape - 2) * self._louder(variance, points) + extra
        if not model.has_plain_noise:
            return noise
        relative = self._relative(variance, model.unequal, points)
        bias = variance.se(points, 0, "bayes") ** 2 - variance.se(points, 0, "conditional") ** 2
        return np.maximum(noise * relative + (relative - 1) * bias, 0) + extra
