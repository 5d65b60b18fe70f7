"""A regression with a family or an offset: penalized least squares, reweighted until it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.criteria import Laplace
from ..._core.families import Family
from ..._core.regression.design import Sums
from ..._core.regression.errors import Whitener
from ..._core.regression.solve import FOLDED, Lams, Solution
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from .design import Offset
from .problem import Problem, choose_lams, determine, solve_at
from .whitening import ErrorModel, estimate_errors

_WIDEST_OFFSET = 25  # as a logarithm, eleven orders of magnitude
_MOST_STEPS, _TUNED_STEPS = 150, 25  # after the latter λ and the shape stay, in case they go round in circles


def require_possible(curves: Curves, sample: Sample, family: Family) -> None:
    block = sample.whole
    wrong, possible = family.impossible(np.where(block.seen, block.values, 1))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        point = np.broadcast_to(block.points, wrong.shape)[row, column]
        where = curves.layout.title(row) + f" at {curves.dim} {curves.axis.show(point)}" * (len(curves.distinct) > 1)
        raise ValueError(
            f"{curves.title} is {block.values[row, column]:g} for {where}, but family={family.name!r} takes {possible}."
        )


@dataclass(frozen=True, eq=False)
class Reweighted:
    """The response's values in use, in a row; and their least squares problem near any fit."""

    plain: Problem
    offset: Offset | None
    link: str

    @cached_property
    def centred(self) -> Problem:
        """A link brings the values near zero. Without one, a far level would cost their digits."""
        centre = float(np.median(self.y - self._known)) if self.link == "identity" else 0.0
        return replace(self.plain, working=self.plain.sample, centre=centre)

    @cached_property
    def _block(self) -> Block:
        return self.plain.response.sample.whole

    @cached_property
    def _seen(self) -> Array:
        return self._block.seen & self.plain.response.used[:, None]

    @cached_property
    def y(self) -> Array:
        return self._block.values[self._seen]

    @cached_property
    def weights(self) -> Array:
        return np.broadcast_to(1.0 if self._block.weights is None else self._block.weights, self._seen.shape)[
            self._seen
        ]

    @cached_property
    def _known(self) -> Array | float:
        if self.offset is None:
            return 0.0
        known = self.offset.at(self.offset.inputs(self.plain.design.source.values), self._block.points)[self._seen]
        if self.link != "identity" and np.ptp(known) > _WIDEST_OFFSET:
            raise ValueError(
                f"The offset runs from {known.min():.4g} to {known.max():.4g}, but it is on the {self.link} scale. "
                "For an exposure, give its logarithm."
            )
        return known

    def _spread(self, values: Array, fill: float) -> Array:
        out = np.full(self._seen.shape, fill, float)
        out[self._seen] = values
        return out

    def eta(self, coef: Array) -> Array:
        """For coefficients of the response less its level."""
        design = self.plain.design
        return (
            design.matrix.evaluate(coef, design.inputs, self._block.points)[self._seen]
            + self._known
            + self.centred.regression.level
        )

    def problem(self, family: Family, eta: Array, whitener: Whitener | None = None, observed: bool = False) -> Problem:
        residuals, weights = family.working(self.y, eta, observed)
        alike = self._block.weights is None and family.link == "identity"  # then curves can share their work
        spread = np.full((1, self._seen.shape[1]), weights[0]) if alike else self._spread(weights * self.weights, 0)
        working = Sample(self._block.points, self._spread(eta - self._known + residuals, np.nan), spread)
        return replace(self.centred, whitener=whitener, working=working)

    def deviance(self, family: Family, eta: Array) -> float:
        return float(self.weights @ family.deviance(self.y, family.mean(eta)))

    def tilt(self, family: Family, eta: Array, solution: Solution, rho: Array) -> Array:
        """What the change of the weights with the fit adds to the slope of log |XᵀWX + S| along each ρ."""
        design, points = self.plain.design, self._block.points
        leverage = design.matrix.variances(solution.inverse, design.inputs, points)[self._seen]
        pushed = Block(
            points, self._spread(leverage * family.working(self.y, eta, True)[1] * self.weights * family.bend(eta), 0)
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
    converged: bool


@dataclass(frozen=True, eq=False)
class Tuning:
    criterion: str
    given: Array  # ρ, or NaN
    seed: int
    whiten: bool
    overdispersed: bool  # whether counts may vary more than their family says


def _sums(problem: Problem, tuning: Tuning) -> Sums:
    return problem.fold_sums(tuning.seed if tuning.criterion in FOLDED else None)


def _descend(own: Reweighted, family: Family, penalty: Array, old: Array, new: Array) -> Array:
    """The step, halved until it lowers the penalized deviance."""
    before = own.deviance(family, own.eta(old)) + penalty @ old**2
    for _ in range(30):
        if own.deviance(family, own.eta(new)) + penalty @ new**2 <= before * (1 + 1e-10):
            break
        new = (old + new) / 2
    return new


def _iterate(
    own: Reweighted, tuning: Tuning, family: Family, start: Settled | None, errors: ErrorModel | None
) -> Settled:
    design = own.plain.design
    whitener = None if errors is None else errors.whitener(design.source.curves)
    eta = family.start(own.y, own.weights) if start is None else own.eta(start.solution.coef)
    last = None if start is None else replace(start, errors=errors)
    linked = family.link != "identity"
    exact = not np.isnan(tuning.given).any() and family.name != "t"
    for step in range(_MOST_STEPS):
        sums = _sums(own.problem(family, eta, whitener, observed=tuning.criterion == "reml"), tuning)
        kept = determine(design, sums, tuning.given) if last is None else last.kept
        if last is not None and (step > _TUNED_STEPS or exact):
            lams = last.lams
        else:
            rho = None if last is None else last.lams.log_lam + design.log_scales
            tilt = 0.0 if last is None or rho is None or not linked else own.tilt(family, eta, last.solution, rho)
            laplace = Laplace(family.scale, tilt, 0.0 if rho is None else rho) if linked else None
            # A λ that the first, rough weights have sent to its bound would not find its way back.
            warm = None if rho is None or last is None or (last.lams.bound.any() and step < 4) else rho
            lams = choose_lams(design, sums, tuning.criterion, tuning.given, kept, start=warm, laplace=laplace)
        solution, change = solve_at(design, sums, lams, kept), np.inf
        if last is not None:
            penalty = np.exp(np.minimum(lams.log_lam + design.log_scales, 600)) @ design.parts
            coef = solution.coef if whitener else _descend(own, family, penalty, last.solution.coef, solution.coef)
            solution, moved = replace(solution, coef=coef), coef - last.solution.coef
            change = moved @ sums.total.gram[0] @ moved
        eta = own.eta(solution.coef)
        if step <= _TUNED_STEPS:
            family = family.tuned(own.y, eta, own.weights, solution.df.sum())
            if family.name == "gamma":  # its likeliest scale, from two terms of the deviance's expectation
                mean = own.deviance(family, eta) / max(len(eta) - solution.df.sum(), 1)
                family = replace(family, scale=6 * mean / (3 + np.sqrt(9 + 6 * max(mean, 0))) + 1e-20)
            elif family.counts:  # the first fit is too far off to say
                family = replace(family, scale=max(family.scale, 1) if tuning.overdispersed and step else 1.0)
        last = Settled(family, errors, lams, kept, solution, change < (1e-9 if exact else 1e-4) * family.scale)
        if last.converged:
            break
    assert last is not None
    return last


def _spread_of(y: Array) -> float:
    """A variance that wild values do not set."""
    distances = np.abs(y - np.median(y))
    return float(np.median(distances[distances > 0]) ** 2) if distances.any() else 1e-280


def settle(own: Reweighted, name: str, tuning: Tuning) -> Settled:
    family = Family(name, scale=_spread_of(own.y)) if name == "t" else Family(name)
    found = _iterate(own, tuning, family, None, None)
    if name in ("negbin", "gamma"):  # bands and degrees of freedom go by Fisher's weights
        coef = found.solution.coef
        solution = solve_at(own.plain.design, own.problem(found.family, own.eta(coef)).sums(), found.lams, found.kept)
        return replace(found, solution=replace(solution, coef=coef))
    if not tuning.whiten or family.link != "identity":
        return found
    errors = estimate_errors(own.problem(found.family, own.eta(found.solution.coef)))
    return _iterate(own, tuning, found.family, found, errors)
