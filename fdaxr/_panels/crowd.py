"""All curves faintly behind the chosen one, coloured by a coordinate."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array

from .._core.arrays import Array
from .._curves.axis import is_ordered
from .._curves.curves import Curves
from .._curves.labels import index_of
from .._curves.variables import per_curve
from .._plots import panes
from .._plots.marks import GREY, INK, PALETTE, ColorScale, Lines, Mark, Pane, Points, place, spread
from . import controls
from .controls import Control

_MOST, _POINTS = 400, 60_000  # curves, and points of them all


class Crowd:
    def __init__(self, curves: Curves) -> None:
        self._curves, self.rows = curves, spread(curves.layout.size, _MOST)
        self._shown: tuple[Hashable, list[Mark], ColorScale | None] | None = None

    @cached_property
    def _coordinates(self) -> dict[Hashable, Array]:
        """Those that can colour the curves: numbers, dates, and labels with no more levels than there are colours."""
        layout, found = self._curves.layout, {}
        for name, own in layout.coords.items():
            if (
                own.ndim
                and not own.chunks
                and not isinstance(index_of(layout.data, name) if name in layout.dims else None, pd.MultiIndex)
            ):
                values = per_curve(layout, own, str(name))
                levels = len(pd.unique(values[~pd.isna(values)]))
                if levels > 1 and (is_ordered(own) or levels <= len(PALETTE)):
                    found[name] = values
        return found

    def menu(self) -> Control:
        """It opens on the first coordinate that holds groups."""
        layout = self._curves.layout
        control = controls.menu("colour by", [("nothing", ""), *((str(name), name) for name in self._coordinates)])
        groups = (name for name in self._coordinates if not is_ordered(layout.coords[name]) and name not in layout.dims)
        control.value = next(groups, "")
        controls.visible(control, bool(self._coordinates))
        return control

    def colors(self, name: Hashable, rows: Array) -> tuple[Array, list[Mark], ColorScale | None]:
        """A colour for each row, and what explains them: the entries of a legend, or a scale."""
        grey = to_rgba_array(GREY)
        if name == "":
            return grey.repeat(len(rows), axis=0), [], None
        coordinate, values = self._curves.layout.coords[name], self._coordinates[name]
        if not is_ordered(coordinate):
            codes, levels = pd.factorize(pd.Series(values, dtype=object).map(str, na_action="ignore"), sort=True)
            nothing = np.array([np.nan])
            entries = [Lines(nothing, nothing, color=PALETTE[k], label=own, still=True) for k, own in enumerate(levels)]
            return np.vstack([to_rgba_array(list(PALETTE)), grey])[codes[rows]], list(entries), None
        shades, scale = place(xr.DataArray(values, name=name, attrs=coordinate.attrs))
        colors = ColorScale(scale.label, float(np.nanmin(shades)), float(np.nanmax(shades)), dates=scale.dates)
        own = colormaps[colors.cmap]((shades[rows] - colors.low) / (colors.high - colors.low))
        return np.where(np.isnan(shades[rows, None]), grey, own), [], colors

    @cached_property
    def _seen(self) -> tuple[Array, Array]:
        x, y = panes.observed(self._curves, self.rows)
        columns = spread(x.shape[1], _POINTS // len(x))
        return x[:, columns], y[:, columns]

    def behind(self, pane: Pane, name: Hashable) -> Pane:
        """The pane of one curve, with the others' data behind it. Its own data no longer stay while it is browsed."""
        layout = self._curves.layout
        if layout.size == 1:
            return replace(pane, role="curves")
        # In ink, since the colours stand for groups.
        front = [
            replace(mark, still=False, color=INK, alpha=0.45 if isinstance(mark, Points) else mark.alpha)
            for mark in pane.marks
        ]
        if self._shown is None or self._shown[0] != name:
            colors, entries, scale = self.colors(name, self.rows)
            alpha = float(np.clip(1.6 / np.sqrt(len(self.rows)), 0.12, 0.3))
            lines = Lines(
                *self._seen,
                0.6,
                color=colors,
                alpha=alpha,
                still=True,
                rows=self.rows,
                names=lambda at: layout.title(self.rows[at]),
            )
            self._shown = name, [lines, *entries], scale
        title = (
            pane.title
            if len(self.rows) == layout.size
            else f"{pane.title}, before {len(self.rows)} of {layout.size:,} curves"
        )
        return replace(pane, title=title, marks=[*self._shown[1], *front], colors=self._shown[2], role="curves")
