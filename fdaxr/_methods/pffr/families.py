"""A regression with a family or an offset: penalized least squares, reweighted until it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array
from ..._core.criteria import REACH, Laplace
from ..._core.families import FEWEST_SHARING, Family, InUse, robust_variance
from ..._core.regression.solve import FOLDED, Lams, Solution
from .problem import choose_lams, determine, overruled, solve_at
from .whitening import ErrorModel, estimate_errors
from .working import Reweighted, Step

_MOST_STEPS, _TUNED_STEPS = 150, 25  # after the latter λ and the shape stay, in case they go round in circles


@dataclass(frozen=True, eq=False)
class Settled:
    family: Family
    errors: ErrorModel | None
    lams: Lams
    kept: Array
    solution: Solution
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Tuning:
    criterion: str
    given: Array  # ρ, or NaN
    seed: int
    whiten: bool
    overdispersed: bool  # whether counts may vary more than their family says
    lowest: Array | None = None  # ρ

    @property
    def chooses(self) -> bool:
        return bool(np.isnan(self.given).any())

    def member(self, own: Reweighted) -> Array:
        return own.plain.response.folds(self.seed) if self.criterion in FOLDED else np.ones((1, 1), bool)


def _step(own: Reweighted, tuning: Tuning, fit: Settled, before: Family) -> Step:
    whitener = None if fit.errors is None else fit.errors.whitener(own.plain.design.source.curves)
    by_reml = tuning.criterion == "reml"
    inverse = fit.solution.inverse if by_reml and tuning.chooses and own.link != "identity" else None
    return own.step(own.near(fit.family, fit.solution.coef, whitener, by_reml), before, inverse, tuning.member(own))


def _chosen(own: Reweighted, tuning: Tuning, here: Step, last: Settled, afresh: bool) -> Lams:
    """The λ of the next step."""
    design, solution = own.plain.design, last.solution
    rho = last.lams.log_lam + design.log_scales
    # What the change of the weights with the fit adds to the slope of log |XᵀWX + S| along each ρ.
    tilt = -np.exp(np.minimum(rho, 600)) * (design.parts @ (solution.inverse @ here.pull * solution.coef))
    laplace = None if own.link == "identity" else Laplace(last.family.scale, tilt, rho, REACH)
    start = None if afresh else rho
    return choose_lams(
        design, here.sums, tuning.criterion, tuning.given, last.kept, start=start, laplace=laplace, lowest=tuning.lowest
    )


def _retuned(own: Reweighted, family: Family, solution: Solution, overdispersed: bool) -> Family:
    if family.name in ("binomial", "poisson") and not overdispersed:
        return family
    return family.retuned(*own.fit_held(family, solution.coef, solution.df.sum()), overdispersed)


def _usual_range(own: InUse) -> tuple[float, float]:
    """That of nine tenths of the values, and of any peak that most curves have at one point."""
    points = np.broadcast_to(own.block.points, own.seen.shape)[own.seen]
    order = np.lexsort((own.y, points))
    _, first, counts = np.unique(points[order], return_index=True, return_counts=True)
    medians = own.y[order[(first + counts // 2)[counts >= FEWEST_SHARING]]]
    ends = np.r_[np.quantile(own.y, [0.05, 0.95]), medians]
    return float(ends.min()), float(ends.max())


def _first(own: Reweighted, tuning: Tuning, family: Family) -> Settled:
    """From the values themselves. It is too far off to say whether they are overdispersed."""
    design = own.plain.design
    near = own.near(family, np.zeros(design.matrix.size), observed=tuning.criterion == "reml")
    near = replace(near, limits=_usual_range(own.held) if family.name == "t" else (-np.inf, np.inf))
    sums = own.step(near, family, None, tuning.member(own)).sums
    kept, laplace = determine(design, sums, tuning.given), None if own.link == "identity" else Laplace(1.0, 0.0, 0.0)
    lams = choose_lams(design, sums, tuning.criterion, tuning.given, kept, laplace=laplace)
    solution = solve_at(design, sums, lams, kept)
    return Settled(_retuned(own, family, solution, False), None, lams, kept, solution)


def _iterate(own: Reweighted, tuning: Tuning, last: Settled) -> Settled:
    """Each step takes one pass over the data, and another each time that it must be halved."""
    design, here = own.plain.design, _step(own, tuning, last, last.family)
    tolerance = 1e-9 if not tuning.chooses and last.family.name != "t" else 1e-4  # in deviance
    restarted = False
    for step in range(_MOST_STEPS):
        old, tunes = last.solution.coef, step < _TUNED_STEPS
        # A λ that the first, rough weights have sent to its bound would not find its way back, so the search starts
        # again once they have had a step to settle.
        astray = step < 3 and not restarted and bool(last.lams.bound.any())
        waits = astray and step == 0
        lams = _chosen(own, tuning, here, last, astray) if tunes and tuning.chooses and not waits else last.lams
        restarted |= astray and not waits
        solution = solve_at(design, here.sums, lams, last.kept)
        penalty = np.exp(np.minimum(lams.log_lam + design.log_scales, 600)) @ design.parts
        for _ in range(30):
            family = _retuned(own, last.family, solution, tuning.overdispersed) if tunes else last.family
            fit, moved = replace(last, family=family, lams=lams, solution=solution), solution.coef - old
            if not waits and moved @ here.sums.total.gram[0] @ moved < tolerance * min(family.scale, last.family.scale):
                return replace(fit, converged=True)
            there = _step(own, tuning, fit, last.family)
            before, after = here.deviances[0] + penalty @ old**2, there.deviances[1] + penalty @ solution.coef**2
            if after <= before * (1 + 1e-10) or last.errors is not None:  # whitened steps lower no deviance
                break
            solution = replace(solution, coef=(old + solution.coef) / 2)
        last, here = fit, there
    return last


def _unless_refuted(own: Reweighted, tuning: Tuning, likely: Settled) -> Settled:
    """REML's fit, or that of cross-validation if it clearly predicts better. Deciding at each step would not settle."""
    design = own.plain.design
    tuning = replace(tuning, criterion="cv", lowest=likely.lams.log_lam + design.log_scales)
    sums = _step(own, tuning, likely, likely.family).sums
    lams = overruled(design, sums, None, tuning.given, likely.kept, likely.lams)
    return likely if lams is likely.lams else _iterate(own, tuning, replace(likely, lams=lams, converged=False))


def settle(own: Reweighted, name: str, asked: Tuning) -> Settled:
    family = Family(name, scale=robust_variance(own.held.y)) if name == "t" else Family(name)
    tuning = replace(asked, criterion="reml") if asked.criterion == "auto" else asked
    found = _iterate(own, tuning, _first(own, tuning, family))
    if tuning.whiten and family.link == "identity":
        errors = estimate_errors(own.problem(found.family, found.solution.coef))
        found = _iterate(own, tuning, replace(found, errors=errors, converged=False))
    if asked.criterion == "auto" and asked.chooses:
        found = _unless_refuted(own, asked, found)
    coef = found.solution.coef
    if name in ("negbin", "gamma"):  # bands and degrees of freedom go by Fisher's weights
        solution = solve_at(own.plain.design, own.problem(found.family, coef).sums(), found.lams, found.kept)
        return replace(found, solution=replace(solution, coef=coef))
    return found
