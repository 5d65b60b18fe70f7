"""A figure of one large pane and some small ones, which redraws only what changed. pyplot never sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, MaxNLocator

from .._core.arrays import Array
from .._plots.axes import literal
from .._plots.draw import decorate
from .._plots.marks import ColorScale, Mark, Pane
from . import limits
from .artists import Layer, equal
from .limits import Range
from .png import Encoder

_STYLED = ("axes.", "xtick.", "ytick.", "legend.", "lines.", "patch.", "grid.", "text.", "contour.", "figure.", "date.")
# The user's style would not fit the layout. Their fonts stay, since their labels may need them.
_STYLE: dict[Any, Any] = {key: value for key, value in rcParamsDefault.items() if key.startswith(_STYLED)}
_STYLE |= {"font.size": 7.5, "axes.formatter.limits": (-2, 5), "axes.titley": 1.0, "axes.titlepad": 5}
_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.labelpad": 2, "legend.handlelength": 1.3}
_STYLE |= {"xtick.major.pad": 2, "ytick.major.pad": 2, "path.simplify_threshold": 0.3, "path.simplify": True}
_DARK = dict.fromkeys(["text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], "#DDDDDD")
_DARK |= dict.fromkeys(["axes.facecolor", "figure.facecolor"], "#111111")
_TITLE = 22  # pixels above the axes
_NARROW = 620  # below this width the small panes go under the large one


@dataclass(frozen=True)
class Screen:
    width: int = 900  # in CSS pixels
    scale: float = 2.0  # device pixels for each
    dark: bool = False


@dataclass(frozen=True)
class Cell:
    """In CSS pixels, from the top left."""

    left: int
    top: int
    width: int
    height: int


def cells(width: int, count: int) -> list[Cell]:
    small = max(count - 1, 1)
    if width < _NARROW:
        across, high = min(small, 2), round(0.7 * width)
        each = width // across
        return [
            Cell(0, 0, width, high),
            *(Cell(k % across * each, high + k // across * 190, each, 190) for k in range(count - 1)),
        ]
    side, each = round(np.clip(0.36 * width, 250, 440)), max(round(np.clip(0.45 * width, 360, 540)) // small, 160)
    return [
        Cell(0, 0, width - side, each * small),
        *(Cell(width - side, k * each, side, each) for k in range(count - 1)),
    ]


def _layers(pane: Pane) -> list[list[Mark]]:
    """The marks that stay, those that follow the fit, and the cursors."""
    return [[mark for mark in pane.marks if (0 if mark.still else 1 + mark.cursor) == layer] for layer in range(3)]


def _first_change(old: Pane, new: Pane) -> int:
    """The lowest layer that differs, or 3."""
    texts = [(pane.x, pane.y, pane.equal, [mark.label for mark in pane.marks if mark.label]) for pane in (old, new)]
    if texts[0] != texts[1]:
        return 0
    for layer, (before, now) in enumerate(zip(_layers(old), _layers(new), strict=True)):
        if len(before) != len(now) or not all(map(equal, before, now)):
            return layer
    return 3 if old.title == new.title else 2


class Plot:
    """One pane in its cell. It keeps the pixels under each layer."""

    def __init__(self, canvas: Canvas, cell: Cell) -> None:
        self._canvas, self.cell = canvas, cell
        scale = canvas.screen.scale
        ends = np.round(scale * np.array([cell.top, cell.top + cell.height, cell.left, cell.left + cell.width]))
        self.region = slice(*map(int, ends[:2])), slice(*map(int, ends[2:]))
        self._top = round(scale * _TITLE) - 2  # rows of the title
        self.pane: Pane | None = None
        self._zoom: tuple[Range, Range] | None = None
        self._axes: list[Axes] = []
        self._held: tuple[Range, Range] | None = None
        self._frame: tuple[tuple[Range, Range] | None, ColorScale | None] = None, None
        self._layers: list[Layer] = []
        self._title: str | None = None  # as it is drawn
        self._under: dict[int, Array] = {}

    @property
    def ax(self) -> Axes:
        return self._axes[0]

    def zoom_to(self, start: Array, end: Array) -> None:
        """To a rectangle in matplotlib's pixels. One that is nearly flat leaves that direction as it is."""
        box, held = self.ax.bbox, (self.ax.get_xlim(), self.ax.get_ylim())
        corners = np.clip(np.sort([start, end], axis=0), box.min, box.max)
        places, wide = (
            self.ax.transData.inverted().transform(corners),
            np.ptp(corners, axis=0) > 0.08 * self.ax.figure.dpi,
        )
        fine = np.ptp(places, axis=0) > 1e-9 * np.abs(places).max(axis=0)
        across, up = ((places[0, k], places[1, k]) if wide[k] and fine[k] else held[k] for k in range(2))
        self._zoom = across, up

    def unzoom(self) -> None:
        self._zoom, self._held = None, limits.follow(None, self.pane) if self.pane else None

    def _add_axes(self, left: float, width: float) -> Axes:
        cell, (wide, high) = self.cell, self._canvas.size
        box = (
            (cell.left + left) / wide,
            1 - (cell.top + cell.height - 36) / high,
            width / wide,
            (cell.height - 36 - _TITLE) / high,
        )
        return self._canvas.figure.add_axes(box)

    def _fill(self, pane: Pane) -> None:
        for layer, marks in zip(self._layers, _layers(pane), strict=True):
            layer.show(marks)

    def _build(self, pane: Pane, colors: ColorScale | None) -> None:
        for ax in self._axes[::-1]:
            self._canvas.figure.delaxes(ax)
        room = self.cell.width - 66 - 62 * bool(colors)
        self._axes = [self._add_axes(56, room), *([self._add_axes(56 + room + 5, 7)] if colors else [])]
        self._layers = [Layer(self.ax, colors) for _ in range(3)]
        self.ax.set_autoscale_on(False)
        if pane.equal:
            self.ax.set_aspect("equal")
        self._fill(pane)
        shortened = replace(pane, colors=colors and replace(colors, label=_short(colors.label, self.cell.height - 30)))
        shortened = replace(shortened, y=replace(pane.y, label=_short(pane.y.label, self.cell.height - 20)))
        decorate(self.ax, shortened, self._axes[1] if colors else None)
        # Each tick costs a millisecond or two, and so does finding a place for a label beside them.
        for axis, length in ((self.ax.xaxis, room), (self.ax.yaxis, self.cell.height - 36 - _TITLE)):
            if type(axis.get_major_locator()) is AutoLocator:
                axis.set_major_locator(MaxNLocator(int(np.clip(length // 55, 3, 6)), steps=[1, 2, 5, 10]))
        if not pane.equal:
            self.ax.xaxis.set_label_coords(0.5, -20 / (self.cell.height - 36 - _TITLE))
            self.ax.yaxis.set_label_coords(-41 / room, 0.5)

    def draw(self, pane: Pane, pixels: Array) -> bool:
        """Draw into the figure's pixels, and say whether anything has changed."""
        old = self.pane
        layer = 0 if old is None else 3 if pane is old else _first_change(old, pane)
        if old is None or (old.x, old.y) != (pane.x, pane.y):
            self._held = self._zoom = None
        self._held = limits.follow(self._held if layer else None, pane) if layer < 3 else self._held
        frame = self._zoom or self._held, limits.follow_colors(self._frame[1] if layer else None, pane.colors)
        if layer == 3 and frame == self._frame:
            return False
        assert frame[0] is not None
        self.pane, own = None, pixels[self.region]  # a failure must not pass for this pane
        if not layer or frame[1] != self._frame[1]:
            with rc_context(self._canvas.style):
                self._build(pane, frame[1])
        else:
            self._fill(pane)
        if not layer or frame != self._frame:
            layer = 1
            self._draw_background(*frame[0], own)
        start = 2 if layer == 2 and 2 in self._under else 1
        own[self._top :] = self._under[start][self._top :]
        if start == 1:
            for artist in self._layers[1].artists:
                self.ax.draw_artist(artist)
            self._under.pop(2, None)
            if self._layers[2].artists:
                self._under[2] = own.copy()
        for artist in self._layers[2].artists:
            self.ax.draw_artist(artist)
        if pane.title != self._title:
            own[: self._top], self._title = self._under[1][: self._top], pane.title
            self.ax.title.set_text(_short(pane.title, self.cell.width - 60))
            literal(self.ax.title)
            self.ax.draw_artist(self.ax.title)
        self.pane, self._frame = pane, frame
        return True

    def _draw_background(self, across: Range, up: Range, own: Array) -> None:
        moving = [*self._layers[1].artists, *self._layers[2].artists, self.ax.title]
        own[:] = self._canvas.paper
        for artist in moving:
            artist.set_visible(False)
        with rc_context(self._canvas.style):
            self.ax.set(xlim=across, ylim=up)
            for ax in self._axes:
                ax.draw(self._canvas.agg.get_renderer())
        for artist in moving:
            artist.set_visible(True)
        self._under, self._title = {1: own.copy()}, None


def _short(text: str, pixels: float) -> str:
    text, most = text.replace("\n", " "), int(pixels / 5.6)  # there is room for one line
    return text if len(text) <= most else text[: most - 1] + "…"


class Canvas:
    def __init__(self, panes: int, screen: Screen) -> None:
        self.screen = screen
        self.style: dict[Any, Any] = _STYLE | (_DARK if screen.dark else {})
        layout = cells(screen.width, panes)
        self.size = screen.width, max(cell.top + cell.height for cell in layout)
        with rc_context(self.style):
            self.figure = Figure(figsize=(self.size[0] / 100, self.size[1] / 100), dpi=100 * screen.scale)
        self.agg = FigureCanvasAgg(self.figure)
        self.paper = np.round(255 * to_rgba_array(self.figure.get_facecolor())[0]).astype(np.uint8)
        self.plots = [Plot(self, cell) for cell in layout]
        # A long label may reach into another cell, so the picture is put together apart from the figure's pixels.
        self._picture = np.full(self._pixels.shape, self.paper)
        self._encode = Encoder()

    @property
    def _pixels(self) -> Array:
        return np.asarray(self.agg.get_renderer().buffer_rgba())

    def draw(self, panes: Sequence[Pane]) -> bytes:
        pixels = self._pixels
        with rc_context({key: self.style[key] for key in self.style if key.startswith(("lines.", "path.", "text."))}):
            for plot, pane in zip(self.plots, panes, strict=True):
                if plot.draw(pane, pixels):
                    self._picture[plot.region] = pixels[plot.region]
        return self._encode(self._picture)

    def display(self, x: float, y: float) -> Array:
        """Fractions of the picture, from its top left, as matplotlib's pixels."""
        return np.array([x, 1 - y]) * self.figure.bbox.size

    def at(self, x: float, y: float) -> Plot | None:
        inside = (plot for plot in self.plots if plot.pane and plot.ax.bbox.padded(4).contains(*self.display(x, y)))
        return next(inside, None)

    def close(self) -> None:
        self.__dict__.clear()
