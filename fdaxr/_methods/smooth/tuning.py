"""The choice of λ for `smooth`, over all blocks of a sample. ρ is log λ on the scale of the normalised penalty."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._core import search
from ..._core.adaptive import Adaptive, join
from ..._core.arrays import Array
from ..._core.banded import HIGHEST, BandedReduced, BandedReducer, BandedRoughness
from ..._core.basis import Basis, Spline
from ..._core.penalty import Roughness
from ..._core.sampled import design_size
from ..._core.search import Tally
from ..._core.smoother import smoothed_at, tally_of
from ..._core.spectrum import Reduced, Reducer
from ..._core.tabulated import Tabulated
from ..._curves.sample import Blocks, Sample
from ..._curves.weights import typical

# How λ is found: by a criterion, to match some degrees of freedom, or not at all since it is given.
LamRule = str | float | None
Rough = Roughness | BandedRoughness


@dataclass(frozen=True, eq=False)
class Solved:
    """A row for each curve, lazy if the data are. All but `count` are NaN for a curve with too few points."""

    coef: Array  # (n, K)
    rho: Array
    bound: Array  # not 0 where the curve's own search for ρ ended at a bound
    df: Array
    rss: Array
    count: Array

    @classmethod
    def of(cls, table: Array) -> Solved:
        """From the rows that `solve_block` gives."""
        return cls(table[:, :-5], *(table[:, column] for column in range(-5, 0)))

    @property
    def table(self) -> Array:
        return np.column_stack(list(vars(self).values()))

    def take(self, rows: Array) -> Solved:
        return Solved(*(part[rows] for part in vars(self).values()))

    @property
    def noise(self) -> Array:
        """Each curve's own σ²."""
        return per_df(self.rss, self.count - self.df)


def per_df(rss: Array, left: Array) -> Array:
    """A sum of squares over the degrees of freedom that are left, or NaN if none are."""
    return rss / np.where(left > 1e-9, left, np.nan)


@dataclass(frozen=True, eq=False)
class Problem:
    """A sample reduced for one basis and penalty."""

    sample: Sample
    basis: Basis
    rough: Rough
    decay: float | None = None  # of the noise's correlation, if it has any

    @cached_property
    def reducer(self) -> Reducer | BandedReducer:
        sample = self.sample
        if isinstance(self.rough, Roughness):
            return Reducer(self.basis, self.rough, sample.points if sample.common else None, self.decay)
        assert isinstance(self.basis, Spline)
        return BandedReducer(self.basis, self.rough, typical(sample) * sample.values.shape[1], self.decay)

    @property
    def stiffest(self) -> float:
        """The largest ρ that the solver can take."""
        return self.reducer.centre + HIGHEST if isinstance(self.reducer, BandedReducer) else np.inf

    @cached_property
    def blocks(self) -> Blocks[Reduced | BandedReduced]:
        sample, size = self.sample, self.basis.size
        m = sample.values.shape[1]
        matrix = sample.weights is not None and sample.weights.ndim == 3
        design = design_size(self.basis, sample.points)
        need = max(size**2, 0 if sample.common and self.decay is None else design, m * m if matrix else 0)
        return sample.blocks(
            self.reducer,
            need if isinstance(self.rough, Roughness) else 8 * size if self.decay is None else 24 * m,
            keep=True,
            threads=True,
        )

    @cached_property
    def tally(self) -> Tally | Tabulated:
        """All curves as one problem."""
        kind: Any = Tally if isinstance(self.rough, Roughness) else Tabulated
        return kind.merge(self.blocks.gather(kind.pooled, combine=kind.merge))

    def table(self, rule: LamRule, rho: Array | None = None) -> Array:
        """The rows of `Solved`: at given ρ (1 or n,), or at each curve's own by the rule."""
        return self.blocks.map(partial(solve_block, rule), self.basis.size + 5, *(() if rho is None else (rho,)))

    @property
    def fitted_curves(self) -> float:
        """How many curves have enough points, without another pass over them."""
        tally, null = self.tally, self.rough.nullity
        if isinstance(tally, Tally) and not null:
            return float(tally.copies.sum() / self.basis.size)
        return float(tally.fixed[0] / null)


def criterion_of(rule: LamRule) -> str | None:
    """The criterion that a rule for λ minimises, if any."""
    return None if not isinstance(rule, str) else "reml" if rule == "auto" else rule


def _choose(tally: Tally | Tabulated, rule: str | float, ceiling: float = np.inf) -> tuple[Array, Array]:
    if rule == "auto":
        return search.cautious(tally, ceiling)
    return search.minimise(tally, rule) if isinstance(rule, str) else search.match_df(tally, rule)


def solve_block(rule: LamRule, reduced: Reduced | BandedReduced, rho: Array | None = None) -> Array:
    bound = np.zeros(1)
    if rho is None:
        assert rule is not None
        rho, bound = _choose(tally_of(reduced), rule)
    smoothed = smoothed_at(reduced, rho)
    if np.isneginf(rho).any() and smoothed.undetermined.any():
        raise ValueError(
            "lam=0 cannot determine all coefficients of the basis: a curve has too few distinct points, or some "
            "basis functions cover no data. Use a smaller basis, or let lam be chosen."
        )
    coef = smoothed.coef
    out = np.empty((len(coef), coef.shape[1] + 5))
    out[:, :-5] = coef
    for column, values in enumerate((rho, bound, smoothed.df, smoothed.rss, reduced.count), -5):
        out[:, column] = values
    out[~reduced.valid, :-1] = np.nan
    return out


@dataclass(frozen=True, eq=False)
class SharedLam:
    """The coefficients θ of log λ(t), in the axis's own units; a constant λ has one."""

    log_lam: Array
    bound: Array
    hessian: Array
    converged: bool


def choose_shared(problem: Problem, rule: str | float, ceiling: float) -> SharedLam:
    target, criterion = rule if isinstance(rule, str) else rule * problem.fitted_curves, criterion_of(rule)
    rho, bound = _choose(problem.tally, target, ceiling)
    hessian = problem.tally.slopes(rho, criterion)[1][None] if criterion else np.zeros((1, 1))
    return SharedLam(rho - problem.rough.log_scale, bound, hessian, True)


def choose_adaptive(problem: Problem, adaptive: Adaptive, criterion: str) -> SharedLam:
    (rho,), _ = search.minimise(problem.tally, criterion)
    low, high = problem.tally.bounds
    moments = join(problem.blocks.gather(adaptive.moments, combine=join))
    best = adaptive.optimise(moments, criterion, rho, (low[0], high[0]))
    # Without noise the criterion is all rounding, and any small λ is as good as another.
    exact = problem.tally.residual(np.array([rho]))[0][0] < 1e-10 * moments.squares
    return SharedLam(best.point - problem.rough.log_scale, best.bound, best.hessian, bool(best.converged or exact))


def adapted(constant: Problem, adaptive: Adaptive, chosen: SharedLam) -> tuple[Problem, Array]:
    """The problem whose penalty holds λ(t), and the slopes of that penalty in the coefficients of log λ(t)."""
    theta = chosen.log_lam + constant.rough.log_scale
    return replace(constant, rough=adaptive.at(theta)), adaptive.slopes(theta)
