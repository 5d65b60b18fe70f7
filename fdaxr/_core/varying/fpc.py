"""The methods that go through principal components of the responses (Appendix D)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import search
from ..arrays import Array, Block, slices
from ..covariance.components import reaching
from ..spectrum import Reducer
from .surface import Directions, Operator


def reml_rho(t: Directions, columns: Array) -> Array:
    """The ρ of a separate REML smooth of each column (n, ·) on the predictor."""
    reducer, runs = Reducer(t.basis, t.rough, t.points), slices(columns.shape[1], len(columns))
    tallies = (t.tally(reducer, Block(t.points, columns[:, run].T)) for run in runs)
    return np.concatenate([search.minimise(tally, "reml")[0] for tally in tallies])


@dataclass(frozen=True, eq=False)
class Projection:
    """Complete responses (n, L), presmoothed by projection on the basis along s."""

    t: Directions
    s: Directions
    values: Array
    given: Array | None  # the ρ along t, of each location or each component

    @cached_property
    def gather(self) -> Array:
        return self.s.smoother(-np.inf)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        coef, root = self.values @ self.gather, np.linalg.cholesky(self.s.basis.gram)
        _, singular, vectors = np.linalg.svd((coef - coef.mean(axis=0)) @ root, full_matrices=False)
        kept = singular > 1e-9 * singular[0]
        kept[0] = True
        return np.linalg.solve(root.T, vectors[kept].T), singular[kept] ** 2

    @property
    def functions(self) -> Array:
        """V (Ks, rank), orthonormal on the unit interval."""
        return self._eigen[0]

    def count_for(self, share: float) -> int:
        return reaching(self._eigen[1], share)

    @cached_property
    def score_rho(self) -> Array:
        if self.given is not None:
            return np.resize(self.given, self.functions.shape[1])
        return reml_rho(self.t, self.values @ self.gather @ self.s.basis.gram @ self.functions)

    @cached_property
    def location_rho(self) -> Array:
        return reml_rho(self.t, self.values) if self.given is None else self.given

    def _parts(self, method: str, count: int, rho: float) -> tuple[Array, Array]:
        """The shrinkage by location, and each direction's map. The mean, which is direction 0, is only projected."""
        v = self.functions[:, :count]
        if method == "fpc-scores":
            maps = (self.s.basis.gram @ v * self.t.shrinkage(self.score_rho[:count])[:, None, :]) @ v.T
            shrink = np.ones((len(maps), 1))
        else:
            lifted = self._gram @ v
            one = (
                lifted
                @ np.linalg.pinv(
                    v.T @ lifted + np.exp(min(rho, 600)) * v.T @ self.s.rough.matrix @ v, 1e-14, hermitian=True
                )
                @ v.T
            )
            shrink = self.t.shrinkage(self.location_rho)
            maps = np.repeat(one[None], len(shrink), axis=0)
        maps[0] = np.eye(len(v))
        return shrink, maps

    @cached_property
    def _gram(self) -> Array:
        design = self.s.basis(self.s.points)
        return design.T @ design

    def operator(self, method: str, count: int, rho: float) -> Operator:
        shrink, maps = self._parts(method, count, rho)
        return Operator.by_direction(self.t, shrink, self.gather, maps)

    def errors(self, method: str, candidates: list[tuple[int, float]], t: Array, held: Array) -> Array:
        """The squared error, up to a constant, on held-out curves for each candidate (count, ρ)."""
        design, level = self.t.basis(t) @ self.t.coef, self.values.mean()
        target, gram = design.T @ (held - level) @ self.s.basis(self.s.points), design.T @ design
        rows = (self._parts(method, *candidates[0])[0] * self.t.project(self.values, level)) @ self.gather
        thetas = (np.einsum("ka,kab->kb", rows, self._parts(method, *candidate)[1]) for candidate in candidates)
        return np.array([np.vdot(theta, gram @ theta @ self._gram - 2 * target) for theta in thetas])
