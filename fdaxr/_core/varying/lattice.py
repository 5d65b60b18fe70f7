"""Smoothing within a mask of an image or volume, one axis at a time.

Along an axis, each unbroken run of locations is smoothed by penalizing its second differences (Whittaker's
smoother). All runs together form one pentadiagonal system, so time and memory are linear, and nothing outside the
mask takes part. Distances are in units of the axis's median step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Lattice:
    mask: Array
    coordinates: Sequence[Array]  # for each axis
    order: Sequence[int]  # in which the axes are smoothed

    @cached_property
    def _systems(self) -> list[tuple[Array, Array]]:
        """For each axis: the locations line by line, and the lower bands of the penalty."""
        number, systems = np.cumsum(self.mask).reshape(self.mask.shape) - 1, []
        for axis in self.order:
            along = np.argsort(self.coordinates[axis])
            if len(along) < 3:
                continue
            inside, places = (np.moveaxis(np.take(part, along, axis), axis, -1) for part in (self.mask, number))
            steps = np.diff(self.coordinates[axis][along])
            before, after = steps[:-1] / np.median(steps), steps[1:] / np.median(steps)
            stencil = np.array([1 / before, -1 / before - 1 / after, 1 / after]) / np.sqrt((before + after) / 2)
            starts = np.zeros(inside.shape, bool)
            starts[..., :-2] = inside[..., :-2] & inside[..., 1:-1] & inside[..., 2:]
            rows = np.pad(stencil, ((0, 0), (0, 2)))[:, np.nonzero(inside)[-1]] * starts[inside]
            bands = np.zeros_like(rows)
            for i in range(3):
                for j in range(i + 1):
                    bands[i - j, j:] += (rows[i] * rows[j])[: rows.shape[1] - j]
            systems.append((places[inside], bands))
        return systems

    def smoother(self, lam: float, transposed: bool = False) -> Callable[[Array], Array]:
        """A function that smooths images (c, locations in the mask). Each axis's own smoother is symmetric."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        identity = np.array([[1.0], [0], [0]])
        factors = [
            (places, cholesky_banded(identity + min(lam, 1e10) * bands, lower=True)) for places, bands in self._systems
        ]

        def smooth(images: Array) -> Array:
            images = np.array(images, float, order="C")
            for image in images:
                for places, factor in factors[::-1] if transposed else factors:
                    image[places] = cho_solve_banded(
                        (factor, True), image[places], overwrite_b=True, check_finite=False
                    )
            return images

        return smooth


def order_of_axes(coordinates: Sequence[Array], image: Array) -> list[int]:
    """In a mask the order matters a little, so it must follow from the data. The image is NaN outside the mask.

    Axes with more neighbours within the mask come first; if that ties, those along which the image changes less.
    """
    keys = []
    for axis, points in enumerate(coordinates):
        steps = np.diff(np.take(image, np.argsort(points), axis), axis=axis)
        keys.append((-np.count_nonzero(~np.isnan(steps)), np.nansum(steps**2)))
    return sorted(range(image.ndim), key=lambda axis: keys[axis])


def descend(loss: Callable[[float], float]) -> float:
    """The λ of least loss: downhill from 1 by factors of 6, then the vertex of a parabola."""
    known = {step: loss(6.0**step) for step in (0, 1)}
    while True:
        best = min(known, key=lambda step: known[step])
        missing = [step for step in (best - 1, best + 1) if step not in known]
        if not missing:
            break
        if not -4 < missing[0] < 8:
            return 6.0**best
        known[missing[0]] = loss(6.0 ** missing[0])
    low, middle, high = (known[best + step] for step in (-1, 0, 1))
    return 6.0 ** (best + (low - high) / (2 * (low + high - 2 * middle) or 1))
