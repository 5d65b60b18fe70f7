"""`smooth` under a family: each curve's least squares problem, reweighted until it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core import search
from ..._core.arrays import Array, Block, dot
from ..._core.banded import BandedReduced
from ..._core.basis import Basis
from ..._core.criteria import REACH
from ..._core.families import FEWEST_SHARING, Family, InUse, robust_variance
from ..._core.smoother import smoothed_at, tally_of
from ..._core.spectrum import Reduced
from ..._curves.sample import Sample
from .tuning import LamRule, Problem, Rough, SharedLam, Solved, choose_shared, criterion_of

_TUNED_STEPS, _SHARED_STEPS, _MOST_STEPS = 25, 10, 200
_LEAST_WEIGHT = 1e-9  # of a curve's largest. It keeps the solver's digits, and does not move the solution.


def _without_spikes(block: Block) -> Array:
    """Values far from the median of the five around them give way to it, unless most curves have that spike."""
    from scipy.ndimage import median_filter

    values, points = np.where(block.seen, block.values, np.nan), np.broadcast_to(block.points, block.seen.shape)
    calm = values.copy()
    for row, own in zip(calm, points, strict=True):
        seen = np.flatnonzero(~np.isnan(row))
        seen = seen[np.argsort(own[seen], kind="stable")]
        if len(seen) >= 5:
            middle = median_filter(row[seen], 5, mode="mirror")
            wild = (row[seen] - middle) ** 2 > 25 * robust_variance(np.diff(row[seen]), centre=0.0)
            row[seen[wild]] = middle[wild]
    _, place, counts = np.unique(points[block.seen], return_inverse=True, return_counts=True)
    votes = np.bincount(place, np.sign(values - calm)[block.seen], len(counts))
    shared = ((counts >= FEWEST_SHARING) & (2 * np.abs(votes) > counts))[place]
    calm[block.seen] = np.where(shared, values[block.seen], calm[block.seen])
    return calm


def opening(sample: Sample, name: str) -> Sample:
    """Curves on the link's scale that need no fit. They choose the basis, and give the first step."""
    block, family = sample.whole, Family(name)
    if name == "t":
        return Sample(block.points, _without_spikes(block), block.weights)
    if name == "gamma":
        return Sample(block.points, np.log(np.where(block.seen, block.values, np.nan)), block.weights)
    own = Observed.of(block)
    return own.working(family, family.start(own.y, own.weights))


@dataclass(frozen=True, eq=False)
class Observed(InUse):
    """Curves that each have a fit of their own."""

    @classmethod
    def of(cls, block: Block) -> Observed:
        return cls(block, block.seen)

    def eta(self, basis: Basis, coef: Array) -> Array:
        """0 for a curve that could not be fitted."""
        return basis.evaluate(np.nan_to_num(coef), self.block.points)[self.seen]

    def working(self, family: Family, eta: Array, observed: bool = False) -> Sample:
        residuals, weights = family.working(self.y, eta, observed)
        if family.link == "identity":  # the weights are all alike, so the curves can share their work
            given = np.ones((1, self.seen.shape[1])) if self.block.weights is None else self.block.weights
            return Sample(self.block.points, self.spread(eta + residuals, np.nan), given * weights.max(initial=0.1))
        least = _LEAST_WEIGHT * self.spread(weights).max(axis=1, initial=1)
        raised = np.maximum(weights, np.repeat(least, self.seen.sum(axis=1)))
        values = self.spread(eta + residuals * weights / raised, np.nan)
        return Sample(self.block.points, values, self.spread(raised * self.weights))

    def discounted(self, family: Family, eta: Array) -> Sample:
        """For t, the values with the weights of EM. Unlike the shared weights, these let go of a wild value at once."""
        shares = (family.shape + 1) / (family.shape + (self.y - eta) ** 2 / family.scale)
        weights = self.spread(np.maximum(shares, _LEAST_WEIGHT) * self.weights)
        return Sample(self.block.points, self.spread(self.y, np.nan), weights)

    def are_single(self, family: Family) -> bool:
        """Whether these are single trials, which cannot vary more than their mean says."""
        return family.name == "binomial" and not (self.y % 1).any() and bool((self.weights <= 1).all())

    def retuned(self, family: Family, eta: Array, df: Array, overdispersed: bool) -> Family:
        fitted = np.repeat(~np.isnan(df), self.seen.sum(axis=1))
        y, weights = self.y[fitted], self.weights[fitted]
        return family.retuned(
            y, eta[fitted], weights, float(np.nansum(df)), overdispersed and not self.are_single(family)
        )


@dataclass(frozen=True, eq=False)
class Settled:
    family: Family
    solved: Solved
    lam: SharedLam | None  # None if it is given, or if each curve has its own
    converged: bool = True


def _tilt(basis: Basis, reduced: Reduced | BandedReduced, rho: Array, points: Array, bends: Array) -> Array:
    """What the change of the weights with the fit adds to the slope of each curve's log |BᵀWB + λP| along ρ."""
    own = points[0] if len(points) == 1 else points
    variance = smoothed_at(reduced, rho).deviations(basis, own, 0, "bayes") ** 2
    moved = (smoothed_at(reduced, rho + 0.01).coef - smoothed_at(reduced, rho - 0.01).coef) / 0.02
    return np.nan_to_num(dot(variance * bends, basis.evaluate(moved, own)))[:, None]


def _tilts(own: Observed, problem: Problem, family: Family, eta: Array, rho: Array, rule: LamRule) -> Array:
    """With few single trials a curve, Laplace's approximation fails and favours a fit through every one of them.

    The working problem's own REML does not, so only a `rule` that names it gets the full approximation there.
    """
    if rule != "reml" and own.are_single(family):
        return np.zeros(len(own.seen))
    bends, points = problem.sample.weights * own.spread(family.bend(eta)), np.atleast_2d(own.block.points)
    return problem.blocks.map(partial(_tilt, problem.basis), 1, np.nan_to_num(rho), points, bends)[:, 0]


def _within(criterion: search.AtScale) -> tuple[Array, Array]:
    """The best ρ and its bound. The edge of a reach that has shrunk is none."""
    rho, bound = search.minimise(criterion, "reml")
    return rho, bound * (np.asarray(criterion.reach) == REACH)


def _each_rho(scale: float, reduced: Reduced | BandedReduced, tilt: Array, rho: Array, reach: Array) -> Array:
    return np.column_stack(_within(search.AtScale(tally_of(reduced), scale, tilt, rho, reach)))


def laplace_of(
    own: Observed, problem: Problem, family: Family, solved: Solved, shared: bool, rule: LamRule
) -> search.AtScale:
    """The criterion of one curve's λ, or of the shared one, near a fit."""
    eta, rho = own.eta(problem.basis, solved.coef), np.array([np.nanmax(solved.rho, initial=-600)])
    problem = replace(problem, sample=own.working(family, eta, observed=True))
    tally = problem.tally if shared else tally_of(problem.reducer(problem.sample.whole))
    return search.AtScale(tally, family.scale, _tilts(own, problem, family, eta, rho, rule).sum(keepdims=True), rho)


def _descend(own: Observed, problem: Problem, family: Family, old: Array, new: Solved) -> Solved:
    """Each curve's step, halved for as long as that helps its penalized deviance."""
    lam = np.exp(np.minimum(new.rho, 35))  # a larger one would only magnify rounding

    def cost(coef: Array) -> Array:
        return own.deviances(family, own.eta(problem.basis, coef)) + lam * problem.rough.of(coef)

    before, coef, now = cost(old), new.coef, cost(new.coef)
    for _ in range(30):
        half = (old + coef) / 2
        halved, slack = cost(half), 1e-9 * (before + family.scale)
        too_far = now > np.minimum(before, halved) + slack
        if not too_far.any():
            break
        coef, now = np.where(too_far[:, None], half, coef), np.where(too_far, halved, now)
    return replace(new, coef=coef)


def _moves(own: Observed, problem: Problem, family: Family, eta: Array, coef: Array) -> Array:
    """The length of each curve's step, as a deviance."""
    steps = own.spread(own.eta(problem.basis, coef) - eta)
    return (problem.sample.weights * steps**2).sum(axis=1) / family.scale * ~np.isnan(coef[:, 0])


@dataclass(frozen=True, eq=False)
class Tuning:
    rule: LamRule
    given: Array | None  # ρ, (1 or n,)
    shared: bool
    ceiling: float = np.inf  # of the noise
    family: Family | None = None  # if its shape and scale are known

    def least_squares(self, problem: Problem) -> tuple[Solved, SharedLam | None]:
        """With λ as for Gaussian curves."""
        if self.rule is None or not self.shared:
            return Solved.of(problem.table(self.rule, self.given)), None
        lam = choose_shared(problem, self.rule, self.ceiling)
        return Solved.of(problem.table(self.rule, lam.log_lam + problem.rough.log_scale)), lam

    def step(
        self, own: Observed, problem: Problem, last: Settled, eta: Array, reach: Array
    ) -> tuple[Solved, SharedLam | None]:
        """Each curve's ρ moves by no more than its `reach`."""
        family, rho = last.family, np.nan_to_num(last.solved.rho)
        if criterion_of(self.rule) != "reml" or family.link == "identity":
            return self.least_squares(problem)
        scale = max(min(family.scale, self.ceiling), family.least_scale)
        if last.lam is None:
            tilts = _tilts(own, problem, family, eta, rho, self.rule)
            rho, bound = problem.blocks.map(partial(_each_rho, scale), 2, tilts, rho, reach).T
            return replace(Solved.of(problem.table(None, rho)), bound=bound), None
        rho = last.lam.log_lam + problem.rough.log_scale
        tilt = _tilts(own, problem, family, eta, rho, self.rule).sum(keepdims=True)
        criterion = search.AtScale(problem.tally, scale, tilt, rho, reach.min(keepdims=True))
        rho, bound = _within(criterion)
        lam = SharedLam(rho - problem.rough.log_scale, bound, criterion.slopes(rho, "reml")[1][None], True)
        return Solved.of(problem.table(None, rho)), lam


def _tune(own: Observed, problem: Problem, tuning: Tuning, last: Settled, eta: Array) -> Settled:
    """Steps in which λ, the shape and the scale move too.

    Where the values are far from normal, the working problem tells little more than which way λ should go. So its
    reach halves whenever the fit swings back.
    """
    reach, change = np.full(len(own.seen), REACH), np.zeros(len(own.seen))
    for _ in range(_TUNED_STEPS):
        family = last.family
        problem = replace(problem, sample=own.working(family, eta, observed=True))
        solved, lam = tuning.step(own, problem, last, eta, reach)
        with np.errstate(invalid="ignore"):  # a given λ may be 0
            earlier, change = change, np.clip(np.nan_to_num(solved.rho - last.solved.rho), -REACH, REACH)
        moves = _moves(own, problem, family, eta, solved.coef)
        falling = (change < -0.9 * reach).any()  # from far above, that hardly moves the fit at first
        reach = np.where((change * earlier < -0.25 * reach**2) & (moves > 0.1), reach / 2, reach)
        solved = _descend(own, problem, family, last.solved.coef, solved)
        eta = own.eta(problem.basis, solved.coef)
        last = Settled(tuning.family or own.retuned(family, eta, solved.df, tuning.rule != "reml"), solved, lam)
        if moves.mean() < 1e-3 and not falling and abs(np.log(last.family.scale / family.scale)) < 0.01:
            break
    return last


def _finish(own: Observed, problem: Problem, family: Family, solved: Solved) -> tuple[Array, bool]:
    """Steps at a fixed λ, for the curves that still move."""
    coef, rows = solved.coef.copy(), np.flatnonzero(~np.isnan(solved.df))
    for step in range(_MOST_STEPS):
        if not rows.size:
            break
        some = Observed.of(own.block.take(rows))
        eta = some.eta(problem.basis, coef[rows])
        slow = family.name == "t" and step >= _SHARED_STEPS
        sample = some.discounted(family, eta) if slow else some.working(family, eta, observed=True)
        problem = replace(problem, sample=sample)
        new = Solved.of(problem.table(None, solved.rho[rows]))
        coef[rows] = _descend(some, problem, family, coef[rows], new).coef
        rows = rows[_moves(some, problem, family, eta, new.coef) > (1e-4 if family.name == "t" else 1e-6)]
    return coef, not rows.size


def settle(own: Observed, problem: Problem, name: str, tuning: Tuning) -> Settled:
    """From the problem of the `opening` curves."""
    solved, lam = tuning.least_squares(problem)
    eta, family = own.eta(problem.basis, solved.coef), tuning.family
    if np.isnan(solved.df).all():
        return Settled(family or Family(name), solved, lam)
    if family is None:
        family = Family(name, 3.0, robust_variance(own.y - eta)) if name == "t" else Family(name)
        family = own.retuned(family, eta, solved.df, overdispersed=False)
    found = Settled(family, solved, lam)
    if tuning.rule is not None or tuning.family is None:
        found = _tune(own, problem, tuning, found, eta)
    coef, converged = _finish(own, problem, found.family, found.solved)
    # Degrees of freedom go by Fisher's weights, as the bands do.
    at_fit = replace(problem, sample=own.working(found.family, own.eta(problem.basis, coef)))
    solved = Solved.of(at_fit.table(None, np.nan_to_num(found.solved.rho, nan=0.0, neginf=-np.inf)))
    return replace(found, solved=replace(solved, coef=coef, bound=found.solved.bound), converged=converged)


def _settled_rows(basis: Basis, rough: Rough, name: str, tuning: Tuning, block: Block, *rho: Array) -> Array:
    """The rows of `Solved` for a block, by a known family and at any given ρ; and in a last column, 1 if it settled."""
    sample = Sample.of(block)
    tuning = replace(tuning, given=np.nan_to_num(rho[0], neginf=-np.inf) if rho else None)
    found = settle(Observed.of(block), Problem(opening(sample, name), basis, rough), name, tuning)
    return np.column_stack([found.solved.table, np.full(len(sample), found.converged)])


def settle_others(
    sample: Sample, like: Problem, family: Family, rule: LamRule, rho: Array | None
) -> tuple[Solved, bool]:
    """By a known family, at ρ (1 or n,) or else each by the rule; and whether all settled, as far as that is known."""
    tuning = Tuning(rule if rho is None else None, None, False, family=family)
    task = partial(_settled_rows, like.basis, like.rough, family.name, tuning)
    table = sample.blocks().map(task, like.basis.size + 6, *(() if rho is None else (rho,)))
    return Solved.of(table[:, :-1]), sample.lazy or bool(table[:, -1].all())


def _as_it_is(table: Array) -> Array:
    return table


def held_rows(sample: Sample) -> Array:
    """The curves on which the basis, a shared λ and the family's shape are chosen."""
    return np.arange(len(sample)) if len(sample) <= sample.most_held else sample.some(sample.most_held)


def settle_all(sample: Sample, problem: Problem, name: str, tuning: Tuning) -> Settled:
    """From the problem of the `opening` of the curves that are held. The others follow block by block."""
    rows, given, width = held_rows(sample), tuning.given, problem.basis.size + 5
    own = tuning if given is None or len(given) == 1 else replace(tuning, given=given[rows])
    found = settle(Observed.of(sample.block(rows)), problem, name, own)
    if len(rows) == len(sample):
        return (
            replace(found, solved=Solved.of(sample.lazily(_as_it_is, width, found.solved.table)))
            if sample.lazy
            else found
        )
    if (lam := found.lam) is not None:  # the bands count on the curvature of all curves' criterion
        given = lam.log_lam + problem.rough.log_scale
        lam = replace(lam, hessian=lam.hessian * len(sample) / len(rows))
    solved, converged = settle_others(sample, problem, found.family, tuning.rule, given)
    return Settled(found.family, solved, lam, found.converged and converged)
