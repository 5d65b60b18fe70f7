"""Smoothed curves as tables, to be read quickly at any warped points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array, bracket


@dataclass(frozen=True, eq=False)
class Traces:
    table: Array  # (T,), from 0 to 1
    values: Array  # (n, T), standardised
    variance: Array  # (n, T), of their errors
    periodic: bool

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Array) -> Traces:
        return replace(self, values=self.values[rows], variance=self.variance[rows])

    def at(self, points: Array) -> tuple[Array, Array, Array]:
        """At each curve's own points: values, variances, and 1 inside the domain, which fades to 0 just beyond."""
        points = points % 1 if self.periodic else points
        left, along = bracket(self.table, points)
        left = left + len(self.table) * np.arange(len(self))[:, None]
        flat = self.values.ravel(), self.variance.ravel()
        values, variance = (own[left] * (1 - along) + own[left + 1] * along for own in flat)
        return values, variance, np.broadcast_to(np.clip(1 + 100 * np.minimum(points, 1 - points), 0, 1), left.shape)

    def known_at(self, points: Array) -> Array:
        """The values, drawn towards zero where they are little better than a guess."""
        values, variance, _ = self.at(points)
        return values / (1 + variance)
