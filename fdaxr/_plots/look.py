"""Panes of curves as they were observed: lines, a heat map and a box plot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Block, sum_by
from .._core.depth import band_depth
from .._curves.checks import plural
from .._curves.curves import Curves
from .._methods.looking import CUTOFF, LEAST_CURVES, odd_scores, on_one_grid
from . import panes
from .hues import MOST_LEVELS, Hue
from .marks import BLUE, GREY, INK, RED, Band, Image, Lines, Mark, Pane, Points, Rule, Scale, caption, position, spread

_MOST_LINES, _MOST_POINTS = 400, 600_000
_MOST_ROWS, _MOST_COLUMNS = 400, 1000  # of a heat map
_MOST_BOXED, _MOST_ODD = 5000, 8
_WIDEST = 4000  # points of a line
_SPARSE = 20  # values of a curve, up to which each is marked


def _means(values: Array, groups: Array, count: int) -> tuple[Array, Array]:
    """Each group's mean and number of values at each point. A negative group is left out."""
    seen, groups = ~np.isnan(values), np.where(groups < 0, count, groups)
    sizes = sum_by(groups, seen, count + 1)[:-1]
    return sum_by(groups, np.where(seen, values, 0), count + 1)[:-1] / np.where(sizes, sizes, np.nan), sizes


def thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Long lines (n, m) by the lowest and the highest value of each short stretch, so that no spike is lost."""
    step = 2 * y.shape[1] // _WIDEST
    if step <= 2:
        return x, y
    parts = np.pad(y, ((0, 0), (0, -y.shape[1] % step)), constant_values=np.nan).reshape(len(y), -1, step)
    ends = [np.where(np.isnan(parts), np.inf, sign * parts).argmin(axis=2) for sign in (1, -1)]
    columns = (np.sort(np.stack(ends, axis=2)) + step * np.arange(parts.shape[1])[:, None]).reshape(len(y), -1)
    return np.take_along_axis(np.broadcast_to(x, y.shape), columns, 1), np.take_along_axis(y, columns, 1)


@dataclass(frozen=True, eq=False)
class Ranking:
    """The depth and the scores of some curves among themselves."""

    rows: Array
    grid: Block
    depth: Array
    level: Array
    shape: Array

    @property
    def oddness(self) -> Array:
        return np.nan_to_num(np.fmax(np.abs(self.level), self.shape))


@dataclass(frozen=True, eq=False)
class Look:
    curves: Curves

    @cached_property
    def rows(self) -> Array:
        """The curves that are read and have values: all of those in memory, and a sample of those in chunks."""
        sample = self.curves.sample
        rows = spread(len(sample), _MOST_BOXED) if sample.lazy else np.arange(len(sample))
        return rows[(sample.take(rows) if sample.lazy else sample).counts > 0]

    @cached_property
    def grid(self) -> Block:
        sample = self.curves.sample
        return on_one_grid(sample if len(self.rows) == len(sample) and not sample.lazy else sample.take(self.rows))

    def ranking(self, rows: Array) -> Ranking:
        sample = self.curves.sample.take(rows)
        grid, nothing = on_one_grid(sample), np.full(len(rows), np.nan)
        scores = odd_scores(sample, grid) if len(rows) >= LEAST_CURVES else (nothing, nothing)
        return Ranking(rows, grid, band_depth(grid.values), *scores)

    def pane(self, title: str, marks: list[Mark]) -> Pane:
        return Pane(title, position(self.curves.axis, np.zeros(1))[1], Scale(caption(self.curves.data, "value")), marks)

    def count(self, shown: int) -> str:
        total = self.curves.layout.size
        if shown == len(self.rows) < total and not self.curves.sample.lazy:
            return f"{plural(shown, 'curve')} ({total - shown:,} empty)"
        return plural(total, "curve") if shown == total else f"A sample of {shown:,} of {total:,} curves"

    def placed(self, points: Array, values: Array) -> tuple[Array, Array]:
        return position(self.curves.axis, points)[0], np.atleast_2d(values) * self.curves.sample.scale

    def traces(self, rows: Array, width: float, color: str | Array, alpha: float = 1.0) -> list[Mark]:
        """Lines that break at the gaps of dense curves, and dots where a line alone would mislead or show nothing."""
        curves, block = self.curves, self.curves.sample.block(rows)
        typical = np.median(block.seen.sum(axis=1))
        dense = block.common and typical > max(_SPARSE, block.values.shape[1] / 2)
        x, y = thinned(*(self.placed(block.points, block.values) if dense else panes.observed(curves, rows)))
        seen = np.pad(~np.isnan(y), ((0, 0), (1, 1)))
        at, column = np.nonzero(seen[:, 1:-1] & ((typical <= _SPARSE) | ~(seen[:, :-2] | seen[:, 2:])))
        title, dots = curves.layout.title, (np.broadcast_to(x, y.shape)[at, column], y[at, column])
        line = Lines(x, y, width, color=color, alpha=alpha, rows=rows, names=lambda k: title(rows[k]))
        own = color if isinstance(color, str) else color[at]
        return [line, Points(*dots, 2.6 * width + 0.6, color=own, alpha=alpha)] if len(at) else [line]


def _shown(look: Look, hue: Hue) -> Array:
    """Each group has the same share, so that a small one is seen. They are mixed, so that none hides another."""
    most = int(np.clip(_MOST_POINTS // min(look.curves.sample.values.shape[1], _WIDEST), 10, _MOST_LINES))
    rng, rows = np.random.default_rng(0), look.rows
    rows = rng.permutation(rows)
    if hue.listed and len(rows) > most:
        order = np.argsort(hue.keys[rows], kind="stable")
        turn = np.arange(len(rows)) - np.searchsorted(hue.keys[rows[order]], hue.keys[rows[order]])
        rows = rng.permutation(rows[order[np.argsort(turn, kind="stable")[:most]]])
    return rows[:most]


def _group_means(look: Look, hue: Hue) -> list[Mark]:
    groups = hue.keys[look.rows] if hue.listed else np.zeros(len(look.rows), int)
    means, sizes = _means(look.grid.values, groups, len(hue.levels) if hue.listed else 1)
    marks: list[Mark] = []
    for k in np.flatnonzero(sizes.max(axis=1) > 1).tolist():
        # Where only a few curves reach, their mean says more of who they are than of the group.
        x, y = thinned(*look.placed(look.grid.points, np.where(sizes[k] > 0.05 * sizes[k].max(), means[k], np.nan)))
        name, color = (f"mean of {hue.levels[k]}", hue.color(k)) if hue.listed else ("mean", INK)
        marks.append(Lines(x, y, 4, color="white", alpha=0.75, names=lambda _, name=name: name))  # type: ignore[misc]
        marks.append(Lines(x, y, 2.2, color=color, label=None if hue.listed else name, names=marks[-1].names))
    return marks


def lines(look: Look, hue: Hue) -> Pane:
    rows, means = _shown(look, hue), _group_means(look, hue)
    width, alpha = (1.2, 0.85) if len(rows) <= 12 else (0.7, float(np.clip(3 / np.sqrt(len(rows)), 0.18, 0.6)))
    marks = look.traces(rows, width, hue.colors(rows) if hue.name else BLUE, alpha)
    noun = "means" if hue.listed else "mean"
    whose = f"their {noun}" if len(rows) == len(look.rows) else f"the {noun} of "
    whose += "" if len(rows) == len(look.rows) else f"{len(look.rows):,}" if look.curves.sample.lazy else "all"
    space = " " if len(rows) == len(look.rows) else "\n"
    title = look.count(len(rows)) + f",{space}and {whose}" * bool(means)
    return replace(look.pane(title, [*marks, *means, *hue.legend()]), colors=hue.scale)


def sorted_rows(look: Look, hue: Hue) -> Array:
    """Where each row of the heat map lies in `look.rows`. Curves without a hue come last."""
    keys = hue.keys[look.rows]
    return np.argsort(keys if hue.scale else np.where(keys < 0, len(hue.levels), keys), kind="stable")


def _row_scale(look: Look, hue: Hue, rows: Array) -> tuple[Scale, list[Mark]]:
    layout, keys = look.curves.layout, hue.keys[rows]
    if 0 < len(hue.levels) <= 2 * MOST_LEVELS:
        edges = np.r_[0, np.flatnonzero(np.diff(keys)) + 1, len(keys)]
        names = tuple(hue.levels[k].removeprefix(f"{hue.name} ") if k >= 0 else "none" for k in keys[edges[:-1]])
        rules: list[Mark] = [Rule(y=edge - 0.5, style="-", color="white") for edge in edges[1:-1]]
        return Scale(hue.name, ticks=names, places=tuple((edges[:-1] + edges[1:] - 1) / 2)), rules
    at = spread(len(rows), 12 if len(rows) <= 12 else 7)
    names = tuple(hue.text(row) if hue.name else layout.label(row) for row in rows[at])
    label = f"sorted by {hue.name}" if hue.name else ", ".join(map(str, layout.dims))
    return Scale(label, ticks=names, places=tuple(at.tolist())), []


def _binned(places: Array, values: Array, bins: Array) -> tuple[Array, Array]:
    count = int(bins.max()) + 1
    return np.bincount(bins, places) / np.bincount(bins), _means(values, bins, count)[0]


def heatmap(look: Look, hue: Hue) -> Pane:
    order, (x, values) = sorted_rows(look, hue), look.placed(look.grid.points, look.grid.values)
    n, place = len(order), np.argsort(order)
    count = n if n < 3 * _MOST_ROWS else _MOST_ROWS  # rows of one curve or of two would look like stripes
    y, values = _binned(place, values, place * count // n)
    rank = np.unique(x, return_inverse=True)[1]
    x, values = _binned(x, values.T, rank * min(rank.max() + 1, _MOST_COLUMNS) // (rank.max() + 1))
    (scale, rules), pane = _row_scale(look, hue, look.rows[order]), look.pane(look.count(n), [])
    title = pane.title + f", averaged in {count} rows" * (n > count)
    colors = panes.color_scale(values, pane.y.label, diverging=False)
    return replace(pane, title=title, y=scale, marks=[Image(x, y, values.T), *rules], colors=colors, role="map")


def boxed(look: Look, hue: Hue) -> list[Array]:
    """The curves of each box."""
    if hue.name and not hue.listed:
        raise ValueError(
            f"kind='box' draws a box for each of up to {MOST_LEVELS} groups, and hue={hue.name!r} has more values. "
            "Cut it into groups, or use kind='lines'."
        )
    groups = [look.rows[hue.keys[look.rows] == k] for k in range(len(hue.levels))] or [look.rows]
    return [rows[spread(len(rows), _MOST_BOXED // len(groups))] for rows in groups]


def _box(look: Look, ranking: Ranking, color: str, alone: bool) -> list[Mark]:
    x, values = look.placed(ranking.grid.points, ranking.grid.values)
    odd, rows = ranking.oddness > CUTOFF, ranking.rows
    deepest = np.flatnonzero(~odd)[np.argsort(-ranking.depth[~odd], kind="stable")]
    # A short curve is deep by chance, and would show little.
    reach = np.count_nonzero(~np.isnan(values[deepest]), axis=1)
    median = deepest[np.argmax(reach >= 0.95 * np.quantile(reach, 0.9))]
    half, usual = (
        (np.fmin.reduce(values[own]), np.fmax.reduce(values[own])) for own in (deepest[: (len(rows) + 1) // 2], deepest)
    )
    shown = spread(len(x), _WIDEST)
    marks: list[Mark] = [
        Band(x[shown], half[0][shown], half[1][shown], color=color, alpha=0.3, label="deepest half" if alone else None),
        Lines(*thinned(x, np.array(usual)), 0.9, color=color, names=lambda _: "limit of the ordinary curves"),
        *look.traces(rows[[median]], 2.0, color),
    ]
    oddest = np.argsort(-ranking.oddness)[: min(odd.sum(), _MOST_ODD if alone else _MOST_ODD // 2)]
    if len(oddest):
        line, *dots = look.traces(rows[oddest], 0.9, RED if alone else color, 0.85)
        assert isinstance(line, Lines)
        marks += [replace(line, style="--"), *dots]
    return marks


def box(look: Look, hue: Hue) -> Pane:
    rankings = {k: look.ranking(rows) for k, rows in enumerate(boxed(look, hue)) if len(rows)}
    alone, nothing = not hue.name, np.array([np.nan])
    marks = [mark for k, own in rankings.items() for mark in _box(look, own, hue.color(k), alone)]
    odd = [int(np.count_nonzero(own.oddness > CUTOFF)) for own in rankings.values()]
    drawn = sum(min(count, _MOST_ODD if alone else _MOST_ODD // 2) for count in odd)
    keys: list[Mark] = [Lines(nothing, nothing, 2, label="deepest"), Lines(nothing, nothing, 0.9, label="range")]
    marks += keys if alone else hue.legend()
    if drawn:
        label = plural(drawn, "outlier") if drawn == sum(odd) else f"{drawn} of {sum(odd)} outliers"
        marks.append(Lines(nothing, nothing, 0.9, "--", color=RED if alone else GREY, label=label))
    return look.pane(look.count(sum(len(own.rows) for own in rankings.values())), marks)


KINDS: dict[str, Callable[[Look, Hue], Pane]] = {"lines": lines, "heatmap": heatmap, "box": box}
