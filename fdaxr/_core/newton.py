"""Newton's method within a box, for log smoothing parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .arrays import Array, eigen

# The value at a point, and a call that adds the gradient and Hessian from the same factorisation.
Evaluation = tuple[float, Callable[[], tuple[Array, Array]]]
Objective = Callable[[Array], Evaluation]

MAX_STEPS = 200


@dataclass(frozen=True)
class Optimum:
    point: Array
    bound: Array  # −1 or 1 where a coordinate ended on the box, or ran off along a flat
    hessian: Array
    value: float
    steps: int
    converged: bool


def _attempt(objective: Objective, point: Array) -> Evaluation | None:
    try:
        return objective(point)
    except np.linalg.LinAlgError:
        return None


def _step(gradient: Array, hessian: Array) -> Array:
    """Downhill even where the criterion is concave, and at most 4 along each of the Hessian's axes."""
    curvature, axes = eigen(hessian)
    curvature = np.abs(curvature)
    return np.asarray(-axes @ (gradient @ axes / np.maximum(curvature, 1e-10 * curvature.max() + 1e-9)).clip(-4, 4))


def newton(objective: Objective, start: Array, low: Array, high: Array, tolerance: float = 1e-6) -> Optimum:
    """Minimise a criterion on the scale of a deviance, until a step promises to gain less than `tolerance`.

    Of several starts, one in each row, the best is taken.
    """
    starts = np.atleast_2d(start).clip(low, high)
    point, (value, derivatives) = min(((own, objective(own)) for own in starts), key=lambda own: own[1][0])
    converged, steps = False, 0
    while True:
        gradient, hessian = derivatives()
        free = np.flatnonzero(~(((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0))))
        step = np.zeros(len(point))
        if free.size:
            step[free] = _step(gradient[free], hessian[free[:, None], free])
        gain = -gradient @ step
        # Where λ is on its way to 0 or ∞ the criterion decays like exp(−|ρ|), and Newton's steps stay at 1.
        flat = (np.abs(gradient) < 0.05) & (np.abs(np.abs(step) - 1) < 0.2)
        if gain < tolerance or steps == MAX_STEPS:
            converged = bool(gain < tolerance)
            break
        for move in chain([step * (1 + 4 * flat)] if flat.any() else [], (step / 2**k for k in range(20))):
            trial = (point + move).clip(low, high)
            found = _attempt(objective, trial)
            if found is not None and found[0] < value:
                point, (value, derivatives) = trial, found
                break
        else:  # rounding hides what is left to gain
            converged = bool(gain < 1e-2 + 1e-6 * abs(value))
            break
        steps += 1
    bound = (point >= high).astype(float) - (point <= low)
    return Optimum(point, np.where(flat, np.sign(step), bound), hessian, float(value), steps, converged)
