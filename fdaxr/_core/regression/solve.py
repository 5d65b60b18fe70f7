"""Penalized least squares with several penalties: what the data determine, the choice of each λ, and the solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, inverse_from_cholesky
from ..criteria import CRITERIA, Laplace, Moments, cross_validation, reml
from ..newton import Evaluation, Objective, newton
from ..penalties import Sum
from .sums import Sums

FOLDED = ("cv", "auto")  # the criteria that need folds
_TOLERATED = 0.01  # how much worse than the best λ that of REML may predict held-out curves


def determined(gram: Array, unpenalized: Array, typical: Array) -> Array:
    """Which coefficients to keep. Of the `unpenalized` ones, in their order, each must add to those before it.

    `typical` is the size of a diagonal entry of XᵀX in each coefficient's own term.
    """
    kept, rest = np.ones(len(gram), bool), gram[np.ix_(unpenalized, unpenalized)]
    floor = 1e-9 * rest.diagonal() + 1e-18 * typical[unpenalized]
    for j, place in enumerate(unpenalized):
        kept[place] = rest[j, j] > floor[j]
        if kept[place]:
            rest[j + 1 :, j + 1 :] -= np.outer(rest[j + 1 :, j], rest[j, j + 1 :] / rest[j, j])
    return kept


@dataclass(frozen=True, eq=False)
class Lams:
    """log λ of each penalty, and −1 or 1 where that is at a bound."""

    log_lam: Array
    bound: Array
    converged: bool
    criterion: str  # that decided

    def eased(self, by: Array | float) -> Lams:
        """Lower, if REML has chosen them."""
        return replace(self, log_lam=self.log_lam - by) if self.criterion == "reml" else self


def _reach(gram: Array, family: Sum) -> tuple[Array, Array, Array]:
    """For each penalty, the ρ at which it starts to act, acts on half of its coefficients, and has removed all."""
    data = np.maximum(gram.diagonal(), 1e-8 * np.median(gram.diagonal()) + 1e-300)
    ratios = [np.sort(np.log(data[part > 0] / part[part > 0])) for part in family.diagonals]
    low, middle, high = np.array([own[[0, len(own) // 2, -1]] for own in ratios]).T
    # Where features are collinear only the penalty keeps the system regular, so it must stay above rounding.
    least = np.log(1e-10 * np.median(data) / family.diagonals.max(axis=1))
    return np.minimum(np.maximum(low - 12, least), middle), middle, high + 14


def short_of_flat(gram: Array, parts: Array, rho: Array) -> Array:
    """ρ, lowered where need be until each penalty leaves half of the smoothest function that it acts on."""
    ratios = np.where(parts > 0, gram.diagonal() / np.where(parts > 0, parts, 1), 0).max(axis=1, initial=0)
    return np.minimum(rho, np.log(np.where(ratios > 0, ratios, np.inf)))


def plausible(moments: Moments, parts: Array, rho: Array, free: Array, scale: float | None) -> Array:
    """ρ, with those that are `free` lowered as far as REML leaves room for.

    It is their posterior mode under a prior that is flat in each penalty's standard deviation (Chung et al., 2013).
    Where the data determine a λ, it hardly moves. A `scale` is given if it is known.
    """
    acting = Sum(parts).diagonals.any(axis=1) & ~np.isneginf(rho)
    if not free[acting].any():
        return rho
    family, high, out = Sum(parts[acting]), np.minimum(rho[acting], 600), rho.copy()
    criterion, pull = reml(moments, family, None if scale is None else Laplace(scale, 0.0, 0.0)), 1.0 * free[acting]

    def posterior(theta: Array) -> Evaluation:
        value, derivatives = criterion(theta)

        def tilted() -> tuple[Array, Array]:
            gradient, hessian = derivatives()
            return gradient + pull, hessian

        return value + float(pull @ theta), tilted

    out[acting] = newton(posterior, high, high - 5 * free[acting], high, 0.05).point
    return out


def _objective(sums: Sums, family: Sum, criterion: str, judges: Sums | None) -> Objective:
    if criterion in FOLDED:
        return cross_validation(sums.groups, family, 1000, judges.groups if judges else None)
    return CRITERIA[criterion](sums.total, family)


def criterion_at(sums: Sums, parts: Array, criterion: str, rho: Array, judges: Sums | None) -> float:
    """For cross-validation, 1000 times the log of the squared error."""
    try:
        return _objective(sums, Sum(parts), criterion, judges)(np.clip(rho, -600, 600))[0]
    except np.linalg.LinAlgError:
        return np.nan


def is_refuted(loss: float, least: float) -> bool:
    """Whether a λ predicts held-out units clearly worse than the best one, by the values of their criterion."""
    return bool(loss - least >= 1000 * np.log1p(_TOLERATED))


def choose(
    sums: Sums,
    parts: Array,
    criterion: str,
    given: Array,
    start: Array | None = None,
    judges: Sums | None = None,
    laplace: Laplace | None = None,
    lowest: Array | None = None,
) -> Lams:
    """Choose the ρ that are NaN in `given`. The groups of `sums`, and of any `judges`, are the folds.

    A NaN in `start` stands for the middle of that ρ's range.
    """
    acting = Sum(parts).diagonals.any(axis=1) & ~np.isneginf(given)
    rho, bound = np.where(np.isnan(given), 0, given), np.zeros(len(given))
    free = np.isnan(given[acting])
    if not free.any():
        return Lams(rho, bound, True, "given")
    family, total = Sum(parts[acting]), sums.total
    low, middle, high = (np.where(free, end, np.clip(rho[acting], -600, 600)) for end in _reach(total.gram[0], family))
    low = low if lowest is None else np.clip(lowest[acting], low, high)
    objective, highest = _objective(sums, family, criterion, judges), high
    if laplace is not None and criterion == "reml":
        tilt, around = (np.broadcast_to(part, acting.shape)[acting] for part in (laplace.tilt, laplace.around))
        objective = reml(total, family, Laplace(laplace.scale, tilt, around))
        highest = np.clip(around + laplace.reach, low, high)
    if start is not None:  # near a bound the criterion is too flat to leave it; REML only near the upper one
        least = np.minimum(low + 10 * (criterion != "reml"), middle)
        point = np.clip(start[acting], least, np.maximum(high - 12, middle))
        point = np.where(np.isnan(point), middle, point)
    else:  # there are local minima, so look along the diagonal first. Those of REML take a fast cycle for noise.
        shifts = (-4, 0) if criterion == "reml" else (-3, 0, 3, 6)
        point = np.add.outer(shifts, middle)
    best = newton(objective, point, low, highest, 1e-2 if criterion in FOLDED else 1e-4)
    if criterion == "auto":
        # REML is the more efficient while the model of the errors holds, and CV shows when it does not.
        likely = choose(sums, parts, "reml", given, start)
        if not is_refuted(objective(np.clip(likely.log_lam[acting], low, high))[0], best.value):
            return likely
    rho[acting], bound[acting] = np.where(free, best.point, rho[acting]), best.bound * free
    return Lams(rho, bound, best.converged, "cv" if criterion in FOLDED else criterion)


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients that are not kept are zero, with zero rows in `inverse`."""

    coef: Array
    inverse: Array  # (XᵀX + S)⁻¹
    df: Array  # of each coefficient
    rss: float
    count: float

    @property
    def sigma2(self) -> float:
        left = self.count - self.df.sum()
        return self.rss / left if left > 1e-6 else np.nan


def solve(moments: Moments, parts: Array, rho: Array, kept: Array) -> Solution:
    gram, rhs, inner = moments.gram[0], moments.rhs[0, :, 0], np.s_[:, :] if kept.all() else np.ix_(kept, kept)
    system = gram + Sum(parts)(np.minimum(rho, 600)).matrix
    inverse = np.zeros_like(gram)
    inverse[inner] = inverse_from_cholesky(np.linalg.cholesky(system[inner])[None])[0]
    coef = inverse @ rhs
    coef += inverse @ (rhs - system @ coef)  # one round of refinement wins back what the explicit inverse loses
    rss = max(moments.squares - coef @ (2 * rhs - gram @ coef), 0)
    return Solution(coef, inverse, np.einsum("ij,ij->i", inverse, gram), float(rss), moments.count)
