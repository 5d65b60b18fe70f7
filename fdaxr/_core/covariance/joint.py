"""Several variables of the same subjects, joined through the correlation of their scores (Happ and Greven, 2018).

Predicted scores are shrunk, and so is their correlation. Here the correlation maximises the likelihood instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array, Block, apply, eigen, inverse_lower, mt, slices, symmetric_root
from .components import NEGLIGIBLE, Components, lean

MAX_STEPS = 500


@dataclass(frozen=True, eq=False)
class Information:
    """What the values of some subjects say of all variables' standard scores, side by side."""

    precisions: tuple[Array, ...]  # for each variable, (1 or n, r, r)
    shift: Array  # (n, R), the precision times the estimate

    @classmethod
    def of(cls, parts: Sequence[Components], blocks: Sequence[Block]) -> Information:
        moments = [(own.moments(block), own.sigma2) for own, block in zip(parts, blocks, strict=True)]
        return cls(tuple(own.gram / s for own, s in moments), np.hstack([own.rhs / s for own, s in moments]))

    @property
    def shared(self) -> bool:
        return all(len(own) == 1 for own in self.precisions)

    def posterior(self, prior: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The mean (n, R) and a root (1 or n, R, R) of the covariance, given a root of the prior's."""
        system, start = np.eye(len(prior))[None], 0
        for own in self.precisions:
            part, start = prior[start : start + own.shape[1]], start + own.shape[1]
            system = system + part.T @ (own if len(own) == 1 else own[rows]) @ part
        root = prior @ mt(inverse_lower(np.linalg.cholesky(system)))
        return apply(root, apply(mt(root), self.shift[rows])), root

    def products(self, prior: Array) -> Array:
        """The expected sum of z zᵀ over the subjects."""
        total = np.zeros(prior.shape)
        for rows in slices(len(self.shift), len(prior) if self.shared else prior.size):
            mean, root = self.posterior(prior, rows)
            flat = mt(root).reshape(-1, len(prior))
            total += mean.T @ mean + flat.T @ flat * (len(mean) / len(root))
        return total


def correlation_of(products: Array, ranks: Sequence[int], counts: Sequence[int]) -> Array:
    """Each variable keeps its own covariance, and only its first `count` scores are tied to the others."""
    scalings, start = [], 0
    for rank, count in zip(ranks, counts, strict=True):
        values, axes = eigen(products[start : start + count, start : start + count])
        scaling = (axes / np.sqrt(np.maximum(values, 1e-14 * values[-1]))) @ axes.T
        scalings.append(np.pad(scaling, (0, rank - count)))
        start += rank
    scaling, within = block_diag(*scalings), block_diag(*(np.ones((rank, rank)) for rank in ranks))
    return np.where(within, np.eye(start), scaling @ products @ scaling)


def correlate(information: Information, counts: Sequence[int]) -> tuple[Array, bool]:
    """By EM from independence, until a step is small beside the sampling error. Also whether it came to that."""
    ranks, (n, size) = [own.shape[1] for own in information.precisions], information.shift.shape
    found = np.eye(size)
    for _ in range(MAX_STEPS):
        before, found = found, correlation_of(information.products(symmetric_root(found)), ranks, counts)
        if np.abs(found - before).max() < 0.03 / np.sqrt(n):
            return found, True
    return found, False


@dataclass(frozen=True, eq=False)
class Joint:
    """The components of all variables together, in the norm Σ sizeⱼ² ∫ xⱼ²."""

    parts: tuple[Components, ...]
    sizes: Array
    correlation: Array

    @cached_property
    def prior(self) -> Array:
        return symmetric_root(self.correlation)

    @cached_property
    def places(self) -> list[slice]:
        """Where each variable's scores lie among all."""
        ends = np.cumsum([0, *(own.rank for own in self.parts)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def stretch(self) -> Array:
        """(R,), from standard scores to coordinates in which the norm is Euclid's."""
        return np.concatenate([size * own.deviations for size, own in zip(self.sizes, self.parts, strict=True)])

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        axes, singular, _ = np.linalg.svd(self.stretch[:, None] * self.prior)
        leans = [lean(own.basis, own.factor) / np.sqrt(own.variances) for own in self.parts]
        kept = singular > NEGLIGIBLE * singular[0]
        return (axes * np.where(np.concatenate(leans) @ axes < 0, -1, 1))[:, kept], singular[kept]

    @property
    def axes(self) -> Array:
        return self._spectrum[0]

    @property
    def deviations(self) -> Array:
        return self._spectrum[1]

    def functions(self, part: int) -> Array:
        """One variable's piece of each component, in its basis: (K, rank)."""
        return self.parts[part].functions @ self.axes[self.places[part]] / self.sizes[part]

    def scores(self, standard: Array) -> Array:
        return standard * self.stretch @ self.axes

    def truncation(self, part: int, count: int) -> Array:
        """(K, R): from all standard scores to one variable's coefficients, through the first components."""
        return self.functions(part)[:, :count] @ (self.axes[:, :count].T * self.stretch)

    def enough(self, counts: Sequence[int], information: Information) -> int:
        """The fewest components that leave out no more of any variable than its own `count` does.

        Beyond that they may lose what its values leave uncertain anyway, up to half of its last component.
        """
        needed = 1
        for place, count, precision in zip(self.places, counts, information.precisions, strict=True):
            own = self.stretch[place] ** 2
            uncertain = np.einsum("nkk->nk", np.linalg.inv(precision + np.eye(len(own)))) @ own
            allowed = own[count:].sum() + min(np.median(uncertain), own[count - 1] / 2)
            held = self.deviations**2 * np.sum(self.axes[place] ** 2, axis=0)
            needed = max(needed, int(np.count_nonzero(np.cumsum(held[::-1]) > allowed)))
        return needed
