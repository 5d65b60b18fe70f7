"""Values that are not Gaussian, about Gaussian latent curves: the normal approximation to each curve given its values.

Each value stands for a working value and a weight, as in reweighted least squares. Here both are averaged over what is
still unknown of the curve, which is the variational approximation. Taken at its mode alone, they would give far too
little variance between curves with few values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Block, apply, dot
from ..families import Family, InUse
from ..sampled import sampled
from .components import Components

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_MOST_STEPS, _STRIDE = 200, 2.0


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The mean and the variance of the latent curves at the values in use."""

    own: InUse
    mean: Array
    variance: Array

    @classmethod
    def first(cls, block: Block, family: Family) -> Beliefs:
        own = InUse(block, block.seen)
        mean = family.start(own.y, own.weights)
        return cls(own, mean, np.zeros(len(mean)))

    def _sites(self, family: Family, stepping: bool) -> tuple[Array, Array]:
        """The working residuals and their precisions."""
        y = self.own.y
        if family.name == "t":
            nu, residuals = family.shape, y - self.mean
            shares = (nu + 1) / (nu + (residuals**2 + self.variance) / family.scale)
            # Steps with the shares as weights never go uphill. Fisher's weight gives the same curve its true variance.
            weights = shares if stepping else np.full(len(y), (nu + 1) / (nu + 3))
            return residuals * shares / weights, weights / family.scale
        scores, weights = np.zeros((2, len(y)))
        for node, mass in zip(_NODES, _MASSES / _MASSES.sum(), strict=True):
            residuals, own = family.working(y, self.mean + node * np.sqrt(self.variance), observed=True)
            scores, weights = scores + mass * own * residuals, weights + mass * own
        return scores / weights, weights / family.scale

    def working(self, family: Family, noise: float | None = None, stepping: bool = False) -> tuple[Block, float]:
        """Gaussian curves that say the same, and their noise at a weight of 1: by default, at their mean weight."""
        residuals, precisions = self._sites(family, stepping)
        noise = float(1 / precisions.mean()) if noise is None else noise
        values, weights = self.own.spread(self.mean + residuals, np.nan), self.own.spread(precisions * noise, 1)
        return Block(self.own.block.points, values, weights), noise

    def _step(self, model: Components, family: Family) -> Beliefs:
        block, both = self.working(family, model.sigma2, stepping=True)[0], np.column_stack([model.mean, model.factor])
        mean, variance = np.empty((2, *block.values.shape))
        for rows, piece in block.pieces(block.values.shape[1] * (model.rank + 1)):
            z, root = model.posterior(model.moments(piece))
            functions = sampled(model.basis, piece.points).times(both)
            spread = functions[..., 1:] @ root
            mean[rows], variance[rows] = functions[..., 0] + apply(functions[..., 1:], z), dot(spread, spread)
        return replace(self, mean=mean[self.own.seen], variance=variance[self.own.seen])

    def settled(self, model: Components, family: Family, tolerance: float = 1e-7) -> Beliefs:
        """Under these components. The tolerance is in units of the noise."""
        now = self
        for steps in range(_MOST_STEPS if len(self.mean) else 0):
            new = now._step(model, family)
            move = new.mean - now.mean
            changes = np.abs(move), np.abs(np.sqrt(new.variance) - np.sqrt(now.variance))
            if np.max(changes) < tolerance * np.sqrt(model.sigma2):
                return new
            if family.name != "t":  # the mean and the variance can chase each other
                share = 1.0 if steps < 8 else 0.5
                variance = now.variance + share * np.minimum(new.variance - now.variance, _STRIDE)
                new = replace(new, mean=now.mean + share * np.clip(move, -_STRIDE, _STRIDE), variance=variance)
            now = new
        return now

    def retuned(self, family: Family) -> Family:
        """A step of EM for the shape and the scale. Those of single trials and of the negative binomial stay at 1."""
        y = self.own.y
        if family.name == "binomial" and not (y % 1).any():
            return family
        eta = (self.mean + np.sqrt(3 * self.variance) * np.array([[-1], [0], [1]])).ravel()
        spread = np.tile(y, 3), eta, np.repeat([0.5, 2, 0.5], len(y)), 0.0
        if family.name == "binomial":  # proportions of an unknown number of trials
            return family.tuned(*spread)
        return family.retuned(*spread, overdispersed=family.name == "poisson")
