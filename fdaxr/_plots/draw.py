"""Draw panes with matplotlib. The axes then behave as if the user had drawn on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._core.arrays import Array
from .marks import INK, Band, ColorScale, Image, Lines, Mark, Pane, Points, Rule, Scale

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Onto: TypeAlias = "Axes | Sequence[Axes] | Array | None"
Drawn = Any  # one Axes or an array of them, by the kind of plot, as from pyplot.subplots


def _entry(text: str) -> str:
    """A label that any legend shows as it is: with no math, and not hidden by a leading underscore."""
    from matplotlib import rcParams

    return "\u200b" * text.startswith("_") + (text.replace("$", r"\$") if rcParams["text.parse_math"] else text)


def _ink(ax: Axes) -> str:
    from matplotlib.colors import to_rgba

    *shade, alpha = to_rgba(ax.get_facecolor())
    return "#EEEEEE" if alpha and max(shade) < 0.4 else INK


def draw_mark(ax: Axes, mark: Mark, colors: ColorScale | None = None) -> list[Artist]:
    """Add a mark to the axes, and return its artists."""
    color = _ink(ax) if isinstance(mark.color, str) and mark.color == INK else mark.color
    style: dict[str, Any] = {"color": color, "alpha": mark.alpha}
    if mark.label is not None:
        style["label"] = _entry(mark.label)
    if isinstance(mark, Lines):
        x, y = np.broadcast_arrays(np.atleast_2d(mark.x), np.atleast_2d(mark.y))
        if len(y) > 1 and not (isinstance(color, str) and len(y) <= 3):
            from matplotlib.collections import LineCollection

            lines = LineCollection(
                list(np.stack([x, y], axis=-1)), linewidths=mark.width, linestyles=mark.style, **style
            )
            return [ax.add_collection(lines)]
        style["color"] = color if isinstance(color, str) else color[0]
        return list(ax.plot(x.T, y.T, linewidth=mark.width, linestyle=mark.style, **style))
    if isinstance(mark, Points):
        x, y = (part.ravel() for part in np.broadcast_arrays(mark.x, mark.y))
        if not isinstance(color, str):
            return [ax.scatter(x, y, mark.size**2, marker=mark.shape, linewidths=0, **style)]
        return list(ax.plot(x, y, mark.shape, markersize=mark.size, markeredgewidth=0, **style))
    if isinstance(mark, Band):
        return [ax.fill_between(mark.x, mark.lower, mark.upper, linewidth=0, **style)]
    if isinstance(mark, Rule):
        across, at = (ax.axvline, mark.x) if mark.y is None else (ax.axhline, mark.y)
        return [across(at, linestyle=mark.style, linewidth=1.1, **style)]  # type: ignore[arg-type]
    assert isinstance(mark, Image)
    assert colors is not None
    # Rasterised, so that a fine mesh stays light in a vector file.
    look: dict[str, Any] = {"cmap": colors.cmap, "vmin": colors.low, "vmax": colors.high, "rasterized": True}
    return [ax.pcolormesh(mark.x, mark.y, mark.z, shading="nearest", **look), *draw_outline(ax, mark)]


def draw_outline(ax: Axes, image: Image) -> list[Artist]:
    if image.outline is None or not np.nanmin(image.outline) < 0 < np.nanmax(image.outline):
        return []
    return [
        ax.contour(image.x, image.y, image.outline, [0], colors=INK, linewidths=1)
    ]  # a surface is light in any theme


def _format_axis(axis: Axis, scale: Scale) -> None:
    from matplotlib import dates, ticker

    from .axes import Durations, literal, period_of

    literal(axis.set_label_text(scale.label))
    if scale.dates and period_of(axis) is None:
        axis.axis_date(scale.zone)
        locator = dates.AutoDateLocator(scale.zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, scale.zone))
    elif scale.durations:
        axis.set_major_locator(spans := Durations())
        axis.set_major_formatter(spans.label)
    elif scale.ticks:
        axis.set_ticks(scale.places or range(len(scale.ticks)), scale.ticks, parse_math=False, usetex=False)
    elif scale.whole:
        axis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))


def decorate(ax: Axes, pane: Pane, cax: Axes | None = None) -> None:
    """Titles, ticks, the legend and the colour bar."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    from .axes import literal

    literal(ax.set_title(pane.title, fontsize="medium"))
    _format_axis(ax.xaxis, pane.x)
    _format_axis(ax.yaxis, pane.y)
    if any(mark.label for mark in pane.marks):
        look: dict[str, Any] = {"loc": pane.legend, "fontsize": "small", "framealpha": 0.6, "edgecolor": "none"}
        if pane.legend == "upper center":  # in one row
            look |= {"ncols": 6, "columnspacing": 0.8, "handletextpad": 0.3, "borderaxespad": 0}
        for text in ax.legend(**look).get_texts():
            text.set_usetex(False)
    if pane.colors is not None:
        shades = ScalarMappable(Normalize(pane.colors.low, pane.colors.high), pane.colors.cmap)
        bar = ax.figure.colorbar(shades, ax=ax, cax=cax)
        _format_axis(bar.ax.yaxis, Scale(pane.colors.label, pane.colors.dates))


def show(panes: Sequence[Pane], ax: Onto = None, stacked: bool = False, across: int = 0) -> Drawn:
    """Draw on the caller's axes or a new figure, and return one Axes or an array of them.

    One Axes given for several panes gets the first.
    """
    from .axes import on_axis

    if ax is None:
        from matplotlib import pyplot

        across = across or (1 if stacked else 2 if len(panes) == 4 else min(len(panes), 3))
        down = -(-len(panes) // across)
        size = (6.4, 1.6 + 2.1 * down) if across == 1 else (4.6 * across, 3.5 * down)
        _, grid = pyplot.subplots(down, across, figsize=size, layout="constrained", squeeze=False, sharex=stacked)
        for spare in grid.flat[len(panes) :]:
            spare.remove()
        ax = grid.ravel()[: len(panes)] if len(panes) > 1 else grid[0, 0]
    axes = np.asarray(ax, object).ravel()
    if not all(hasattr(one, "pcolormesh") for one in axes):
        raise TypeError(f"ax must be matplotlib Axes, or a list of them, not {type(ax).__name__}.")
    if 1 < len(axes) < len(panes):
        raise ValueError(f"This plot has {len(panes)} panes, but ax holds {len(axes)} Axes.")
    for one, pane in zip(axes, panes, strict=False):
        for mark in pane.marks:
            draw_mark(one, on_axis(one.xaxis, pane.x, mark), pane.colors)
        one.autoscale_view()
        if pane.equal:
            one.set_aspect("equal")
        decorate(one, pane)
    return ax
