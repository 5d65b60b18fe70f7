"""The likelihood of format 1, which turned into a multivariate t where that gained enough.

No new fit uses it. The bands of a saved one come from a jackknife, which has to repeat the estimator that made it.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dot
from .likelihood import Model, State

_TAILS = np.array([1e6, 30, 15, 8, 5, 3])  # degrees of freedom; the first stands for the Gaussian
_HEAVY = 10.0  # the deviance that a t had to gain


class HeavyTailed(Model):
    _whole = True

    def _density(self, distance: Array) -> tuple[float, Array]:
        from scipy.special import gammaln

        sizes, nu = self._sizes, _TAILS[:, None]
        values = (2 * gammaln(nu / 2) - 2 * gammaln((nu + sizes) / 2) + sizes * np.log(nu / 2)).sum(axis=1)
        values += dot(nu + sizes, np.log1p(distance / nu))
        values[1:] += _HEAVY if sizes.mean() <= 12 * len(self.variables) else np.inf
        best = _TAILS[values.argmin()]
        return values.min(), (best + sizes) / (best + distance)

    def _enough(self, state: State, tolerance: float, slow: bool) -> float:
        return tolerance

    def _centred(self, state: State) -> State:
        return state
