"""A figure of one large pane and some small ones, which redraws only what changed. pyplot never sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .._core.arrays import Array
from .._plots.marks import ColorScale, Pane
from . import limits
from .png import Picture
from .stage import Cell, Frame, Stage, first_change, paper

_STYLED = ("axes.", "xtick.", "ytick.", "legend.", "lines.", "patch.", "grid.", "text.", "contour.", "figure.", "date.")
# The user's style would not fit the layout. Their fonts stay, since their labels may need them.
_STYLE: dict[Any, Any] = {key: value for key, value in rcParamsDefault.items() if key.startswith(_STYLED)}
_STYLE |= {"font.size": 7.5, "axes.formatter.limits": (-2, 5), "axes.titley": 1.0, "axes.titlepad": 5}
_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "axes.labelpad": 2, "legend.handlelength": 1.3}
_STYLE |= {"xtick.major.pad": 2, "ytick.major.pad": 2, "path.simplify_threshold": 0.3, "path.simplify": True}
_DARK = dict.fromkeys(["text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"], "#DDDDDD")
_DARK |= dict.fromkeys(["axes.facecolor", "figure.facecolor"], "#111111")
_STAGES = 6  # that are kept, with a few MB of pixels each
_NARROW = 620  # below this width the small panes go under the large one


@dataclass(frozen=True)
class Screen:
    width: int = 900  # in CSS pixels
    scale: float = 2.0  # device pixels for each
    dark: bool = False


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


class Plot:
    """One pane in its cell. It keeps its last few stages, since people go back and forth between what they compare."""

    def __init__(self, canvas: Canvas, cell: Cell) -> None:
        self._canvas, self.cell = canvas, cell
        scale = canvas.screen.scale
        ends = np.round(scale * np.array([cell.top, cell.top + cell.height, cell.left, cell.left + cell.width]))
        self.region = slice(*map(int, ends[:2])), slice(*map(int, ends[2:]))
        self.pane: Pane | None = None
        self._stages: list[Stage] = []  # the first is the present one
        self._zoom: Frame | None = None
        self._held: Frame | None = None
        self._drawn: Frame | None = None

    @property
    def ax(self) -> Axes:
        return self._stages[0].ax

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

    def _stage_for(self, pane: Pane, colors: ColorScale | None) -> Stage:
        """It becomes the present one."""
        stages = self._stages
        suited = (own for own in stages if first_change(own.pane, pane) and limits.keeps_colors(own.colors, pane))
        stage = next(suited, None)
        if stages and stage is not stages[0]:
            stages[0].leave()
            if stage is not None:
                stage.enter()
        stage = stage or Stage(self._canvas.figure, self._canvas.style, self.cell, pane, colors)
        self._stages = [stage, *(own for own in stages if own is not stage)][:_STAGES]
        return stage

    def draw(self, pane: Pane, pixels: Array) -> bool:
        """Draw into the figure's pixels, and say whether anything has changed."""
        old = self.pane
        layer = 0 if old is None else 3 if pane is old else first_change(old, pane)
        if old is None or (old.x, old.y) != (pane.x, pane.y):
            self._held = self._zoom = None
        colors = limits.follow_colors(self._stages[0].colors if layer else None, pane.colors)
        if layer == 3 and (self._zoom or self._held, colors) == (self._drawn, self._stages[0].colors):
            return False
        self.pane = None  # a failure must not pass for this pane
        try:
            stage = self._stages[0] if layer and colors == self._stages[0].colors else self._stage_for(pane, colors)
            if layer < 3 or self._held is None:
                self._held = limits.follow(self._held if layer else None, pane, reversed(stage.backgrounds))
            stage.draw(pane, layer, self._zoom or self._held, pixels[self.region])
        except BaseException:
            for own in self._stages[:1]:
                own.leave()
            self._stages = []
            raise
        self.pane, self._drawn = pane, self._zoom or self._held
        return True


class Canvas:
    def __init__(self, panes: int, screen: Screen) -> None:
        self.screen = screen
        self.style: dict[Any, Any] = _STYLE | (_DARK if screen.dark else {})
        layout = cells(screen.width, panes)
        self.size = screen.width, max(cell.top + cell.height for cell in layout)
        with rc_context(self.style):
            self.figure = Figure(figsize=(self.size[0] / 100, self.size[1] / 100), dpi=100 * screen.scale)
        self.agg = FigureCanvasAgg(self.figure)
        self.plots = [Plot(self, cell) for cell in layout]
        # A long label may reach into another cell, so the picture is put together apart from the figure's pixels.
        self._picture = Picture(*self._pixels.shape[:2])
        self._picture.pixels[:] = paper(self.figure)

    @property
    def _pixels(self) -> Array:
        return np.asarray(self.agg.get_renderer().buffer_rgba())

    def draw(self, panes: Sequence[Pane]) -> bytes:
        pixels = self._pixels
        with rc_context({key: self.style[key] for key in self.style if key.startswith(("lines.", "path.", "text."))}):
            for plot, pane in zip(self.plots, panes, strict=True):
                if plot.draw(pane, pixels):
                    self._picture.pixels[plot.region] = pixels[plot.region]
        return self._picture.png()

    def display(self, x: float, y: float) -> Array:
        """Fractions of the picture, from its top left, as matplotlib's pixels."""
        return np.array([x, 1 - y]) * self.figure.bbox.size

    def at(self, x: float, y: float) -> Plot | None:
        inside = (plot for plot in self.plots if plot.pane and plot.ax.bbox.padded(4).contains(*self.display(x, y)))
        return next(inside, None)

    def close(self) -> None:
        self.__dict__.clear()
