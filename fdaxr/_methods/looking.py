"""What can be said of curves without a model: how central each is, and which are odd."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .._core.arrays import Array, Block
from .._core.depth import band_depth
from .._core.joining import joined
from .._core.outlying import outlyingness
from .._curves import checks
from .._curves.curves import Curves, cross
from .._curves.sample import Sample

CUTOFF = 2.8
LEAST_CURVES = 5
_GRID = 101


def on_one_grid(sample: Sample) -> Block:
    """The values as they are, if the curves share their points fairly well; and otherwise with their dots joined."""
    sample = sample.gridded()
    block, filled = sample.whole, np.count_nonzero(sample.counts)
    if block.common:
        used = block.seen.any(axis=0)
        if 4 * sample.counts.sum() >= filled * used.sum():
            return block if used.all() else Block(block.points[used], block.values[:, used])
    points, size = np.broadcast_to(block.points, block.values.shape)[block.seen], sample.counts.max()
    grid = np.unique(np.quantile(points, np.linspace(0, 1, max(_GRID, size))))
    return Block(grid, joined(block, grid))


def _read(da: xr.DataArray, dim: Hashable, least: int, purpose: str) -> Curves:
    curves = cross(da, dim).in_memory(purpose)
    curves.require(curves=least, purpose=purpose, points=1)
    return curves


def depth(da: xr.DataArray, dim: Hashable = None) -> xr.DataArray:
    """How central each curve is: its modified band depth (López-Pintado and Romo, 2009).

    It is the share of all pairs of curves that have the curve between them, averaged over its points. The deepest
    curve is a median. Curves with points of their own have their dots joined first.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.

    Returns
    -------
    DataArray
        Over the curves: near 0 for one that is always outermost, and about 0.5 for one in the middle.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.datasets.canadian_weather().temperature.fda.depth("day").idxmin().item()
    'Resolute'
    """
    curves = _read(da, dim, 2, "depth")
    values = band_depth(on_one_grid(curves.sample).values)
    return curves.layout.wrap(values, name="depth", attrs={"long_name": "modified band depth"})


def odd_scores(sample: Sample, grid: Block) -> tuple[Array, Array]:
    return outlyingness(grid.values, grid.points, sample.counts, sample.order[sample.counts[sample.order] > 0])


def outliers(da: xr.DataArray, dim: Hashable = None, *, cutoff: float = CUTOFF) -> xr.Dataset:
    """Flag the curves that are odd in level or in shape.

    A curve is odd in level if it lies far above or below the others on average, and odd in shape if it departs from
    them in any other way: another trend, a wiggle, a spike, more noise. Both allow for skewed values.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    cutoff
        The score beyond which a curve is flagged. The default flags about 1% of ordinary curves.

    Returns
    -------
    Dataset
        Over the curves: the flags ``level``, ``shape`` and ``outlier``, which is either; and ``level_score`` and
        ``shape_score``, which are about standard normal for ordinary curves. A low curve has a negative level score.
        A curve with fewer than four values has no shape score.

    Examples
    --------
    >>> import fdaxr
    >>> height = fdaxr.datasets.growth().height
    >>> height.loc["F01"] += 40
    >>> height.fda.outliers("age").level_score.idxmax().item()
    'F01'
    """
    cutoff, curves = checks.number("cutoff", cutoff, positive=True), _read(da, dim, LEAST_CURVES, "outliers")
    level, shape = odd_scores(curves.sample, on_one_grid(curves.sample))
    parts = {
        "outlier": ((np.abs(level) > cutoff) | (shape > cutoff), "odd in level or in shape"),
        "level": (np.abs(level) > cutoff, "odd in level"),
        "shape": (shape > cutoff, "odd in shape"),
        "level_score": (level, "score of the level"),
        "shape_score": (shape, "score of the shape"),
    }
    if clashes := [name for name in parts if name in curves.layout.names]:
        raise ValueError(f"outliers has its own {checks.some(clashes)}. Rename the data's coordinate of that name.")
    found = {name: curves.layout.wrap(values, attrs={"long_name": text}) for name, (values, text) in parts.items()}
    return xr.Dataset(found, attrs={"cutoff": cutoff})
