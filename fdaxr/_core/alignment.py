"""Warps that line smoothed curves up with their mean, while their heights are free to differ.

On a common grid, yᵢ(hᵢ(u)) = μ(u) + αᵢ(u) μ(u) + βᵢ(u) + error. The warp h, the gain α and the level β are random
smooth functions. Fisher scoring moves all three of every curve at once, and between steps their variances take a
Fellner–Schall update towards the largest marginal likelihood. So what a change of height explains costs no warp.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, apply, dot, inverse_from_cholesky, mt
from .matching import first_target, matched
from .traces import Traces
from .warping import Warps

_TRIAL_STEPS, MAX_STEPS = 4, 100
_OPENING = np.array([0.15, 3.0]) ** 2  # the variance of a shift and of a bend, before any is estimated
_SETTLED = 2e-4  # of the domain: the root mean square of a step that ends the search
_ELSEWHERE = 0.03  # of the domain: a match that is further than this from the warp is another candidate
_BARRIER = 2.0  # the weight of mean(h′ − 1 − log h′), which keeps the warps increasing
LEAST, MOST = 1e-12, 1e6  # any variance


@dataclass(frozen=True, eq=False)
class Template:
    """What the curves are aligned to, and how they vary about it."""

    grid: Array  # (G,)
    mean: Array  # (G,)
    heights: Array  # (2, q): the variances of the cosines in β and in α
    timing: Array  # (2,): the variance of a shift, and of each bend. It is 1 / λ
    misfit: float  # the variance that neither heights nor the curves' own errors explain
    worth: float  # how many independent values a curve has

    @cached_property
    def features(self) -> Array:
        """(G, 2q): each change of height, times its standard deviation."""
        waves = np.cos(np.pi * np.outer(np.linspace(0, 1, len(self.grid)), np.arange(self.heights.shape[1])))
        low, middle, high = np.quantile(self.mean, [0.02, 0.5, 0.98])
        # Peaks grow from their baseline, and waves from their middle. Turning the curves over changes neither.
        base = np.clip(middle + 2 * (middle - (low + high) / 2), low, high)
        return np.hstack([waves, waves * (self.mean - base)[:, None]]) * np.sqrt(self.heights.ravel())


@dataclass(frozen=True, eq=False)
class State:
    template: Template
    warps: Array  # (n, k), coordinates
    heights: Array  # (n, 2q), in standard deviations
    pace: Array  # (n, 1), the share of its step that each curve takes
    last: Array  # (n, G), how the last step moved each warp
    deviance: Array  # (n,), marginal
    converged: bool = False

    @classmethod
    def at(cls, template: Template, warps: Array) -> State:
        n, size = len(warps), len(template.grid)
        return cls(
            template, warps, np.zeros((n, template.heights.size)), np.ones((n, 1)), np.zeros((n, size)), np.zeros(n)
        )


@dataclass(frozen=True, eq=False)
class _Step:
    """The linear model at one state, solved. Its unknowns are the warps and the heights, in standard deviations."""

    variance: Array  # (n, G), of the curves' own errors
    counts: Array  # (n, G), the independent values that each point of the grid stands for
    residuals: Array  # (n, G), after the step
    root: Array  # (n, p, p), of the information
    solved: Array  # (n, p)
    known: Array  # (p,), the share of each unknown's variance that the curves settle


@dataclass(frozen=True, eq=False)
class Aligner:
    warps: Warps
    grid: Array

    @cached_property
    def _design(self) -> tuple[Array, Array]:
        return self.warps.at(self.grid), self.warps.at(self.grid, 1)

    def _deviations(self, template: Template) -> Array:
        return np.sqrt(template.timing[self.warps.bends.astype(int)])

    def _solve(self, traces: Traces, state: State) -> _Step:
        template, k, deviations = state.template, self.warps.size, self._deviations(state.template)
        values, variance, inside = traces.at(self.grid + state.warps @ self._design[0].T)
        slope = np.maximum(1 + state.warps @ self._design[1].T, 1e-3)
        # With h′ in the weights each observed stretch counts the same however it is warped, so none can be pinched.
        counts = inside * slope * (template.worth / len(self.grid))
        fitted = template.mean + state.heights @ template.features.T
        # The model's slope, not the curve's own, whose noise would pull the warp.
        pull = -np.gradient(fitted, self.grid, axis=1) / slope
        design = np.empty((*fitted.shape, k + template.heights.size))
        design[..., :k], design[..., k:] = pull[..., None] * (self._design[0] * deviations), template.features
        weighted = mt(design * (counts / (variance + template.misfit))[..., None])
        now = np.hstack([state.warps / deviations, state.heights])
        information, gradient = weighted @ design + np.eye(now.shape[1]), apply(weighted, values - fitted) - now
        edges, slopes = self.warps.slopes * deviations, 1 + state.warps @ self.warps.slopes.T
        gradient[:, :k] -= _BARRIER / len(edges) * (1 - 1 / slopes) @ edges
        information[:, :k, :k] += _BARRIER / len(edges) * (edges.T @ (edges / slopes[..., None] ** 2))
        information[:, np.arange(now.shape[1]), np.arange(now.shape[1])] *= 1 + 1e-12
        root = np.linalg.cholesky(information)
        covariance = inverse_from_cholesky(root)
        step, known = apply(covariance, gradient), 1 - np.einsum("nkk->k", covariance) / len(now)
        return _Step(variance, counts, values - fitted - apply(design, step), root, now + step, np.maximum(known, 0))

    def _moved(self, state: State, step: _Step) -> State:
        """A curve slows down when it turns back, and no slope loses more than 70% at once."""
        k, edges, total = self.warps.size, self.warps.slopes, step.variance + state.template.misfit
        move = step.solved[:, :k] * self._deviations(state.template) - state.warps
        moved = move @ self._design[0].T
        pace = np.where(dot(moved, state.last)[:, None] < 0, state.pace / 2, np.minimum(state.pace * 1.5, 1))
        fall = (-(move @ edges.T) / (1 + state.warps @ edges.T)).max(axis=1, keepdims=True)
        length = np.minimum(pace, 0.7 / np.maximum(fall, 0.7))
        # A shift must gain nothing by moving values out of sight.
        fit = dot(step.counts, step.residuals**2 / total + np.log(total)) / np.maximum(step.counts.sum(axis=1), 1e-9)
        volume = 2 * np.log(np.einsum("nkk->nk", step.root)).sum(axis=1)
        deviance = state.template.worth * fit + dot(step.solved, step.solved) + volume
        warps = self.warps.increasing(state.warps + length * move)
        return State(state.template, warps, step.solved[:, k:], pace, length * moved, deviance)

    def _learnt(self, before: State, step: _Step, held: int | None) -> State:
        """After the step, with a new mean and new variances, but for the one of `timing` that is `held`."""
        state, template = self._moved(before, step), before.template
        weights, typical = step.counts / (step.variance + template.misfit), state.heights.mean(axis=0)
        mean = (
            template.mean + template.features @ typical + (weights * step.residuals).sum(0) / (weights.sum(0) + 1e-99)
        )
        groups = np.r_[self.warps.bends.astype(int), 2 + np.arange(template.heights.size)]
        squares, known = (np.bincount(groups, part) + 1e-30 for part in (step.solved.var(axis=0, ddof=1), step.known))
        change = np.where(np.arange(len(known)) == held, 1, np.clip(squares / known, 0.1, 10))
        variances = np.clip(np.r_[template.timing, template.heights.ravel()] * change, LEAST, MOST)
        weights, left = weights / (step.variance + template.misfit), 1 - step.known.sum() / template.worth
        left = max(left, 0.2) * (1 - 1 / len(weights))
        misfit = max(np.vdot(weights, step.residuals**2 / left - step.variance) / weights.sum(), template.misfit / 10)
        learnt = Template(
            self.grid, mean, variances[2:].reshape(2, -1), variances[:2], max(misfit, 1e-7), template.worth
        )
        heights, warps = (state.heights - typical) * np.sqrt(template.heights.ravel() / variances[2:]), state.warps
        warps = self.warps.centred(warps)
        return replace(
            state, template=learnt, warps=warps, heights=heights, last=(warps - before.warps) @ self._design[0].T
        )

    def _run(self, traces: Traces, state: State, most: int, learn: bool, held: int | None = None) -> State:
        for steps in range(most):
            step = self._solve(traces, state)
            state = self._learnt(state, step, held) if learn else self._moved(state, step)
            squares = np.mean(state.last**2, axis=1)
            if steps > 1 and (squares.mean() if learn else squares.max() / 4) < _SETTLED**2:
                return replace(state, converged=True)
        return replace(state, converged=False)

    def _opening(self, traces: Traces, warps: Array, timing: Array, worth: float) -> State:
        values, variance, inside = traces.at(self.grid + warps @ self._design[0].T)
        weights = inside / (variance + 0.1) + 1e-12
        mean = np.average(values, 0, weights)
        spread, waves = float(np.average((values - mean) ** 2, None, weights)) + 1e-9, int(np.clip(worth / 2.5, 4, 16))
        heights = np.tile(0.5 * spread / (1 + np.arange(waves)) ** 2, (2, 1))
        return State.at(Template(self.grid, mean, heights, timing, spread / 10, worth), warps)

    def _better(self, traces: Traces, template: Template, warps: Array, steps: int) -> Array:
        """Each of some warps, or the global match to the template where that is far off and fits better."""
        other, steep = matched(self.warps, traces, self.grid, template.mean), np.gradient(template.mean) ** 2
        apart = ((other - warps) @ self._design[0].T) ** 2 @ (steep / (steep.sum() or 1))
        rows = np.flatnonzero(apart > (_ELSEWHERE / 3) ** 2)
        if not len(rows):
            return warps
        both = State.at(template, np.vstack([warps[rows], other[rows]]))
        both, warps = self._run(traces.take(np.tile(rows, 2)), both, steps, False), warps.copy()
        warps[rows] = both.warps[np.arange(len(rows)) + len(rows) * both.deviance.reshape(2, -1).argmin(axis=0)]
        return warps

    def learn(self, traces: Traces, worth: float) -> State:
        """Start without warps and from a global match, and go on with the likelier."""
        match = matched(self.warps, traces, self.grid, first_target(self.warps, traces, self.grid))
        starts = (0 * match, _OPENING / 1000), (self.warps.centred(match, traces.periodic), _OPENING)
        trials = [self._run(traces, self._opening(traces, *start, worth), _TRIAL_STEPS, True) for start in starts]
        state = min(trials, key=lambda own: own.deviance.sum())
        for _ in range(2):
            warps = self.warps.centred(self._better(traces, state.template, state.warps, _TRIAL_STEPS))
            state = self._run(traces, replace(state, warps=warps), 15, True)
            if state.converged:
                return state
        return self._run(traces, state, MAX_STEPS, True)

    def held(self, traces: Traces, state: State, variance: float) -> State:
        """From a finished state, with the variance of the bends given; or of the shifts, if there are only those."""
        which = int(self.warps.bends.any())
        timing = np.where(np.arange(2) == which, np.clip(variance, LEAST, MOST), state.template.timing)
        return self._run(
            traces, replace(state, template=replace(state.template, timing=timing)), MAX_STEPS, True, which
        )

    def align(self, traces: Traces, template: Template) -> State:
        """Other curves, each by itself."""
        warps = self._better(traces, template, np.zeros((len(traces), self.warps.size)), 2 * _TRIAL_STEPS)
        return self._run(traces, State.at(template, warps), 30, False)
