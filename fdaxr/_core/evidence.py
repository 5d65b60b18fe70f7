"""How well a basis and a penalty suit some curves: the restricted likelihood, at its best λ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .arrays import Array, Block
from .banded import BandedReduced, BandedReducer, banded_roughness, is_bandable
from .basis import Basis, Spline
from .bridges import Fits
from .penalty import Rule, roughness
from .search import Tally, cautious, minimise, past_a_cycle, restricted
from .smoother import smoothed_at
from .spectrum import Reduced, Reducer
from .tabulated import COARSE, Tabulated


@dataclass(frozen=True, eq=False)
class Evidence:
    """For the curves together (1,), or for each (n,). Penalties of one order compare, whatever their bases."""

    deviance: Array
    count: Array  # values
    rss: Array
    left: Array  # its degrees of freedom
    noise: Array  # the variance that REML estimates
    gcv: Array  # at its own best λ, on the scale of a deviance
    cycle: Array  # whether there is a fast cycle, which the deviance undervalues
    smooths: Callable[[], tuple[Block, Basis, Array]] | None = None  # the curves that can be fitted, with coefficients

    @cached_property
    def _smooths(self) -> tuple[Block, Basis, Array] | None:
        return self.smooths() if self.smooths else None

    @property
    def overshoot(self) -> float:
        """How far the fits stray beyond the values between the points, over the values' range."""
        return _overshoot(*self._smooths) if self._smooths else 0.0

    @property
    def fitted(self) -> Fits | None:
        if self._smooths is None:
            return None
        own, basis, coef = self._smooths
        return Fits(partial(basis.evaluate, coef), own.points, _mass(own))


def evidence(curves: Block, basis: Basis, rule: Rule, shared: bool, banded: bool, ceiling: float = np.inf) -> Evidence:
    """With `banded`, the cost is linear where the basis and the weights allow it, but the stiffest λ are not tried."""
    tally: Tally | Tabulated
    reduced: Reduced | BandedReduced
    if banded and is_bandable(basis, rule, curves.weights):
        assert isinstance(basis, Spline)
        mass = _mass(curves).sum(axis=1).max()
        reduced = BandedReducer(basis, banded_roughness(basis, rule), float(mass))(curves)
        tally, valid = (Tabulated.pooled if shared else Tabulated.separate)(reduced, COARSE), reduced.valid
    else:
        reduced = Reducer(basis, roughness(basis, rule), curves.points if curves.common else None)(curves)
        tally, valid = (Tally.pooled if shared else Tally.separate)(reduced), reduced.valid
    if not valid.any():
        return Evidence(*np.zeros((7, len(tally.count))))
    rho, used = minimise(tally, "reml")[0], True if shared else valid
    noise = tally.penalized(rho) / np.maximum(tally.count - tally.fixed, 1)
    cycle, loose, gcv = past_a_cycle(tally, rho)
    if (noise > ceiling).any():
        rho = np.where(noise > ceiling, cautious(tally, ceiling)[0], rho)
    deviance = restricted(tally, rho[:, None], ceiling)[:, 0]
    rho = np.minimum(rho, loose)
    (rss, left), smooths = tally.residual(rho), partial(_smooths, curves, basis, reduced, tally, ceiling)
    return Evidence(used * deviance, used * tally.count, used * rss, left, used * noise, gcv, used * cycle, smooths)


def _smooths(
    curves: Block, basis: Basis, reduced: Reduced | BandedReduced, tally: Tally | Tabulated, ceiling: float
) -> tuple[Block, Basis, Array]:
    """At the λ that the default fit will have. Of a few values, REML's may be a line where that one swings."""
    rho = cautious(tally, ceiling)[0]
    return curves.take(reduced.valid), basis, smoothed_at(reduced, rho).coef[reduced.valid]


def _mass(curves: Block) -> Array:
    return curves.seen * (curves.weights if curves.weights is not None and curves.weights.ndim == 2 else 1.0)


def _overshoot(curves: Block, basis: Basis, coef: Array) -> float:
    seen, grid = curves.seen, basis.grid(200)
    first, last, low, high = (
        end(np.where(seen, part, np.nan), axis=1, keepdims=True)
        for part in (curves.points, curves.values)
        for end in (np.nanmin, np.nanmax)
    )
    fits = basis.evaluate(coef, grid)
    beyond = (np.maximum(np.maximum(fits - high, low - fits), 0) * ((first <= grid) & (grid <= last))).max(axis=1)
    mass = _mass(curves).sum(axis=1)
    return float(np.sqrt(mass @ beyond**2 / (mass @ (high - low)[:, 0] ** 2 + 1e-300)))
