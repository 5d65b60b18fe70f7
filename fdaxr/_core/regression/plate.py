"""Thin plate regression splines (Wood, 2003) for a surface over a grid, held in the splines that interpolate it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, eigen
from ..basis import Spline
from ..penalty import SECOND_DERIVATIVE
from .margins import Margin, margin

MOST_KNOTS = 2000
PLANES = 3  # the functions 1, t and s, which come first and have no penalty


@dataclass(frozen=True, eq=False)
class Plate:
    """Functions of (t, s) in which the penalty ∫∫ f_tt² + 2 f_ts² + f_ss² is exp(log_scale) · diag(roughness)."""

    coef: Array  # (Ks, Kt, k), on the products of the two margins' functions
    roughness: Array  # (k,)
    log_scale: float

    @property
    def size(self) -> int:
        return len(self.roughness)


@dataclass(frozen=True, eq=False)
class AlongPlate:
    """From each curve's integrals with the margin along s (n, Ks) to those with the plate's functions (n, m, k)."""

    plate: Plate
    response: Margin

    def __call__(self, inputs: Array, points: Array) -> Array:
        return self.response(points) @ np.tensordot(inputs, self.plate.coef, 1)


def knots(t: Array, s: Array) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """All points of both axes, or as many of them, evenly by rank, as make `MOST_KNOTS` pairs."""
    side = max(int(np.sqrt(MOST_KNOTS)), MOST_KNOTS // min(len(t), len(s)))
    first, second = (
        tuple(np.interp(np.linspace(0, len(own) - 1, min(len(own), side)), np.arange(len(own)), own)) for own in (t, s)
    )
    return first, second


def _interpolating(points: Array) -> Margin:
    unit = (points - points[0]) / np.ptp(points)
    basis = Spline.through(float(points[0]), float(np.ptp(points)), unit)
    return margin(basis, SECOND_DERIVATIVE, False)


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The eigenvalues of largest size, and their vectors."""
    from scipy.sparse.linalg import eigsh

    if 5 * count < len(matrix):
        return eigsh(matrix, count, v0=np.random.default_rng(0).normal(size=len(matrix)))
    values, vectors = eigen(matrix)
    largest = np.argsort(np.abs(values))[-count:]
    return values[largest], vectors[:, largest]


@lru_cache(maxsize=8)
def thin_plate(t: tuple[float, ...], s: tuple[float, ...], size: int) -> tuple[Margin, Margin, Plate]:
    """The margins along t and s, and `size` functions with knots at all pairs of these points."""
    from scipy.special import xlogy

    along_t, along_s, unit = np.array(t), np.array(s), max(t[-1] - t[0], s[-1] - s[0])
    u, v = (own.ravel() / unit for own in np.meshgrid(along_t - along_t.mean(), along_s - along_s.mean()))
    squares, planes = (u[:, None] - u) ** 2 + (v[:, None] - v) ** 2, np.column_stack([np.ones(len(u)), u, v])
    # The unit in the logarithm leaves the whole spline as it is, but has a small say in which functions lead.
    values, vectors = _leading(xlogy(squares, squares * unit**2) / (16 * np.pi), size)
    # The weights of the kernels must be orthogonal to the planes.
    free = np.linalg.qr(vectors.T @ planes, mode="complete")[0][:, PLANES:]
    roughness, turn = eigen(free.T * values @ free)
    bends = vectors * values @ free @ turn
    at_knots = np.hstack([planes, bends - planes @ np.linalg.lstsq(planes, bends, rcond=None)[0]])
    sizes = np.sqrt(np.mean(at_knots**2, axis=0))
    roughness = np.r_[np.zeros(PLANES), np.maximum(roughness, 1e-15 * roughness.max())] / sizes**2
    first, second = _interpolating(along_t), _interpolating(along_s)
    coef = np.linalg.inv(first(along_t)) @ (at_knots / sizes).reshape(len(s), len(t), size)
    coef = np.tensordot(np.linalg.inv(second(along_s)), coef, 1)
    return first, second, Plate(coef, roughness / roughness.max(), float(np.log(roughness.max()) - 2 * np.log(unit)))
