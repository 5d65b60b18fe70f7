"""The artists of a layer of marks. Giving an artist new numbers is much quicker than making another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from .._plots.draw import draw_mark, draw_outline
from .._plots.marks import Band, ColorScale, Image, Lines, Mark, Points, Rule

_NUMBERS = ("x", "y", "lower", "upper")


def _same(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return a is b or np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
    return not isinstance(a, np.ndarray) and not isinstance(b, np.ndarray) and bool(a == b)


def equal(a: Mark, b: Mark, but: Sequence[str] = ()) -> bool:
    names = (field.name for field in fields(a) if field.compare and field.name not in but)
    return a is b or (type(a) is type(b) and all(_same(getattr(a, name), getattr(b, name)) for name in names))


def _move(artist: Any, new: Mark) -> bool:
    """Give the one artist of a mark the numbers of another that looks the same, if that can be done."""
    if isinstance(new, Band):
        if not np.isfinite(new.lower + new.upper).all():
            return False
        artist.set_verts([np.column_stack([np.append(new.x, new.x[::-1]), np.append(new.lower, new.upper[::-1])])])
    elif isinstance(new, Rule):
        artist.set_xdata([new.x] * 2) if new.y is None else artist.set_ydata([new.y] * 2)
    elif isinstance(new, Lines | Points):
        x, y = np.broadcast_arrays(np.atleast_2d(new.x), np.atleast_2d(new.y))
        if isinstance(artist, LineCollection):
            artist.set_segments(list(np.stack([x, y], axis=-1)))
        elif isinstance(artist, PathCollection):
            artist.set_offsets(np.column_stack([x.ravel(), y.ravel()]))
        elif isinstance(new, Points) or len(y) == 1:
            artist.set_data(x.ravel(), y.ravel())
        else:
            return False
    return not isinstance(new, Image)


class Layer:
    def __init__(self, ax: Axes, colors: ColorScale | None) -> None:
        self._ax, self._colors = ax, colors
        self._drawn: list[tuple[Mark, list[Artist]]] = []

    @property
    def artists(self) -> list[Artist]:
        return [artist for mark, own in self._drawn if mark.alpha for artist in own]

    def _redrawn(self, old: Mark, own: list[Any], mark: Mark) -> list[Artist]:
        """The artists of a mark, which takes the place of an old one that has its `own`."""
        turned = isinstance(mark, Rule) and isinstance(old, Rule) and (mark.y is None) != (old.y is None)
        if own and equal(old, mark):
            return own
        if isinstance(mark, Image) and own and equal(old, mark, ["z", "outline"]):
            own[0].set_array(mark.z)
            now = [own[0], *draw_outline(self._ax, mark)]
        elif len(own) == 1 and not turned and equal(old, mark, _NUMBERS) and _move(own[0], mark):
            now = own
        else:
            now = draw_mark(self._ax, mark, self._colors)
        for artist in own:
            if artist not in now:
                artist.remove()
        return now

    def show(self, marks: Sequence[Mark]) -> None:
        before, self._drawn = self._drawn, []
        for at, mark in enumerate(marks):
            old, own = before[at] if at < len(before) else (mark, [])
            self._drawn.append((mark, self._redrawn(old, own, mark)))
        for artist in (artist for _, own in before[len(marks) :] for artist in own):
            artist.remove()
