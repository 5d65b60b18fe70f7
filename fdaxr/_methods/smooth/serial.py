"""The correlation of AR(1) errors, by the restricted likelihood of a few of the curves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Block
from ..._core.banded import BandedReduced
from ..._core.search import Tally, minimise
from ..._core.serial import typical_step
from ..._core.tabulated import COARSE, Tabulated
from .tuning import Problem

HIGHEST = 0.98  # beyond this, noise can no longer be told from the curves


@dataclass(frozen=True)
class Serial:
    correlation: float  # of two values that are a step apart
    step: float

    @property
    def decay(self) -> float:
        return float(-np.log(max(self.correlation, 1e-12)) / self.step)


def deviance(problem: Problem, curves: Block, serial: Serial) -> float:
    """−2 log of the restricted likelihood at its best λ, up to a constant."""
    plain = serial.correlation == 0 and curves.weights is None
    reduced = replace(problem, decay=None if plain else serial.decay).reducer(curves)
    tally = Tabulated.pooled(reduced, COARSE) if isinstance(reduced, BandedReduced) else Tally.pooled(reduced)
    if not reduced.valid.any():
        return 0.0
    best = tally.scores(minimise(tally, "reml")[0][None], "reml")[0, 0]
    return float(best + np.sum((reduced.log_null + reduced.log_noise) * reduced.valid))


def choose_serial(problem: Problem, curves: Block) -> Serial:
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
