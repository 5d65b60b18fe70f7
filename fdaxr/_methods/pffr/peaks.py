"""Whether the β of `lf(x)` is better shrunk than smoothed.

A spectrum predicts by its narrow peaks. A penalty on β's bends spends the data on the broad baseline first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import search
from ..._core.arrays import Array, trapezoid_weights
from ..._core.regression.margins import margin
from ..._curves.support import Support
from ..automatic import Resolved

_CLEARLY = 6.0  # in deviance. With less, chance alone would often roughen a smooth β
_MOST = 200  # functions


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


def smoothed_or_shrunk(x: Array, y: Array, support: Support, first: Resolved) -> Resolved:
    """The penalty of order 0, and then a finer basis, if each clearly predicts y (n,) better from the curves x (n, m).

    If the `first` choice has that penalty, it gets the same basis: so a refit with a given λ keeps it.
    """
    x, spec, finest = x - x.mean(axis=0), first.basis, min(len(support.distinct), _MOST)
    if len(y) < 10 or not (x.any() and y.any()):
        return first
    choices = [first] * (first.penalty != 0) + [Resolved(spec, 0)]
    if finest >= 2 * (spec.n or 0):  # for lines that the first basis blurs into each other
        choices.append(Resolved(replace(spec, n=finest), 0))
    losses = [_held_out_loss(x, y, support, own) + _CLEARLY * k for k, own in enumerate(choices)]
    return choices[np.argmin(losses)]
