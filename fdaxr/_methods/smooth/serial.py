"""The correlation of AR(1) errors, by the restricted likelihood of a few of the curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Block
from ..._core.banded import BandedReduced
from ..._core.screening import without_sharp
from ..._core.search import Tally, minimise
from ..._core.serial import typical_step
from ..._core.tabulated import COARSE, Tabulated
from ..sketch import MARGIN
from .tuning import Problem

HIGHEST = 0.98  # beyond this, noise can no longer be told from the curves
_MASKED = 2000  # values. Curves with gaps of their own cannot share their work


@dataclass(frozen=True)
class Serial:
    correlation: float  # of two values that are a step apart
    step: float

    @property
    def decay(self) -> float:
        return float(-np.log(max(self.correlation, 1e-12)) / self.step)


def _likeliest(problem: Problem, curves: Block, serial: Serial) -> tuple[float, float]:
    """The deviance, and the variance of the noise."""
    plain = serial.correlation == 0 and curves.weights is None
    reduced = replace(problem, decay=None if plain else serial.decay).reducer(curves)
    tally = Tabulated.pooled(reduced, COARSE) if isinstance(reduced, BandedReduced) else Tally.pooled(reduced)
    if not reduced.valid.any():
        return 0.0, np.inf
    rho = minimise(tally, "reml")[0]
    best = tally.scores(rho[None], "reml")[0, 0] + np.sum((reduced.log_null + reduced.log_noise) * reduced.valid)
    return float(best), float(tally.penalized(rho)[0] / max(tally.count[0] - tally.fixed[0], 1))


def deviance(problem: Problem, curves: Block, serial: Serial) -> float:
    """−2 log of the restricted likelihood at its best λ, up to a constant."""
    return _likeliest(problem, curves, serial)[0]


def serial_ceiling(problem: Problem, unshared: Block | None, serial: Serial) -> float:
    """As `Sketch.ceiling`, for noise of this correlation."""
    if unshared is None:
        return np.inf
    count = np.count_nonzero(unshared.seen.any(axis=1))
    return float(MARGIN * _likeliest(problem, unshared, serial)[1] * count / (count - 1))


def longest(curves: Block, values: int) -> Block:
    """As many of them as have room for so many values."""
    return curves.take(np.argsort(-curves.seen.sum(axis=1), kind="stable")[: -(-values // curves.values.shape[1])])


def calm(curves: Block) -> Block:
    """Without their peaks and steps. Those would set λ, and then pass for correlated noise or hide it."""
    rest = without_sharp(curves)
    return curves if rest is curves else longest(rest, _MASKED)


def choose_serial(problem: Problem, curves: Block, unshared: Block | None, cautious: bool) -> Serial:
    """A sharp shape passes for correlated noise: one that the curves share, or what is left of each without that."""
    found = [_likeliest_serial(problem, calm(own) if cautious else own) for own in (curves, unshared) if own]
    return max(found, key=lambda own: own.decay)


def calm_noise(problem: Problem, curves: Block, serial: Serial) -> float:
    """Its variance away from peaks and steps, or 0 without any. A λ that follows those follows much noise too."""
    rest = calm(curves)
    return 0.0 if rest is curves else float(np.nan_to_num(_likeliest(problem, rest, serial)[1], posinf=0))


def _likeliest_serial(problem: Problem, curves: Block) -> Serial:
    """The likelihood often has two peaks, one that takes the noise for signal, so a grid comes first."""
    from scipy.optimize import minimize_scalar

    if curves.weights is not None and curves.weights.ndim == 3:
        raise ValueError("errors='ar1' does not apply beside a matrix of weights, which holds the correlation already.")
    step, grid = typical_step(curves), np.array([0, 0.25, 0.5, 0.7, 0.85, 0.94, HIGHEST])

    def loss(correlation: float) -> float:
        return deviance(problem, curves, Serial(correlation, step))

    best = int(np.argmin([loss(own) for own in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return Serial(float(minimize_scalar(loss, bounds=bounds, options={"xatol": 2e-3}).x), step)
