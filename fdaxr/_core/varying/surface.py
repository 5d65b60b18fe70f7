"""What every estimator of f(t, s) = b(t)ᵀ Θ b(s) has in common: given its tuning, it is linear in the responses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Block, mt, slices, symmetric_root
from ..basis import Basis
from ..penalty import Roughness
from ..search import Tally
from ..spectrum import Reducer
from .clusters import Clusters


@dataclass(frozen=True, eq=False)
class Directions:
    """A basis at some points, turned so that it is orthonormal there and its penalty diagonal (Demmler–Reinsch).

    The constant is the first direction. Functions that vanish on all points are left out.
    """

    basis: Basis
    rough: Roughness
    points: Array
    clusters: Clusters | None = None  # of the points

    @cached_property
    def _turned(self) -> tuple[Array, Array]:
        spectrum = Reducer(self.basis, self.rough, self.points).complete
        data = spectrum.data[0]
        return spectrum.rotation[0][:, data > 0] / np.sqrt(data[data > 0]), spectrum.penalty[0][data > 0] / data[
            data > 0
        ]

    @property
    def coef(self) -> Array:
        """(K, k)."""
        return self._turned[0]

    @property
    def roughness(self) -> Array:
        return self._turned[1]

    @cached_property
    def values(self) -> Array:
        """(points, k): A of (24)."""
        return self.basis(self.points) @ self.coef

    def take(self, rows: Array) -> Directions:
        return Directions(
            self.basis, self.rough, self.points[rows], self.clusters and Clusters(self.clusters.codes[rows])
        )

    def tally(self, reducer: Reducer, block: Block) -> Tally:
        """That of a separate smooth of each series on these points."""
        reduced = reducer(block)
        if self.clusters is None:
            return Tally.separate(reduced)
        return self.clusters.strata(block, self.basis(self.points), reduced).tally(reduced)

    def project(self, values: Array, level: float) -> Array:
        """Aᵀ(Y − level)."""
        return np.hstack([self.values.T @ (values[:, part] - level) for part in slices(values.shape[1], len(values))])

    def shrinkage(self, rho: Array | float) -> Array:
        """(k, …): M of (23)."""
        return 1 / (1 + np.multiply.outer(self.roughness, np.exp(np.clip(rho, -600, 600))))

    def candidates(self, count: int) -> Array:
        """Values of ρ from nearly no smoothing to nearly all."""
        penalized = self.roughness[self.roughness > 0]
        return (
            np.linspace(-np.log(penalized.max()) - 3, 5 - np.log(penalized.min()), count)
            if penalized.size
            else np.zeros(1)
        )

    def smoother(self, rho: float) -> Array:
        """(points, K): values times this are the coefficients of their smooth."""
        return self.values * self.shrinkage(rho) @ self.coef.T


@dataclass(frozen=True, eq=False)
class Operator:
    """Θ = mix · ((shrink ∘ AᵀY) gather), for responses Y (n, L)."""

    t: Directions
    shrink: Array  # (k, L or 1)
    gather: Array  # (L, Ks)
    mix: Array  # (Kt, Ks, k, Ks)
    unweighted: Array | None = None  # under GLS, `gather` is the precision times this

    @classmethod
    def by_direction(cls, t: Directions, shrink: Array, gather: Array, maps: Array) -> Operator:
        """Direction k's row of coefficients is multiplied by maps[k], or by the one map (Ks, Ks)."""
        maps = np.broadcast_to(maps, (t.coef.shape[1], *maps.shape[-2:]))
        return cls(t, shrink, gather, np.einsum("tk,kab->tbka", t.coef, maps))

    def __call__(self, values: Array, level: float = 0.0) -> Array:
        """Θ for the responses less `level`."""
        return np.tensordot(self.mix, (self.shrink * self.t.project(values, level)) @ self.gather, 2)

    @cached_property
    def _response(self) -> Array:
        """(Kt, Ks, k): Θ for a response that is direction k at every location."""
        sums = np.broadcast_to(self.shrink, (len(self.shrink), len(self.gather))) @ self.gather
        return np.einsum("tbka,ka->tbk", self.mix, sums)

    def leverage(self) -> Array:
        """(n, Ks): the coefficients along s of each curve's pointwise leverage."""
        own = np.tensordot(self.t.basis(self.t.points), self._response, 1)
        return np.einsum("ibk,ik->ib", own, self.t.values)

    def df(self) -> Array:
        """(Ks,): the coefficients of the pointwise df. This one sum is Theorems 4, 5 and 6."""
        return np.einsum("tbk,tk->b", self._response, self.t.basis(self.t.points).T @ self.t.values)

    def _units(self, residuals: Array, kept: Array | None) -> tuple[Array, Array]:
        """Independent rows of residuals, and their weights (k, 1 or rows) in each direction."""
        if self.t.clusters is None or kept is None:
            return residuals, np.ones((len(self.shrink), 1))
        return self.t.clusters.contrasts(residuals), self.t.clusters.weights(self.t.values, kept)

    def left_out(self, residuals: Array, kept: Array, along_s: Array) -> Array:
        """The Θ of what the residuals R clearly hold in each direction, beyond their noise. `along_s` is (L, Ks).

        One location cannot tell a weak bend from noise, and drops it. Smoothing along s averages noise, but not that.
        """
        gathered, root = residuals @ self.gather, symmetric_root(along_s.T @ along_s)
        along, (each, weights) = (
            np.sqrt(len(residuals)) * self.t.values.T @ gathered,
            self._units(gathered @ root, kept),
        )
        energy, noise = np.sum((along @ root) ** 2, axis=1), each.T * weights[:, None] ** 2 @ each
        chance = np.einsum("kaa->k", noise) + 2 * np.sqrt(2 * np.sum(noise**2, axis=(1, 2)))
        return np.tensordot(self.mix, along * np.sqrt(np.maximum(1 - chance / (energy + 1e-300), 0))[:, None], 2)

    def covariance(self, residuals: Array, kept: Array | None = None) -> Array:
        """The covariance of Θ, flattened, if the curves' errors have the covariance RᵀR (Appendix G).

        AᵀA = I, so the directions are uncorrelated before they are mixed. Clusters need to know how much
        of each direction the fit has `kept`.
        """
        residuals, weights = self._units(residuals, kept)
        rows = zip(self.shrink, weights, strict=True)
        gathered = [residuals @ (self.gather * row[:, None]) * own[:, None] for row, own in rows]
        inner = np.array([part.T @ part for part in gathered])
        mix = self.mix.reshape(-1, *inner.shape[:2])
        return mt(np.moveaxis(mix, 1, 0) @ inner).reshape(-1, len(mix)).T @ mix.reshape(len(mix), -1).T
