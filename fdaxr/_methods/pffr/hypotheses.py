"""Tests of terms. They use the problem without whitening: a covariance from the same residuals would bias them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.criteria import Moments
from ..._core.families import Family
from ..._core.likelihood_ratio import of_component
from ..._core.regression import robust
from ..._core.regression.solve import determined
from .inference import Unweighted
from .terms import Smooth
from .working import Reweighted

_TEST_DF = 6  # beyond the unpenalized part: the smoothness of the departures that a test looks for
_FINE_DF, _FINE_WEIGHT = 72, 0.3  # likewise in a surface, where so few would see only the coarsest shapes
_MOST_STEPS, _SETTLED = 25, 1e-2  # the latter in deviance

Outcome = tuple[float, float, float]  # the statistic, its df and the p-value


def _by_likelihood(moments: Moments, level: Array, inverse: Array, span: slice, smooth: Array, fixed: int) -> Outcome:
    """The term's coefficients as one variance component, with the precisions `smooth`.

    `inverse` solves the null model, whose terms keep their λ (Greven et al., 2008). `level` is put back first.
    """
    gram, centred = moments.gram[0], moments.rhs[0, :, 0]
    rhs = centred + gram @ level
    squares = moments.squares + level @ (rhs + centred) - rhs @ inverse @ rhs
    sizes = np.where(smooth > 0, smooth, smooth[smooth > 0].min() if smooth.any() else 1) ** -0.5
    rest = (gram[span, span] - gram[span] @ inverse @ gram[:, span]) * np.outer(sizes, sizes)
    if np.trace(rest) <= 1e-9 * gram.diagonal()[span] @ sizes**2:  # the other terms span this one
        return np.nan, np.nan, np.nan
    statistic, p_value = of_component(rest, (rhs - gram @ inverse @ rhs)[span] * sizes, squares, moments.count, fixed)
    return statistic, np.nan, p_value


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That the term at `place` is `null`: zero, constant or linear."""

    data: Unweighted
    place: int
    null: str
    penalty: Array  # the diagonal that smooths the other terms

    @property
    def _span(self) -> slice:
        return self.data.problem.design.matrix.spans[self.place]

    @cached_property
    def _inner(self) -> Array:
        """The functions that the term may still have."""
        span, bound, null = self._span, self.data.problem.design.bound[self.place], self.null
        inner = np.zeros((span.stop - span.start, 0)) if null == "zero" else bound.subspace(null)
        margins = *bound.margins, None if isinstance(bound, Smooth) else bound.response
        if inner.shape[1] >= len(inner) or (null == "linear" and any(m and m.basis.periodic for m in margins)):
            raise ValueError(
                f"null={null!r} cannot be tested for {bound.term.label}: it is {null} already, or has a periodic basis."
            )
        return inner

    @cached_property
    def _solver(self) -> tuple[Array, int]:
        """The inverse of the null model's system, and how many of its coefficients are unpenalized."""
        span, inner, gram = self._span, self._inner, self.data.sums.total.gram[0]
        own = np.pad(inner, ((span.start, len(gram) - span.stop), (0, 0)))
        space = np.hstack([np.delete(np.eye(len(gram)), span, axis=1), own])
        # The tested term keeps no penalty: under the null hypothesis its λ says nothing.
        penalty = np.r_[np.delete(self.penalty, span), np.zeros(inner.shape[1])]
        reduced = space.T @ gram @ space
        kept = determined(reduced, np.flatnonzero(penalty == 0), np.full(len(penalty), gram.diagonal().max()))
        space, system = space[:, kept], (reduced + np.diag(penalty))[np.ix_(kept, kept)]
        return space @ np.linalg.solve(system, space.T), int(np.count_nonzero(kept & (penalty == 0)))

    @property
    def _level(self) -> Array:
        """A zero intercept is zero before the response was shifted."""
        return self.data.problem.level * (self.place == 0 and self.null == "zero")

    @property
    def coef(self) -> Array:
        """Of the null model."""
        moments = self.data.sums.total
        return np.asarray(self._solver[0] @ (moments.rhs[0, :, 0] + moments.gram[0] @ self._level) - self._level)

    @property
    def _smooth(self) -> Array:
        """The term's penalties in one, at the size of its XᵀX."""
        design, span = self.data.problem.design, self._span
        own = design.parts[np.equal(design.owners, self.place)][:, span]
        size = self.data.sums.total.gram[0].diagonal()[span].mean()
        return np.asarray((own / np.maximum(own.mean(axis=1, keepdims=True), 1e-300)).sum(axis=0) * size)

    def reweighted(self, response: Reweighted, family: Family) -> Hypothesis:
        """With the working problem of the null model's own fit. That of the whole fit has no weight where a term
        separates the values, so it could not tell a few zeros from many.
        """
        own, before = replace(self, data=Unweighted(response.problem(family, None))), None
        for _ in range(_MOST_STEPS):
            coef, gram = own.coef, own.data.sums.total.gram[0]
            if before is not None and (coef - before) @ gram @ (coef - before) < _SETTLED * family.scale:
                break
            own, before = replace(self, data=Unweighted(response.problem(family, coef))), coef
        return own

    def by_likelihood(self) -> Outcome:
        inverse, fixed = self._solver
        return _by_likelihood(self.data.sums.total, self._level, inverse, self._span, self._smooth, fixed)

    def by_scores(self, least_scale: float) -> Outcome:
        problem, gram, span, smooth = self.data.problem, self.data.sums.total.gram[0], self._span, self._smooth
        inverse, scores = self._solver[0], problem.response.by_unit(problem.scores(self.coef))
        free = max(int(np.count_nonzero(smooth == 0)), self._inner.shape[1])
        kernel = robust.score_kernel(gram[span, span], smooth, free + _TEST_DF)
        if len(problem.design.bound[self.place].directions) > 1 and not self.data.of_format_1:
            fine = robust.score_kernel(gram[span, span], smooth, free + _FINE_DF)
            kernel = np.hstack([kernel, np.sqrt(_FINE_WEIGHT) * fine])
        if self.null == "constant" and not self.data.of_format_1:
            scores = self._along_departure(scores, robust.departure(inverse, gram, span, kernel))
        return robust.sign_flip_test(scores, inverse, gram, span, kernel, least_scale)

    def _along_departure(self, scores: Array, departure: Array) -> Array:
        """The scores, with the curves of a `departure` in the place of each unit's level.

        A constant effect has leverage on a unit's level, but none on the shapes that its test looks at.
        """
        problem, moments, own = self.data.problem, self.data.sums.total, scores[:, : len(departure)]
        step = departure * np.sqrt(moments.squares / (departure @ moments.gram[0] @ departure + 1e-300))
        pushed = own - problem.response.by_unit(problem.scores(self.coef + step))[:, : len(step)]
        return np.column_stack([own, pushed, pushed @ step])
