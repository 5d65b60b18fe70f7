"""A regression with a family or an offset: penalized least squares, reweighted until it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.criteria import REACH, Laplace
from ..._core.families import Family, InUse, robust_variance
from ..._core.regression.errors import Whitener
from ..._core.regression.solve import FOLDED, Lams, Solution
from ..._core.regression.sums import Sums
from ..._curves.sample import Sample
from .offset import Offset
from .problem import Problem, choose_lams, determine, solve_at
from .whitening import ErrorModel, estimate_errors

_WIDEST_OFFSET = 25  # as a logarithm, eleven orders of magnitude
_MOST_STEPS, _TUNED_STEPS = 150, 25  # after the latter λ and the shape stay, in case they go round in circles


@dataclass(frozen=True, eq=False)
class Reweighted(InUse):
    """The response's least squares problem near any fit."""

    plain: Problem
    offset: Offset | None
    link: str

    @cached_property
    def centred(self) -> Problem:
        """A link brings the values near zero. Without one, a far level would cost their digits."""
        centre = float(np.median(self.y - self._known)) if self.link == "identity" else 0.0
        return replace(self.plain, working=self.plain.sample, centre=centre)

    @classmethod
    def of(cls, plain: Problem, offset: Offset | None, link: str) -> Reweighted:
        block = plain.response.sample.whole
        return cls(block, block.seen & plain.response.used[:, None], plain, offset, link)

    @cached_property
    def _known(self) -> Array | float:
        if self.offset is None:
            return 0.0
        known = self.offset.at(self.offset.inputs(self.plain.design.source.values), self.block.points)[self.seen]
        if self.link != "identity" and np.ptp(known) > _WIDEST_OFFSET:
            raise ValueError(
                f"The offset runs from {known.min():.4g} to {known.max():.4g}, but it is on the {self.link} scale. "
                "For an exposure, give its logarithm."
            )
        return known

    def eta(self, coef: Array) -> Array:
        """For coefficients of the response less its level."""
        design = self.plain.design
        fitted = design.matrix.evaluate(coef, design.inputs, self.block.points)[self.seen]
        return fitted + self._known + self.centred.regression.level

    def problem(self, family: Family, eta: Array, whitener: Whitener | None = None, observed: bool = False) -> Problem:
        residuals, weights = family.working(self.y, eta, observed)
        alike = self.block.weights is None and family.link == "identity"  # then curves can share their work
        spread = np.full((1, self.seen.shape[1]), weights[0]) if alike else self.spread(weights * self.weights, 0)
        working = Sample(self.block.points, self.spread(eta - self._known + residuals, np.nan), spread)
        return replace(self.centred, whitener=whitener, working=working)

    def deviance(self, family: Family, eta: Array) -> float:
        return float(self.weights @ family.deviance(self.y, family.mean(eta)))

    def tilt(self, family: Family, eta: Array, solution: Solution, rho: Array) -> Array:
        """What the change of the weights with the fit adds to the slope of log |XᵀWX + S| along each ρ."""
        design, points = self.plain.design, self.block.points
        leverage = design.matrix.variances(solution.inverse, design.inputs, points)[self.seen]
        pushed = Block(
            points, self.spread(leverage * family.working(self.y, eta, True)[1] * self.weights * family.bend(eta), 0)
        )
        pull = replace(self.plain.regression, level=0.0).scores(0 * solution.coef, pushed, design.inputs)
        moved = solution.inverse @ pull[:, : len(solution.coef)].sum(axis=0)
        return -np.exp(np.minimum(rho, 600)) * (design.parts @ (moved * solution.coef))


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


def _sums(own: Reweighted, tuning: Tuning, family: Family, eta: Array, whitener: Whitener | None) -> Sums:
    problem = own.problem(family, eta, whitener, observed=tuning.criterion == "reml")
    return problem.fold_sums(tuning.seed if tuning.criterion in FOLDED else None)


def _descend(own: Reweighted, family: Family, penalty: Array, old: Array, new: Array) -> Array:
    """The step, halved until it lowers the penalized deviance."""
    before = own.deviance(family, own.eta(old)) + penalty @ old**2
    for _ in range(30):
        if own.deviance(family, own.eta(new)) + penalty @ new**2 <= before * (1 + 1e-10):
            break
        new = (old + new) / 2
    return new


def _chosen(own: Reweighted, tuning: Tuning, sums: Sums, last: Settled, eta: Array, early: bool) -> Lams:
    """The λ of the next step."""
    design, family = own.plain.design, last.family
    rho = last.lams.log_lam + design.log_scales
    laplace = None
    if own.link != "identity":
        laplace = Laplace(family.scale, own.tilt(family, eta, last.solution, rho), rho, REACH)
    # A λ that the first, rough weights have sent to its bound would not find its way back.
    start = None if early and last.lams.bound.any() else rho
    return choose_lams(design, sums, tuning.criterion, tuning.given, last.kept, start=start, laplace=laplace)


def _first(own: Reweighted, tuning: Tuning, family: Family) -> Settled:
    """From the values themselves. It is too far off to say whether they are overdispersed."""
    design, sums = own.plain.design, _sums(own, tuning, family, family.start(own.y, own.weights), None)
    kept, laplace = determine(design, sums, tuning.given), None if own.link == "identity" else Laplace(1.0, 0.0, 0.0)
    lams = choose_lams(design, sums, tuning.criterion, tuning.given, kept, laplace=laplace)
    solution = solve_at(design, sums, lams, kept)
    return Settled(
        family.retuned(own.y, own.eta(solution.coef), own.weights, solution.df.sum(), False), None, lams, kept, solution
    )


def _iterate(own: Reweighted, tuning: Tuning, last: Settled) -> Settled:
    design, eta = own.plain.design, own.eta(last.solution.coef)
    whitener = None if last.errors is None else last.errors.whitener(design.source.curves)
    given = not np.isnan(tuning.given).any()
    tolerance = 1e-9 if given and last.family.name != "t" else 1e-4  # in deviance
    for step in range(_MOST_STEPS):
        family, old, tunes = last.family, last.solution.coef, step < _TUNED_STEPS
        sums = _sums(own, tuning, family, eta, whitener)
        lams = _chosen(own, tuning, sums, last, eta, early=step < 3) if tunes and not given else last.lams
        solution = solve_at(design, sums, lams, last.kept)
        if whitener is None:  # whitened steps lower no deviance
            penalty = np.exp(np.minimum(lams.log_lam + design.log_scales, 600)) @ design.parts
            solution = replace(solution, coef=_descend(own, family, penalty, old, solution.coef))
        eta, moved = own.eta(solution.coef), solution.coef - old
        family = family.retuned(own.y, eta, own.weights, solution.df.sum(), tuning.overdispersed) if tunes else family
        last = replace(last, family=family, lams=lams, solution=solution)
        if moved @ sums.total.gram[0] @ moved < tolerance * family.scale:
            return replace(last, converged=True)
    return last


def settle(own: Reweighted, name: str, tuning: Tuning) -> Settled:
    family = Family(name, scale=robust_variance(own.y)) if name == "t" else Family(name)
    found = _iterate(own, tuning, _first(own, tuning, family))
    if name in ("negbin", "gamma"):  # bands and degrees of freedom go by Fisher's weights
        coef = found.solution.coef
        solution = solve_at(own.plain.design, own.problem(found.family, own.eta(coef)).sums(), found.lams, found.kept)
        return replace(found, solution=replace(solution, coef=coef))
    if not tuning.whiten or family.link != "identity":
        return found
    errors = estimate_errors(own.problem(found.family, own.eta(found.solution.coef)))
    return _iterate(own, tuning, replace(found, errors=errors, converged=False))
