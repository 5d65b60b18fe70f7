"""Where a basis puts its knots, and how its penalty is weighted, when points are unevenly spaced."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array


def is_even(points: Array) -> bool:
    """Whether sorted points are evenly spaced, as far as a basis can tell: months and rounded labels count."""
    even = np.linspace(points[0], points[-1], len(points))
    return bool(np.abs(points - even).max() <= 0.1 * (even[1] - even[0]))


@dataclass(frozen=True, eq=False)
class Spacing:
    """The sorted, distinct points of all curves together, of which one curve has up to `per_curve`."""

    points: Array
    per_curve: int

    @property
    def _pooled(self) -> float:
        """How many of the points there are for each of one curve's."""
        return max(len(self.points) / self.per_curve, 1)

    @cached_property
    def steps(self) -> Array:
        """One curve's step, between each pair of points.

        It counts as no shorter than the steps on one side of it. So points that are close by chance, or because
        subjects came a day early or late, do not make a dense stretch.
        """
        points, own = self.points, np.diff(self.points)
        window = int(min(max(np.ceil(self._pooled - 0.25), len(points) // 20), (len(own) - 1) // 2))
        if not window:
            return own
        beside, means = np.full((2, len(own)), np.inf), (points[window:] - points[:-window]) / window
        beside[0, window:], beside[1, :-window] = means[:-1], means[1:]
        return np.maximum(own, self._pooled * beside.min(axis=0))

    def graded(self, per_knot: float = 1.0) -> tuple[Array, Array]:
        """The points, with more in each long gap; and the gap or step that each new step lies in.

        From either side the new steps grow geometrically, so that a curve can turn just inside a gap instead of
        overshooting in it. With a knot at every `per_knot`-th point, it is the knots that do so.
        """
        lengths, steps = np.diff(self.points), self.steps * max(per_knot / self._pooled, 1)
        at_points = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
        left, right = at_points[:-1], at_points[1:]
        turn = np.clip((lengths + right - left) / 2, 0, lengths)
        rising, falling = np.log1p(turn / left), np.log1p((lengths - turn) / right)
        parts = np.maximum(np.floor(per_knot * (rising + falling) + 1e-6), 1).astype(int)
        owner = np.repeat(np.arange(len(parts)), parts)
        along = (np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]) * ((rising + falling) / parts)[owner]
        from_right = lengths[owner] - right[owner] * np.expm1((rising + falling)[owner] - along)
        offsets = np.where(along <= rising[owner], left[owner] * np.expm1(along), from_right)
        return np.r_[self.points[owner] + offsets, self.points[-1]], owner

    def breaks(self, intervals: int) -> Array:
        """Breakpoints with about equal numbers of the graded points between them, and one at each edge of a gap.

        A function that only just reaches the data would follow their noise, and carry it far into the gap.
        """
        graded, owner = self.graded(max((len(self.points) - 1) / intervals, 1))
        if intervals == len(graded) - 3:  # as many cubics as points: the not-a-knot spline
            return np.delete(graded, [1, -2])
        parts, step = np.bincount(owner), len(owner) / intervals
        ends, long = np.cumsum(parts), parts > 2 * step
        edges = np.unique(np.r_[ends[long] - parts[long], ends[long]])
        numbers, first = np.unique(np.round(edges / step + 1e-6), return_index=True)
        inner = (numbers > 0) & (numbers < intervals)
        places = np.interp(
            np.arange(intervals + 1), np.r_[0, numbers[inner], intervals], np.r_[0, edges[first[inner]], len(owner)]
        )
        return np.interp(places, np.arange(len(graded)), graded)

    def weights(self, breaks: Array, power: float) -> Array:
        """Between neighbouring `breaks`: the harmonic mean of hᵖ, with h one curve's graded step over its mean step."""
        graded, owner = self.graded()
        parts = np.bincount(owner)[owner]
        steps = np.where(parts > 1, np.diff(graded), self.steps[owner])
        softness = (steps / (self._pooled * np.diff(self.points).mean())) ** -power
        edges = np.union1d(breaks, graded[1:-1])
        middles = (edges[1:] + edges[:-1]) / 2
        by_piece = np.diff(edges) * softness[np.searchsorted(graded[1:-1], middles)]
        return np.diff(breaks) / np.bincount(np.searchsorted(breaks[1:-1], middles), by_piece)
