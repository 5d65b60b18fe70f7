"""A figure that redraws only what changed, and hands back PNG bytes. pyplot never sees it."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._core.arrays import Array
from .._plots.draw import decorate, draw_mark
from .._plots.marks import ColorScale, Image, Lines, Mark, Pane, Points

WIDTH = 900  # in CSS pixels; twice as many are drawn, for dense screens
ROW_HEIGHT = 280
_STYLED = ("axes.", "xtick.", "ytick.", "legend.", "lines.", "patch.", "grid.", "text.", "contour.", "figure.", "date.")
# The user's style would not fit the layout. Their fonts stay, since their labels may need them.
_STYLE: dict[Any, Any] = {key: value for key, value in rcParamsDefault.items() if key.startswith(_STYLED)}
_STYLE |= {"font.size": 8, "axes.formatter.limits": (-3, 5)}


def _equal(a: Mark, b: Mark) -> bool:
    def same(x: object, y: object) -> bool:
        return np.array_equal(x, np.asarray(y), equal_nan=True) if isinstance(x, np.ndarray) else bool(x == y)

    return type(a) is type(b) and all(same(getattr(a, f.name), getattr(b, f.name)) for f in fields(a))


def _same_background(old: Pane, new: Pane) -> bool:
    before, now = ([mark for mark in pane.marks if mark.still] for pane in (old, new))
    texts = [(pane.title, pane.x, pane.y, [mark.label for mark in pane.marks if mark.label]) for pane in (old, new)]
    return texts[0] == texts[1] and len(before) == len(now) and all(map(_equal, before, now))


def png(pixels: Array) -> bytes:
    """Encode RGBA pixels. A plot is mostly flat colour, so filtering the rows, as Pillow does, is time lost."""
    height, width, _ = pixels.shape
    lines = np.zeros((height, 4 * width + 1), np.uint8)
    lines[:, 1:] = pixels.reshape(height, -1)
    chunks = [(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)), (b"IDAT", zlib.compress(lines.data, 1))]
    framed = (
        struct.pack(">I", len(body)) + tag + body + struct.pack(">I", zlib.crc32(tag + body))
        for tag, body in [*chunks, (b"IEND", b"")]
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


class Canvas:
    def __init__(self, panes: int) -> None:
        self.columns, self.rows = (2, 2) if panes == 4 else (panes, 1)
        self.height = ROW_HEIGHT if self.rows == 1 else 440
        self.figure = Figure(figsize=(WIDTH / 100, self.height / 100), dpi=200, facecolor="white")
        self.figure.set_layout_engine("none")
        self._agg = FigureCanvasAgg(self.figure)
        self._shown: Sequence[Pane] = ()
        self._axes: list[Axes] = []
        self._moving: list[tuple[Axes, Artist]] = []
        self._background: object = None

    def draw(self, panes: Sequence[Pane], hold: bool) -> bytes:
        """With `hold` the axes and colour scales stay, unless the picture would leave them altogether."""
        with rc_context(_STYLE):
            if hold and self._shown and all(map(self._fits, self._axes, self._shown, panes)):
                for _, artist in self._moving:
                    artist.remove()
                self._add_moving(panes, [pane.colors for pane in self._shown])
            else:
                self._rebuild(panes)
            self._agg.restore_region(self._background)
            for ax, artist in self._moving:
                ax.draw_artist(artist)
        return png(np.asarray(self._agg.buffer_rgba()))

    @staticmethod
    def _fits(ax: Axes, old: Pane, new: Pane) -> bool:
        for mark in new.marks:
            if isinstance(mark, Lines | Points | Image) and not mark.still:
                values = mark.z if isinstance(mark, Image) else mark.y
                low, high = (
                    (old.colors.low, old.colors.high) if isinstance(mark, Image) and old.colors else ax.get_ylim()
                )
                if np.mean((values < low) | (values > high)) > 0.5:
                    return False
        return _same_background(old, new)

    def _add_moving(self, panes: Sequence[Pane], colors: Sequence[ColorScale | None]) -> None:
        self._moving = []
        for ax, pane, scale in zip(self._axes, panes, colors, strict=True):
            self._moving += [
                (ax, artist) for mark in pane.marks if not mark.still for artist in draw_mark(ax, mark, scale)
            ]

    def _rebuild(self, panes: Sequence[Pane]) -> None:
        self._shown, self._axes = (), []
        self.figure.clear()
        wide, high = WIDTH / self.columns, self.height / self.rows

        def add(left: float, bottom: float, width: float) -> Axes:
            return self.figure.add_axes((left / WIDTH, bottom / self.height, width / WIDTH, (high - 70) / self.height))

        bars = []
        for index, pane in enumerate(panes):
            left, bottom = index % self.columns * wide + 60, (self.rows - 1 - index // self.columns) * high + 42
            room = wide - 70 - (70 if pane.colors else 0)
            ax = add(left, bottom, room)
            ax.margins(0.03, 0.1)
            for mark in pane.marks:
                if mark.still:
                    draw_mark(ax, mark, pane.colors)
            self._axes.append(ax)
            bars.append(add(left + room + 5, bottom, 8) if pane.colors else None)
        self._add_moving(panes, [pane.colors for pane in panes])
        for ax, pane, bar in zip(self._axes, panes, bars, strict=True):
            decorate(ax, pane, bar)
        for ax in self._axes:
            ax.autoscale_view()
            ax.set_autoscale_on(False)
        for _, artist in self._moving:
            artist.set_visible(False)
        self._agg.draw()
        self._background = self._agg.copy_from_bbox(self.figure.bbox)
        for _, artist in self._moving:
            artist.set_visible(True)
        self._shown = panes

    def close(self) -> None:
        self.__dict__.clear()
