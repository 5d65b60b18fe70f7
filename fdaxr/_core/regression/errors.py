"""A covariance of low rank for residual curves, and the whitening that it implies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, Block, apply, dot, eigen, mt
from ..basis import Basis
from ..covariance.moments import CurveMoments
from ..penalty import Roughness
from ..pooling import pooled
from ..sampled import sampled
from ..spectrum import Reducer

MOST_CURVES = 1000  # that an estimate of the covariance needs
LEAST_NOISE = 0.01  # of the variance: smoothed curves have none, and no direction may count for ever


class Whitener(Protocol):
    def __call__(self, points: Array, seen: Array, root: Array | None, values: Array) -> Array:
        """Whiten each column of values (1 or n, m, c), which are zero where `seen` (1 or n, m) is False.

        They have been multiplied by the `root` (1 or n, m) of any weights.
        """


@dataclass(frozen=True, eq=False)
class LowRank:
    """Smooth components plus white noise. Both are over the mean variance."""

    basis: Basis
    factor: Array  # (K, r)
    noise: float

    def __call__(self, points: Array, seen: Array, root: Array | None, values: Array) -> Array:
        shapes = sampled(self.basis, points).times(self.factor) * _relative(seen, root)[..., None] / np.sqrt(self.noise)
        sizes, turn = eigen(mt(shapes) @ shapes)
        spread, shapes = np.sqrt(1 + np.maximum(sizes, 0)), shapes @ turn
        return (values - shapes / (spread * (1 + spread))[:, None, :] @ (mt(shapes) @ values)) / np.sqrt(self.noise)


def _relative(seen: Array, root: Array | None) -> Array:
    """A curve's mean weight applies to all of it, and the rest to its noise alone."""
    if root is None:
        return 1.0 * seen
    own = seen * root
    return own / np.sqrt((own**2).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1) + 1e-300)


def frequencies(residuals: Block, basis: Basis, rough: Roughness) -> tuple[Array, Array, Array]:
    """The eigenfunctions of the penalty (K, k), and the points and weights under which they are orthonormal.

    These are the points of the average curve.
    """
    root = None if residuals.weights is None else np.sqrt(residuals.weights)
    series = pooled(Block(residuals.points, residuals.values, _relative(residuals.seen, root) ** 2))
    assert series.weights is not None
    spectrum, n = Reducer(basis, rough, series.points)(series).spectrum, len(residuals.values)
    data = spectrum.data[0]
    return spectrum.rotation[0][:, data > 0] * np.sqrt(n / data[data > 0]), series.points, series.weights[0] / n


def by_frequency(residuals: Block, basis: Basis, rough: Roughness) -> LowRank:
    """A covariance that is diagonal in the eigenfunctions of the penalty and falls with their frequency.

    Weighting by it changes how much each of them is smoothed, and nothing else. A full precision would give great
    weight to what the basis cannot follow, and the fit would buy that with its level.
    """
    from scipy.optimize import isotonic_regression

    seen, root = residuals.seen, None if residuals.weights is None else np.sqrt(residuals.weights)
    relative = _relative(seen, root)
    values = np.where(seen, residuals.values, 0) * (1 if root is None else root)
    values /= np.sqrt(np.vdot(values, values) / seen.sum())
    functions = frequencies(residuals, basis, rough)[0]
    weighted = Block(residuals.points, values / np.where(seen, relative, np.nan), None if root is None else relative**2)
    moments = CurveMoments.of(weighted, basis, functions=functions)
    variances, noise = np.mean(moments.rhs**2, axis=0) + LEAST_NOISE, 0.5
    for _ in range(30):  # MacKay's updates
        deviations = np.sqrt(variances / noise)
        inverse = np.linalg.inv(moments.gram * np.outer(deviations, deviations) + np.eye(len(variances)))
        scores = apply(inverse, moments.rhs * deviations) * deviations
        known = 1 - np.einsum("gkk->k", inverse) / len(inverse)
        rss = moments.squares.sum() - np.vdot(scores, 2 * moments.rhs - apply(moments.gram, scores))
        before = variances + noise
        noise = max(rss / (seen.sum() - len(seen) * known.sum() + 1e-9), LEAST_NOISE)
        variances = np.mean(scores**2, axis=0) / np.maximum(known, 1e-12)
        if np.allclose(before, variances + noise, rtol=0.01):
            break
    # A cycle in the residuals is often one in the effects too, which a peak here would have smoothed away.
    bends = np.argsort(dot(functions.T @ rough.matrix, functions.T), kind="stable")[rough.nullity :]
    variances[bends] = isotonic_regression(variances[bends], increasing=False).x
    return LowRank(basis, functions * np.sqrt(variances), float(noise))
