"""When the axes of a pane stay, and when they follow what it shows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._plots.marks import Band, ColorScale, Image, Lines, Mark, Pane, Points

Range = tuple[float, float]

_SMALLEST = 0.4  # of held axes that the picture must fill


def _range(parts: Iterable[Array]) -> Range:
    ends = [(own.min(), own.max()) for part in parts if (own := np.asarray(part, float)[np.isfinite(part)]).size]
    return (float(min(low for low, _ in ends)), float(max(high for _, high in ends))) if ends else (0.0, 1.0)


def _edges(centres: Array) -> Array:
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.array([centres[0] - steps[0] / 2, centres[-1] + steps[-1] / 2])


def _heights(mark: Mark) -> list[Array]:
    if isinstance(mark, Band):  # its widest end would flatten the rest
        middle, half = (mark.upper + mark.lower) / 2, (mark.upper - mark.lower) / 2
        half = np.minimum(half, 3 * np.median(half[np.isfinite(half)])) if np.isfinite(half).any() else half
        return [middle - half, middle + half]
    return [mark.y] if isinstance(mark, Lines | Points) else [np.array(getattr(mark, "y", None), float)]


def extent(marks: Iterable[Mark]) -> tuple[Range, Range]:
    """Across and up. An image fills its pane."""
    marks = list(marks)
    if image := next((mark for mark in marks if isinstance(mark, Image)), None):
        return _range([_edges(image.x)]), _range([_edges(image.y)])
    across = [
        mark.x if isinstance(mark, Band) else mark.x + 0 * mark.y
        for mark in marks
        if isinstance(mark, Lines | Points | Band)
    ]
    return _range(across), _range(part for mark in marks for part in _heights(mark))


def _padded(span: Range, margin: float) -> Range:
    room = margin * (span[1] - span[0] or abs(span[0]) or 1)
    return span[0] - room, span[1] + room


def _followed(held: Range | None, wanted: Range, margin: float) -> Range:
    """The range that is held, while it shows all and is not mostly empty. It grows by more than it must."""
    if held is None:
        return _padded(wanted, margin)
    slack = 1e-9 * (held[1] - held[0])
    low, high = _padded(wanted, 2 * margin)
    grown = low if wanted[0] < held[0] - slack else held[0], high if wanted[1] > held[1] + slack else held[1]
    return grown if high - low >= _SMALLEST * (grown[1] - grown[0]) else _padded(wanted, margin)


def follow(
    held: tuple[Range, Range] | None, pane: Pane, drawn: Iterable[tuple[Range, Range]] = ()
) -> tuple[Range, Range]:
    """Where those that are `held` must go, limits that have been `drawn` before come first."""
    across, up = extent(pane.marks)
    if pane.colors is not None and any(isinstance(mark, Image) for mark in pane.marks):
        return across, up

    def moved(own: tuple[Range, Range] | None) -> tuple[Range, Range]:
        return _followed(own and own[0], across, 0.03), _followed(own and own[1], up, 0.08)

    return next((own for own in (held, *drawn) if own is not None and moved(own) == own), None) or moved(held)


def keeps_colors(held: ColorScale | None, pane: Pane) -> bool:
    return follow_colors(held, pane.colors) == held


def follow_colors(held: ColorScale | None, wanted: ColorScale | None) -> ColorScale | None:
    if held is None or wanted is None or replace(held, low=wanted.low, high=wanted.high) != wanted:
        return wanted
    low, high = _followed((held.low, held.high), (wanted.low, wanted.high), 0.05)
    return replace(wanted, low=low, high=high)
