"""Colours for curves, from a label or a number that each has."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.dates import num2date

from .._core.arrays import Array
from .._curves.axis import Axis, is_ordered
from .._curves.checks import brief, some
from .._curves.labels import Layout, index_of
from .._curves.variables import is_missing, per_curve
from .marks import GREY, PALETTE, ColorScale, Lines, Mark, position

MOST_LEVELS = 12  # that a legend lists
_MORE = ("#332288", "#88CC44", "#882255", "#999933", "#44AA99", "#8C564B")


@dataclass(frozen=True, eq=False)
class Hue:
    """Groups, with a code for each curve; or a number for each, with a scale. Missing ones are −1 or NaN."""

    name: str
    keys: Array
    levels: tuple[str, ...] = ()
    scale: ColorScale | None = None

    @classmethod
    def of(cls, layout: Layout, hue: Hashable | xr.DataArray) -> Hue:
        """A number with a few values that recur, such as a dose, counts as groups."""
        if not isinstance(hue, xr.DataArray):
            if not isinstance(hue, Hashable) or hue not in layout.names:
                raise ValueError(
                    f"hue={brief(hue)} is not a coordinate with one value for each curve. "
                    f"Available: {some(sorted(layout.names, key=str), 10) or 'none'}."
                )
            hue = layout.data[hue]
        name, values = "hue" if hue.name is None else str(hue.name), per_curve(layout, hue, "hue")
        categories = getattr(hue.dtype, "categories", None)
        if categories is None and is_ordered(hue):
            axis = Axis.of(hue, name)
            numbers = xr.DataArray(axis.encode(hue, "hue"), hue.coords, hue.dims)
            points = per_curve(layout, numbers, "hue")
            codes, found = pd.factorize(points, sort=True)
            if len(found) <= min(len(PALETTE), len(codes) / 2):
                return cls(name, codes, tuple(f"{name} {axis.show(own)}" for own in found))
            shades, scale = position(axis, points)
            low, high = float(np.nanmin(shades)), float(np.nanmax(shades))
            return cls(name, shades, scale=ColorScale(scale.label, low, high + (high == low), dates=scale.dates))
        codes, found = pd.factorize(np.where(is_missing(values), np.nan, values.astype(object)))
        order = sorted(found, key=str) if categories is None else [own for own in categories if own in set(found)]
        names = [f"{name} {own}" if isinstance(own, bool | np.bool_) else str(own) for own in order]
        ranks = pd.Index(order, dtype=object, tupleize_cols=False).get_indexer(found)
        return cls(name, np.append(ranks, -1)[codes], tuple(names))

    @classmethod
    def none(cls, layout: Layout) -> Hue:
        return cls("", np.full(layout.size, -1))

    @property
    def listed(self) -> bool:
        """Whether it has groups, and a colour of its own for each."""
        return 0 < len(self.levels) <= MOST_LEVELS

    def color(self, level: int) -> str:
        return (*PALETTE, *_MORE)[level % MOST_LEVELS]

    def colors(self, rows: Array) -> Array:
        keys, grey = self.keys[rows], to_rgba_array(GREY)
        if self.scale is None:
            return np.where(keys[:, None] < 0, grey, to_rgba_array([*PALETTE, *_MORE])[keys % MOST_LEVELS])
        own = colormaps[self.scale.cmap]((keys - self.scale.low) / (self.scale.high - self.scale.low))
        return np.where(np.isnan(keys[:, None]), grey, own)

    def text(self, row: int) -> str:
        key = self.keys[row]
        if self.scale is None or np.isnan(key):
            return self.levels[key] if key >= 0 else "none"
        return num2date(key).strftime("%Y-%m-%d") if self.scale.dates else f"{key:.4g}"

    def legend(self) -> list[Mark]:
        nothing, levels = np.array([np.nan]), self.levels if self.listed else ()
        return [Lines(nothing, nothing, color=self.color(k), label=own, still=True) for k, own in enumerate(levels)]


def choices(layout: Layout) -> dict[Hashable, Hue]:
    """The coordinates that are worth a place in a menu: numbers, dates, and labels that a legend can list."""
    names = (
        name
        for name, own in layout.coords.items()
        if own.ndim and not own.chunks
        if not (name in layout.dims and isinstance(index_of(layout.data, name), pd.MultiIndex))
    )
    found = {name: Hue.of(layout, name) for name in names}
    return {name: own for name, own in found.items() if own.scale or (own.listed and len(own.levels) > 1)}
