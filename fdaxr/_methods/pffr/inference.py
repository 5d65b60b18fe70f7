"""What takes another pass over the data: the robust covariance and R²."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block, dot
from ..._core.basis import Spline
from ..._core.regression import robust
from ..._core.regression.solve import Solution
from ..._core.regression.sums import Regression, Sums
from ..._curves.sample import is_lazy
from .format1 import HeldOut, turns
from .problem import Problem, Response, plain_fit

RARE = 5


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


def _lone_leverages(problem: Problem) -> Array:
    """For each curve, its unit's leverage on the numbers and categories, if that is as lone as a rare level's."""
    design, response = problem.design, problem.response
    if is_lazy(design.inputs):
        return np.zeros(len(response.used))
    plain = [
        bound.term.kind in ("intercept", "product") and own.expand is None
        for bound, own in zip(design.bound, design.matrix.pieces, strict=True)
    ]
    columns = np.repeat(plain, [own.inputs for own in design.matrix.pieces])
    rows = np.column_stack([np.ones(len(design.inputs)), design.inputs[:, columns]])
    totals = response.by_unit(rows)
    leverage = dot(totals @ np.linalg.pinv(rows[response.used].T @ rows[response.used], 1e-10), totals) / totals[:, 0]
    leverage *= leverage > max(1 / RARE, 3 * leverage.mean())
    out = np.zeros(len(rows))
    out[response.used] = leverage if response.clusters is None else leverage[response.units[response.used]]
    return out


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The share (1 or n, 1) of each curve's noise that the fit takes up, so that no residual shows it."""

    problem: Problem
    share: Array

    @cached_property
    def gram(self) -> Array | float:
        """That part of XᵀX. It outlasts a change of λ."""
        return self.problem.sums(self.share).gram[0] if self.share.any() else 0.0


def absorbed(problem: Problem, of_format_1: bool) -> Absorbed:
    """What no residual can show.

    That is 1 / k where k units hold a rare level, so all of it for one; likewise for a rare 0 or 1, a rare combination,
    or a number far from the rest; and with the groups' own curves, as much as a group has of all comparisons within
    groups, beyond an even share.
    """
    response = problem.response
    share = np.max([np.zeros(len(response.used)), *(rare.share for rare in rare_levels(problem))], axis=0)
    share *= share.mean() < 0.5
    if not of_format_1:
        share = np.maximum(share, _lone_leverages(problem))
    if problem.sharing is not None:
        share = np.maximum(share, (dominance(response) - 1 / response.count)[response.units] * response.used)
    share *= share > 1e-9
    return Absorbed(problem, share[:, None] if share.any() else np.zeros((1, 1)))


def _meat_and_gram(
    regression: Regression, solution: Solution, left_out: bool, block: Block, inputs: Array, share: Array
) -> Array:
    middle = robust.meat(regression.scores(solution.coef, block, inputs), solution.inverse, left_out)
    return np.array([middle, regression.moments(block, inputs, share).gram[0] if share.any() else 0 * middle])


def robust_covariance(
    problem: Problem, sums: Sums, solution: Solution, rho: Array, taken: Absorbed, left_out: bool
) -> Array:
    response = problem.response
    if isinstance(problem, HeldOut):
        penalty = np.exp(np.minimum(rho, 600)) @ problem.design.parts
        problem = replace(problem, turns=turns(sums.total.gram[0], solution.inverse, penalty, problem.complete))
    # Lazy data are read once for both sums, and those of format 1 change with λ.
    at_once = response.clusters is None and (response.sample.lazy or isinstance(problem, HeldOut))
    if response.clusters is None:
        task = partial(_meat_and_gram, problem.regression, solution, left_out)
        middle, unseen = problem.blocks.total(task, problem.inputs, taken.share * at_once)
    else:
        middle = robust.meat(response.by_unit(problem.scores(solution.coef)), solution.inverse, left_out)
    unseen = unseen if at_once else taken.gram
    return robust.sandwich(middle, sums.total.gram[0], solution.inverse, response.count, unseen)


def _about_mean(basis: Spline | None, level: float, block: Block, used: Array) -> Array:
    """The normal equations of a mean curve: pointwise on a grid, else in a basis. yᵀy is the last entry."""
    weights = block.seen * used * (1.0 if block.weights is None else block.weights)
    values = np.where(weights > 0, block.values - level, 0)
    if basis is None:
        return np.r_[weights.sum(axis=0), (weights * values).sum(axis=0), np.vdot(weights * values, values)]
    design = basis(block.points).reshape(-1, basis.size)
    weighted = design.T * weights.ravel()
    return np.r_[(weighted @ design).ravel(), weighted @ values.ravel(), np.vdot(weights * values, values)]


@dataclass(frozen=True, eq=False)
class Unweighted:
    """The problem without whitening."""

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

    @cached_property
    def penalty(self) -> Array:
        """Its diagonal, by REML."""
        design = self.problem.design
        return np.exp(plain_fit(design, self.sums, self.of_format_1)[0].log_lam + design.log_scales) @ design.parts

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
