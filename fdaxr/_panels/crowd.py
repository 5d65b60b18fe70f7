"""All curves faintly behind the chosen one, coloured by a coordinate."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._core.arrays import Array
from .._curves.axis import is_ordered
from .._curves.curves import Curves
from .._plots import panes
from .._plots.hues import Hue, choices
from .._plots.marks import INK, ColorScale, Lines, Mark, Pane, Points, spread
from . import controls
from .controls import Control

_MOST, _POINTS = 400, 60_000  # curves, and points of them all


class Crowd:
    def __init__(self, curves: Curves) -> None:
        self._curves, self.rows = curves, spread(curves.layout.size, _MOST)
        self._none = Hue.none(curves.layout)
        self._shown: tuple[Hashable, list[Mark], ColorScale | None] | None = None

    @cached_property
    def _hues(self) -> dict[Hashable, Hue]:
        return choices(self._curves.layout)

    def menu(self) -> Control:
        """It opens on the first coordinate that holds groups."""
        layout = self._curves.layout
        control = controls.menu("colour by", [("nothing", ""), *((str(name), name) for name in self._hues)])
        groups = (name for name in self._hues if not is_ordered(layout.coords[name]) and name not in layout.dims)
        control.value = next(groups, "")
        controls.visible(control, bool(self._hues))
        return control

    def hue(self, name: Hashable) -> Hue:
        return self._none if name == "" else self._hues[name]

    def colors(self, name: Hashable, rows: Array) -> tuple[Array, list[Mark], ColorScale | None]:
        """A colour for each row, and what explains them: the entries of a legend, or a scale."""
        hue = self.hue(name)
        return hue.colors(rows), hue.legend(), hue.scale

    @cached_property
    def _seen(self) -> tuple[Array, Array]:
        x, y = panes.observed(self._curves, self.rows)
        seen = ~np.isnan(y)
        if np.isin(y[seen], (0, 1)).all():  # lines between 0 and 1 would only fill the pane
            from scipy.ndimage import gaussian_filter1d

            total, mass = gaussian_filter1d(np.array([np.nan_to_num(y), seen]), max(y.shape[1] / 15, 1))
            y = total / np.where(seen, mass, np.nan)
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
