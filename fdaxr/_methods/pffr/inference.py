"""What takes another pass over the data: the robust covariance, tests of terms, and R²."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.basis import Spline
from ..._core.criteria import Moments
from ..._core.likelihood_ratio import of_component
from ..._core.regression import robust
from ..._core.regression.solve import Solution, determined
from ..._core.regression.sums import Regression, Sums
from .format1 import HeldOut, turns
from .problem import Problem, Response, plain_fit
from .terms import Smooth

RARE = 5
_TEST_DF = 6  # beyond the unpenalized part: the smoothness of the departures that a test looks for


@dataclass(frozen=True, eq=False)
class Rare:
    """The levels of a category that k < `RARE` units hold, and 1 / k for each of their curves."""

    name: Hashable
    levels: list[Hashable]
    share: Array


def rare_levels(problem: Problem) -> Iterator[Rare]:
    inputs, response = problem.design.source, problem.response
    for reader in inputs.scalars:
        if reader.levels:
            codes = np.where(response.used, inputs.values.numbers[reader.name].ravel(), 0).astype(int)
            units = np.arange(len(codes)) if response.clusters is None else response.clusters
            counts = np.bincount(np.unique(np.c_[codes, units][response.used], axis=0)[:, 0].astype(int))
            if counts.min() < RARE:
                share = np.where(response.used & (counts[codes] < RARE), 1 / np.maximum(counts[codes], 1), 0)
                yield Rare(reader.name, [reader.levels[i] for i in np.flatnonzero(counts < RARE)], share)


def dominance(response: Response) -> Array:
    """Each unit's share of the comparisons within units."""
    within = np.bincount(response.units[response.used]) - 1
    return within / max(within.sum(), 1)


def absorbed_gram(problem: Problem) -> Array | float:
    """The part of XᵀX whose noise the fit takes up.

    That is 1 / k of it where k units hold a rare level, so all of it for one; and with the groups' own curves, as much
    as a group has of all comparisons within groups, beyond an even share.
    """
    response = problem.response
    share = np.max([np.zeros(len(response.used)), *(rare.share for rare in rare_levels(problem))], axis=0)
    share *= share.mean() < 0.5
    if problem.sharing is not None:
        share = np.maximum(share, (dominance(response) - 1 / response.count)[response.units] * response.used)
    return problem.sums(share[:, None]).gram[0] if (share > 1e-9).any() else 0.0


def _meat(regression: Regression, solution: Solution, block: Block, inputs: Array) -> Array:
    return robust.meat(regression.scores(solution.coef, block, inputs), solution.inverse)


def robust_covariance(problem: Problem, sums: Sums, solution: Solution, rho: Array, absorbed: Array | float) -> Array:
    response = problem.response
    if isinstance(problem, HeldOut):
        penalty = np.exp(np.minimum(rho, 600)) @ problem.design.parts
        problem = replace(problem, turns=turns(sums.total.gram[0], solution.inverse, penalty, problem.complete))
    if response.clusters is None:
        middle = problem.blocks.total(partial(_meat, problem.regression, solution), problem.inputs)
    else:
        middle = robust.meat(response.by_unit(problem.scores(solution.coef)), solution.inverse)
    return robust.sandwich(middle, sums.total.gram[0], solution.inverse, response.count, absorbed)


def _about_mean(basis: Spline | None, level: float, block: Block, used: Array) -> Array:
    """The normal equations of a mean curve: pointwise on a grid, else in a basis. yᵀy is the last entry."""
    weights = block.seen * used * (1.0 if block.weights is None else block.weights)
    values = np.where(weights > 0, block.values - level, 0)
    if basis is None:
        return np.r_[weights.sum(axis=0), (weights * values).sum(axis=0), np.vdot(weights * values, values)]
    design = basis(block.points).reshape(-1, basis.size)
    weighted = design.T * weights.ravel()
    return np.r_[(weighted @ design).ravel(), weighted @ values.ravel(), np.vdot(weights * values, values)]


def _by_likelihood(
    moments: Moments, level: Array, inverse: Array, span: slice, smooth: Array, fixed: int
) -> tuple[float, float, float]:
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
class Unweighted:
    """The problem without whitening. Tests use it: a covariance from the same residuals would bias them."""

    problem: Problem
    of_format_1: bool = False

    @cached_property
    def sums(self) -> Sums:
        return self.problem.sums()

    @cached_property
    def total(self) -> float:
        """The sum of squares about the mean curve."""
        response, (start, stop) = self.problem.response, self.problem.design.source.curves.domain
        basis = None if response.sample.common else Spline.even(start, stop - start, 10)
        task = partial(_about_mean, basis, response.sample.mean)
        sums = response.sample.blocks(per_curve=10 * response.sample.values.shape[1]).total(
            task, response.used[:, None]
        )
        if basis is None:
            mass, first = sums[:-1].reshape(2, -1)
            return float(sums[-1] - np.sum(first**2 / np.where(mass > 0, mass, 1)))
        gram, rhs = sums[: basis.size**2].reshape(basis.size, -1), sums[basis.size**2 : -1]
        return float(sums[-1] - rhs @ np.linalg.lstsq(gram, rhs, rcond=1e-10)[0])

    def rss(self, coef: Array) -> float:
        moments = self.sums.total
        return max(moments.squares - coef @ (2 * moments.rhs[0, :, 0] - moments.gram[0] @ coef), 0)

    def r2(self, coef: Array) -> float:
        return 1 - self.rss(coef) / self.total if self.total > 1e-14 * self.sums.total.squares else np.nan

    def shares(self, coef: Array, r2: float) -> list[float]:
        """R² split among the terms, by the covariance of each with their sum. The intercept gets none."""
        design, gram = self.problem.design, self.sums.total.gram[0]
        if not design.terms[0].names:
            own = design.matrix.spans[0]
            gram = gram - gram[:, own] @ np.linalg.lstsq(gram[own, own], gram[own], rcond=1e-12)[0]
        parts = np.array([coef[span] @ gram[span] @ coef for span in design.matrix.spans])
        return list(parts * r2 / parts.sum()) if len(parts) > 1 and parts.sum() > 0 else [0.0] * len(parts)

    @cached_property
    def _penalty(self) -> Array:
        design = self.problem.design
        return np.exp(plain_fit(design, self.sums, self.of_format_1)[0].log_lam + design.log_scales) @ design.parts

    def test(self, place: int, null: str, kind: str = "score") -> tuple[float, float, float]:
        design, moments = self.problem.design, self.sums.total
        span, bound, size, gram = design.matrix.spans[place], design.bound[place], design.matrix.size, moments.gram[0]
        inner = np.zeros((span.stop - span.start, 0)) if null == "zero" else bound.subspace(null)
        if inner.shape[1] >= len(inner) or (
            null == "linear"
            and any(
                m and m.basis.periodic for m in (*bound.margins, None if isinstance(bound, Smooth) else bound.response)
            )
        ):
            raise ValueError(
                f"null={null!r} cannot be tested for {bound.term.label}: it is {null} already, or has a periodic basis."
            )
        space = np.hstack(
            [np.delete(np.eye(size), span, axis=1), np.pad(inner, ((span.start, size - span.stop), (0, 0)))]
        )
        # The tested term keeps no penalty: under the null hypothesis its λ says nothing.
        penalty = np.r_[np.delete(self._penalty, span), np.zeros(inner.shape[1])]
        reduced = space.T @ gram @ space
        kept = determined(reduced, np.flatnonzero(penalty == 0), np.full(len(penalty), gram.diagonal().max()))
        space, system = space[:, kept], (reduced + np.diag(penalty))[np.ix_(kept, kept)]
        inverse = space @ np.linalg.solve(system, space.T)
        level = self.problem.level * (place == 0 and null == "zero")  # a zero intercept is zero before the shift
        own = design.parts[np.equal(design.owners, place)][:, span]
        smooth = (own / np.maximum(own.mean(axis=1, keepdims=True), 1e-300)).sum(axis=0) * gram.diagonal()[span].mean()
        if kind == "lrt":
            return _by_likelihood(moments, level, inverse, span, smooth, int(np.count_nonzero(kept & (penalty == 0))))
        coef = inverse @ (moments.rhs[0, :, 0] + gram @ level) - level
        scores = self.problem.response.by_unit(self.problem.scores(coef))
        free = max(int(np.count_nonzero(smooth == 0)), inner.shape[1])
        kernel = robust.score_kernel(gram[span, span], smooth, free + _TEST_DF)
        if null == "constant" and not self.of_format_1:
            scores = self._along_departure(scores, coef, robust.departure(inverse, gram, span, kernel))
        return robust.sign_flip_test(scores, inverse, gram, span, kernel)

    def _along_departure(self, scores: Array, coef: Array, departure: Array) -> Array:
        """The scores, with the curves of a `departure` in the place of each unit's level.

        A constant effect has leverage on a unit's level, but none on the shapes that its test looks at.
        """
        moments, own = self.sums.total, scores[:, : len(coef)]
        step = departure * np.sqrt(moments.squares / (departure @ moments.gram[0] @ departure + 1e-300))
        pushed = own - self.problem.response.by_unit(self.problem.scores(coef + step))[:, : len(coef)]
        return np.column_stack([own, pushed, pushed @ step])
