"""The axes of one pane, with the pixels under each layer of its marks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, MaxNLocator

from .._core.arrays import Array
from .._plots.axes import literal
from .._plots.draw import decorate
from .._plots.marks import ColorScale, Mark, Pane
from .artists import Layer, equal
from .limits import Range

Frame = tuple[Range, Range]

_TITLE = 22  # pixels above the axes
_FRAMES = 3  # whose backgrounds are kept


@dataclass(frozen=True)
class Cell:
    """In CSS pixels, from the top left."""

    left: int
    top: int
    width: int
    height: int


def _layers(pane: Pane) -> list[list[Mark]]:
    """The marks that stay, those that follow the fit, and the cursors."""
    return [[mark for mark in pane.marks if (0 if mark.still else 1 + mark.cursor) == layer] for layer in range(3)]


def first_change(old: Pane, new: Pane) -> int:
    """The lowest layer that differs, or 3."""
    texts = [(pane.x, pane.y, pane.equal, [mark.label for mark in pane.marks if mark.label]) for pane in (old, new)]
    if texts[0] != texts[1]:
        return 0
    for layer, (before, now) in enumerate(zip(_layers(old), _layers(new), strict=True)):
        if len(before) != len(now) or not all(map(equal, before, now)):
            return layer
    return 3 if old.title == new.title else 2


def _short(text: str, pixels: float) -> str:
    text, most = text.replace("\n", " "), int(pixels / 5.6)  # there is room for one line
    return text if len(text) <= most else text[: most - 1] + "…"


def paper(figure: Figure) -> Array:
    return np.round(255 * np.array(figure.get_facecolor())).astype(np.uint8)


class Stage:
    """It serves all panes that have the same labels, colour scale and still marks."""

    def __init__(
        self, figure: Figure, style: dict[Any, Any], cell: Cell, pane: Pane, colors: ColorScale | None
    ) -> None:
        self._figure, self._style, self._cell = figure, style, cell
        self.pane, self.colors = pane, colors
        self.backgrounds: dict[Frame, Array] = {}  # the last is the present one
        self._under_cursors: Array | None = None
        self._title: str | None = None  # as it is drawn
        with rc_context(style):
            self._build(pane, colors)

    @property
    def ax(self) -> Axes:
        return self._axes[0]

    def _add_axes(self, left: float, width: float) -> Axes:
        cell, (wide, high) = self._cell, 100 * self._figure.get_size_inches()
        box = (
            (cell.left + left) / wide,
            1 - (cell.top + cell.height - 36) / high,
            width / wide,
            (cell.height - 36 - _TITLE) / high,
        )
        return self._figure.add_axes(box)

    def _fill(self, pane: Pane) -> None:
        for layer, marks in zip(self._layers, _layers(pane), strict=True):
            layer.show(marks)

    def _build(self, pane: Pane, colors: ColorScale | None) -> None:
        room = self._cell.width - 66 - 62 * bool(colors)
        self._axes = [self._add_axes(56, room), *([self._add_axes(56 + room + 5, 7)] if colors else [])]
        self._layers = [Layer(self.ax, colors) for _ in range(3)]
        self.ax.set_autoscale_on(False)
        if pane.equal:
            self.ax.set_aspect("equal")
        self._fill(pane)
        shortened = replace(pane, colors=colors and replace(colors, label=_short(colors.label, self._cell.height - 30)))
        shortened = replace(shortened, y=replace(pane.y, label=_short(pane.y.label, self._cell.height - 20)))
        decorate(self.ax, shortened, self._axes[1] if colors else None)
        # Each tick costs a millisecond or two, and so does finding a place for a label beside them.
        for axis, length in ((self.ax.xaxis, room), (self.ax.yaxis, self._cell.height - 36 - _TITLE)):
            if type(axis.get_major_locator()) is AutoLocator:
                axis.set_major_locator(MaxNLocator(int(np.clip(length // 55, 3, 6)), steps=[1, 2, 5, 10]))
        if not pane.equal:
            self.ax.xaxis.set_label_coords(0.5, -20 / (self._cell.height - 36 - _TITLE))
            self.ax.yaxis.set_label_coords(-41 / room, 0.5)

    def leave(self) -> None:
        for ax in self._axes[::-1]:
            self._figure.delaxes(ax)

    def enter(self) -> None:
        for ax in self._axes:
            self._figure.add_axes(ax)
        self._under_cursors = self._title = None

    def _background(self, frame: Frame, own: Array) -> Array:
        """The pixels of the axes and the still marks, within these limits."""
        if frame != next(reversed(self.backgrounds), None):
            self.ax.set(xlim=frame[0], ylim=frame[1])
            self.ax.apply_aspect()
            self._under_cursors = self._title = None
        if frame not in self.backgrounds:
            moving = [*self._layers[1].artists, *self._layers[2].artists, self.ax.title]
            own.view(np.uint32)[:] = paper(self._figure).view(np.uint32)
            for artist in moving:
                artist.set_visible(False)
            with rc_context(self._style):
                for ax in self._axes:
                    ax.draw(self._figure.canvas.get_renderer())  # type: ignore[attr-defined]
            for artist in moving:
                artist.set_visible(True)
            self.backgrounds = dict([*self.backgrounds.items(), (frame, own.copy())][-_FRAMES:])
        self.backgrounds[frame] = self.backgrounds.pop(frame)
        return self.backgrounds[frame]

    def draw(self, pane: Pane, layer: int, frame: Frame, own: Array) -> None:
        """Into the pixels of its cell, from the lowest `layer` that has changed."""
        self._fill(pane)
        background = self._background(frame, own)
        # Axes in true proportion may start lower than their room does, and the title comes down with them.
        top = round(self._figure.bbox.height - self.ax.bbox.y1 - self._figure.dpi / 100 * self._cell.top) - 2
        if layer >= 2 and self._under_cursors is not None:
            own[top:] = self._under_cursors[top:]
        else:
            own[top:] = background[top:]
            for artist in self._layers[1].artists:
                self.ax.draw_artist(artist)
            self._under_cursors = own.copy() if self._layers[2].artists else None
        for artist in self._layers[2].artists:
            self.ax.draw_artist(artist)
        if pane.title != self._title:
            own[:top], self._title = background[:top], pane.title
            self.ax.title.set_text(_short(pane.title, self._cell.width - 60))
            literal(self.ax.title)
            self.ax.draw_artist(self.ax.title)
        self.pane = pane
