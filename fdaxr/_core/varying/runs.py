"""Whittaker's smoother for the runs of locations along one axis: (I + λP)⁻¹, with P zero between the runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, eigen

_SHORT = 256  # locations, up to which a run's whole smoother is quicker than a banded solve

Smoother = Callable[[Array], Array]  # of images (c, locations), which it may overwrite


@lru_cache(maxsize=64)
def _spectrum(length: int) -> tuple[Array, Array]:
    second = np.diff(np.eye(length), 2, axis=0)
    roughness, axes = eigen(second.T @ second)
    roughness[:2] = 0
    return roughness, axes


@dataclass(frozen=True, eq=False)
class EvenRuns:
    """With even steps, all runs of one length have one smoother. They come by their length."""

    order: Array
    groups: list[tuple[slice, Array, Array]]  # the locations of each length, and the spectrum of its penalty

    @classmethod
    def of(cls, lengths: Array) -> EvenRuns:
        """From the length of each location's run."""
        distinct, counts = np.unique(lengths, return_counts=True)
        spans = zip(distinct.tolist(), np.cumsum(counts) - counts, np.cumsum(counts), strict=True)
        groups = [(slice(start, stop), *_spectrum(length)) for length, start, stop in spans if length > 2]
        return cls(np.argsort(lengths, kind="stable"), groups)

    def smoother(self, lam: float) -> Smoother:
        matrices = [(span, axes / (1 + lam * roughness) @ axes.T) for span, roughness, axes in self.groups]

        def smooth(images: Array) -> Array:
            for span, matrix in matrices:
                images[:, span] = (images[:, span].reshape(-1, len(matrix)) @ matrix).reshape(len(images), -1)
            return images

        return smooth


@dataclass(frozen=True, eq=False)
class BandedRuns:
    """Any runs, as one pentadiagonal system."""

    order: Array
    bands: Array

    @classmethod
    def of(cls, inside: Array, steps: Array) -> BandedRuns:
        before, after = steps[:-1], steps[1:]
        stencil = np.array([1 / before, -1 / before - 1 / after, 1 / after]) / np.sqrt((before + after) / 2)
        starts = np.zeros(inside.shape, bool)
        starts[..., :-2] = inside[..., :-2] & inside[..., 1:-1] & inside[..., 2:]
        rows = np.pad(stencil, ((0, 0), (0, 2)))[:, np.nonzero(inside)[-1]] * starts[inside]
        bands = np.zeros_like(rows)
        for i in range(3):
            for j in range(i + 1):
                bands[i - j, j:] += (rows[i] * rows[j])[: rows.shape[1] - j]
        return cls(np.arange(rows.shape[1]), bands)

    def smoother(self, lam: float) -> Smoother:
        from scipy.linalg import cho_solve_banded, cholesky_banded

        factor = cholesky_banded(np.array([[1.0], [0], [0]]) + lam * self.bands, lower=True), True
        return lambda images: cho_solve_banded(factor, images.T, overwrite_b=True, check_finite=False).T


Runs = EvenRuns | BandedRuns


def runs_of(inside: Array, steps: Array) -> Runs:
    """Along the last axis of a mask. Their `order` is the one in which they want its locations."""
    run = np.cumsum((np.diff(inside, prepend=False) & inside)[inside]) - 1
    lengths, steps = np.bincount(run)[run], steps / np.median(steps)
    if lengths.max() <= _SHORT and np.ptp(steps) < 1e-9:
        return EvenRuns.of(lengths)
    return BandedRuns.of(inside, steps)
