"""Warps of the unit interval, h(u) = u + Σ cₖ bₖ(u): their functions, their penalty, and what keeps them increasing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, eigen
from .basis import Basis, Spline, Trigonometric
from .penalty import roughness

LEAST_SLOPE = 0.02
SHIFTS = Trigonometric(0.0, 1.0, True, 1)  # the constant alone


@dataclass(frozen=True, eq=False)
class Warps:
    """The warps that a basis allows. Coordinates are scaled so that the penalty is their sum of squares.

    A spline that is not periodic leaves both ends in place. Any other basis holds a shift, which is coordinate 0.
    """

    basis: Basis

    @cached_property
    def directions(self) -> Array:
        """(K, k): the coefficients that each coordinate stands for."""
        basis = self.basis
        if basis.size == 1:
            return np.ones((1, 1))
        rough = roughness(basis)
        penalty = rough.matrix * np.exp(rough.log_scale + 3 * np.log(basis.width))
        free = rough.vectors[:, 1:] if basis.periodic else np.eye(basis.size)[:, 1:-1]
        values, vectors = eigen(free.T @ penalty @ free)
        bends = free @ vectors / np.sqrt(values)
        return np.column_stack([basis.constant, bends]) if basis.periodic else bends

    @property
    def size(self) -> int:
        return self.directions.shape[1]

    @property
    def bends(self) -> Array:
        """Which coordinates are not a shift."""
        return np.arange(self.size) >= self.basis.periodic

    def at(self, u: Array, deriv: int = 0) -> Array:
        return self.basis.unit(u, deriv) @ self.directions

    @cached_property
    def slopes(self) -> Array:
        """h′ − 1 of each coordinate, at enough points to show that a warp increases."""
        if isinstance(self.basis, Spline):
            breaks = self.basis.breaks
            return self.at(np.interp(np.arange(6 * len(breaks) - 5) / 6, np.arange(len(breaks)), breaks), 1)
        return self.at(np.linspace(0, 1, 8 * self.basis.size - 7), 1)

    def increasing(self, coordinates: Array) -> Array:
        """Drawn towards the identity, as far as each warp needs."""
        drop = -(coordinates @ self.slopes.T).min(axis=1, keepdims=True)
        return np.where(self.bends, (1 - LEAST_SLOPE) / np.maximum(drop, 1 - LEAST_SLOPE), 1) * coordinates

    def centred(self, coordinates: Array, circular: bool = False) -> Array:
        """Increasing warps that average to the identity. Around a circle no shift is over half a turn."""
        for _ in range(200):
            coordinates = coordinates - coordinates.mean(axis=0)
            kept = self.increasing(coordinates)
            if circular:
                kept[:, 0] -= np.round(kept[:, 0])
            if np.abs(kept - coordinates).max() < 1e-9:
                break
            coordinates = kept
        return kept


def through(targets: Array, marks: Array, slopes: Array) -> tuple[Spline, Array]:
    """The cubics that take `targets` (L,) to `marks` (n, L) with `slopes` there, as a spline for h(u) − u.

    Both include the ends, 0 and 1.
    """
    basis = Spline(0.0, 1.0, False, (0.0, *np.repeat(targets[1:-1], 2).tolist(), 1.0))
    moved, tilt, third = marks - targets, slopes - 1, np.diff(targets) / 3
    inner = np.stack([moved[:, :-1] + tilt[:, :-1] * third, moved[:, 1:] - tilt[:, 1:] * third], axis=-1)
    return basis, np.pad(inner.reshape(len(marks), -1), ((0, 0), (1, 1)))


def slopes_at(targets: Array, marks: Array, balanced: bool) -> Array:
    """Slopes with which `through` increases (Fritsch and Carlson, 1980). If `balanced`, they average to 1."""
    secants = np.pad(np.diff(marks, axis=1) / np.diff(targets), ((0, 0), (1, 1)), mode="edge")
    left, right = secants[:, :-1], secants[:, 1:]
    slopes = 2 * left * right / (left + right)
    for _ in range(50 * balanced):
        slopes = np.minimum(slopes / slopes.mean(axis=0), 2.9 * np.minimum(left, right))
    return slopes
