"""Smoothing within a mask of an image or volume, one axis at a time.

Along an axis, each unbroken run of locations is smoothed by penalizing its second differences (Whittaker's
smoother). Time and memory are linear, and nothing outside the mask takes part.
Distances are in units of the axis's median step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .runs import Runs, runs_of


@dataclass(frozen=True, eq=False)
class Lattice:
    mask: Array
    coordinates: Sequence[Array]  # for each axis
    order: Sequence[int]  # in which the axes are smoothed

    @cached_property
    def _systems(self) -> list[tuple[Array, Runs]]:
        """For each axis: the locations in the order of its runs, and those."""
        number, systems = np.cumsum(self.mask).reshape(self.mask.shape) - 1, []
        for axis in self.order:
            along = np.argsort(self.coordinates[axis])
            if len(along) < 3:
                continue
            inside, places = (np.moveaxis(np.take(part, along, axis), axis, -1) for part in (self.mask, number))
            runs = runs_of(inside, np.diff(self.coordinates[axis][along]))
            systems.append((places[inside][runs.order], runs))
        return systems

    def _route(self, systems: Sequence[tuple[Array, Runs]]) -> tuple[list[Array], list[Runs]]:
        """What takes images from each axis's order to the next one's, and at last back; and the axes' runs."""
        plain = np.arange(np.count_nonzero(self.mask))
        moves, now = [], plain.copy()
        for places in [*(places for places, _ in systems), plain]:
            moves.append(now[places])
            now[places] = plain
        return moves, [runs for _, runs in systems]

    @cached_property
    def _forward(self) -> tuple[list[Array], list[Runs]]:
        return self._route(self._systems)

    @cached_property
    def _backward(self) -> tuple[list[Array], list[Runs]]:
        return self._route(self._systems[::-1])

    def smoother(self, lam: float, transposed: bool = False) -> Callable[[Array], Array]:
        """A function that smooths images (c, locations in the mask). Each axis's own smoother is symmetric."""
        moves, axes = self._backward if transposed else self._forward
        smoothers = [runs.smoother(min(lam, 1e10)) for runs in axes]

        def smooth(images: Array) -> Array:
            images = np.asarray(images, float)
            for move, along_axis in zip(moves, smoothers, strict=False):
                images = along_axis(images.take(move, axis=1))
            return images.take(moves[-1], axis=1)

        return smooth


def order_of_axes(coordinates: Sequence[Array], mask: Array, image: Callable[[], Array]) -> tuple[int, ...]:
    """In a mask the order matters a little, so it must follow from the data. The image is NaN outside the mask.

    Axes with more neighbours within the mask come first; if that ties, those along which the image changes less.
    """

    def along(axis: int, values: Array) -> Array:
        return np.moveaxis(np.take(values, np.argsort(coordinates[axis]), axis), axis, 0)

    axes, inside = range(mask.ndim), [along(axis, mask) for axis in range(mask.ndim)]
    neighbours, changes = [np.count_nonzero(own[1:] & own[:-1]) for own in inside], np.zeros(mask.ndim)
    if len(set(neighbours)) < mask.ndim:
        values = image()
        changes[:] = [np.nansum(np.diff(along(axis, values), axis=0) ** 2) for axis in axes]
    return tuple(sorted(axes, key=lambda axis: (-neighbours[axis], changes[axis])))


def descend(loss: Callable[[float], float]) -> float:
    """The λ of least loss: downhill from 1 by factors of 6, then the vertex of a parabola."""
    known = {step: loss(6.0**step) for step in (0, 1)}
    while True:
        best = min(known, key=lambda step: known[step])
        missing = [step for step in (best - 1, best + 1) if step not in known]
        if not missing:
            break
        if not -10 < missing[0] < 8:  # edges far above the noise bear hardly any smoothing
            return 6.0**best
        known[missing[0]] = loss(6.0 ** missing[0])
    low, middle, high = (known[best + step] for step in (-1, 0, 1))
    return 6.0 ** (best + (low - high) / (2 * (low + high - 2 * middle) or 1))
