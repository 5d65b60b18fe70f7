"""Whether the β of `lf(x)` is better shrunk than smoothed.

A spectrum predicts by its narrow peaks. A penalty on β's bends spends the data on the broad baseline first.
"""

from __future__ import annotations

import numpy as np

from ..._core import search
from ..._core.arrays import Array, trapezoid_weights
from ..._core.regression.margins import margin
from ..._curves.support import Support
from ..automatic import Resolved

_CLEARLY = 6.0  # in deviance. With less, chance alone would often roughen a smooth β


def _held_out_loss(x: Array, y: Array, support: Support, choice: Resolved) -> float:
    """GCV at the λ of REML. Penalties that leave different functions free have no common likelihood."""
    functions = margin(*support.place(choice.basis, choice.penalty), False)
    features, rough = x * trapezoid_weights(support.distinct) @ functions(support.distinct), functions.rough.values
    free = np.linalg.qr(np.column_stack([np.ones(len(y)), features[:, rough == 0]]))[0]
    rest, y = (own - free @ (free.T @ own) for own in (features[:, rough > 0] / np.sqrt(rough[rough > 0]), y))
    shapes, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    seen = sizes > 1e-7 * sizes[0]
    energy = (y @ shapes[:, seen]) ** 2
    rss = max(y @ y - energy.sum(), 0) + 1e-13 * y @ y + 1e-280
    totals = np.array([[rss], [len(y)], [free.shape[1]]])
    tally = search.Tally(sizes[None, seen] ** 2, np.ones(len(energy)), energy[None], *totals)
    return float(tally.scores(search.minimise(tally, "reml")[0][:, None], "gcv")[0, 0])


def smoothed_or_shrunk(x: Array, y: Array, support: Support, smoothed: Resolved) -> Resolved:
    """The penalty of order 0 if it clearly predicts y (n,) better from the curves x (n, m)."""
    x, shrunk = x - x.mean(axis=0), Resolved(smoothed.basis, 0)
    if len(y) < 10 or not (x.any() and y.any()):
        return smoothed
    gain = _held_out_loss(x, y, support, smoothed) - _held_out_loss(x, y, support, shrunk)
    return shrunk if gain > _CLEARLY else smoothed
