"""Noise whose correlation is exp(−decay · distance): AR(1), at any points. Whitening needs only the value before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Block


@dataclass(frozen=True, eq=False)
class Chain:
    """For each pattern of observation (g, m), the whitened value own · y − lagged · y[previous]."""

    previous: Array
    own: Array
    lagged: Array

    @classmethod
    def of(cls, block: Block, decay: float, linked: Array | bool = True) -> Chain:
        """Weights are inverse variances. Values at one point, and those not `linked`, count as independent."""
        seen = block.seen
        points = np.broadcast_to(block.points, seen.shape)
        previous, rows = before(block), np.arange(len(seen))[:, None]
        steps = points - points[rows, previous]
        correlation = np.where(seen & (steps > 0) & linked, np.exp(-decay * np.maximum(steps, 0)), 0)
        root = np.sqrt(seen * (1.0 if block.weights is None else block.weights))
        scale = 1 / np.sqrt(np.maximum(1 - correlation**2, 1e-10))
        return cls(previous, root * scale, correlation * root[rows, previous] * scale)

    def __len__(self) -> int:
        return len(self.own)

    def __getitem__(self, rows: Array) -> Chain:
        return Chain(self.previous[rows], self.own[rows], self.lagged[rows])

    def whiten(self, values: Array) -> Array:
        """Values (1 or n, m), or designs (1 or n, m, K)."""
        shape = (*self.own.shape, *[1] * (values.ndim - 2))
        earlier = np.take_along_axis(values, self.previous.reshape(shape), 1)
        return self.own.reshape(shape) * values - self.lagged.reshape(shape) * earlier

    @property
    def matrix(self) -> Any:
        """The sparse matrix that whitens the values of all patterns, laid end to end."""
        from scipy.sparse import csr_array

        places = np.arange(self.own.size).reshape(self.own.shape)
        columns = np.stack([self.previous + places[:, :1], places], axis=-1).ravel()
        entries = np.stack([-self.lagged, self.own], axis=-1).ravel()
        return csr_array((entries, columns, np.arange(0, len(entries) + 1, 2)), (places.size, places.size))

    def weigh(self, values: Array) -> Array:
        """The precision times values (1 or n, m)."""
        white = self.whiten(values)
        n, m = white.shape
        places = (self.previous + m * np.arange(n)[:, None]).ravel()
        return self.own * white - np.bincount(places, (self.lagged * white).ravel(), n * m).reshape(n, m)

    @property
    def log_determinant(self) -> Array:
        """Of each covariance."""
        return -2 * np.log(np.where(self.own > 0, self.own, 1)).sum(axis=1)


def before(block: Block) -> Array:
    """For each value (n, m), the column of the observed one before it along the axis; or its own, if it is first."""
    seen = block.seen
    if block.common and seen.all():
        return np.broadcast_to(np.maximum(np.arange(seen.shape[1]) - 1, 0), seen.shape)
    if block.common:
        columns = np.arange(seen.shape[1])
        last = np.maximum.accumulate(np.where(seen, columns, -1), axis=1)[:, :-1]
        return np.column_stack([np.zeros(len(seen), int), np.where(last < 0, columns[1:], last)])
    order = np.argsort(np.where(seen, block.points, np.inf), axis=1, kind="stable")
    previous = np.empty_like(order)
    np.put_along_axis(previous, order, np.column_stack([order[:, 0], order[:, :-1]]), 1)
    return previous


def typical_step(block: Block) -> float:
    """The median distance between a curve's neighbouring values."""
    points = np.broadcast_to(block.points, block.values.shape)
    steps = (points - np.take_along_axis(points, before(block), 1))[block.seen]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
