"""Rows and columns that are not data: totals, a second header, and those that the user names."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from .._core.arrays import Array
from .._curves.checks import brief, plural, some
from .._notices import warn
from .cells import Cells, as_text, folded
from .columns import Column, Table

_ENDS = 5000
_SUMMARY = re.compile(
    r"(grand |sub|column )?totals?( general)?:?|(sum|mean|average|avg|median|sd|stdev|summe|gesamt|insgesamt):?", re.I
)


def listed(given: object) -> list[Hashable]:
    """One name or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _holding(cells: Cells, label: str) -> Array:
    if cells.typed:
        return np.zeros(len(cells.values), bool)
    return cells.spread([as_text(cell) == label for cell in cells.coded[1]], False, bool)


def may_guess(drop: object) -> bool:
    return drop is None or bool(listed(drop))


def dropped(table: Table, drop: object, both: bool) -> Table:
    """Without the rows that hold one of these labels. Columns of that name go too if `both`, or if no row does."""
    columns: list[Column] = []
    rows = np.zeros(len(table.rows), bool)
    for label in listed(drop):
        if not isinstance(label, str):
            raise TypeError(f"drop={brief(drop)} must be the text of a cell or a column's name, or a list of them.")
        named = [column for column in table.columns if folded(column.name) == folded(label)]
        marked = np.any([_holding(column.cells, label.strip()) for column in table.columns], axis=0)
        if not named and not marked.any():
            raise ValueError(f"drop names {brief(label)}, which is neither a column nor the text of a cell.")
        rows, columns = rows | marked, columns + (named if both or not marked.any() else [])
    return table.without(rows, columns)


def without_repeats(table: Table) -> Table:
    """Files that were joined, or laid out for print, have the header again among the data, or the labels at the end."""
    first, last = table.columns[0], table.columns[-1]
    if first is not last and first.name == last.name and first.cells.values.tolist() == last.cells.values.tolist():
        table = table.without(np.zeros(len(table.rows), bool), [last])
    named = [column for column in table.columns if not column.unnamed and not column.cells.typed]
    if len(named) < max(2, len(table.columns) - 1) or not all(own.name in own.cells.coded[1] for own in named[:2]):
        return table
    rows = np.all([_holding(column.cells, column.name) for column in named], axis=0)
    if rows.any():
        warn(
            f"The header comes again in {named[0].cells.place(int(np.argmax(rows)))}. All parts are read as one table."
        )
    return table.without(rows)


def summaries(labels: Array) -> Array:
    """Which labels are such as 'Total'."""
    marks = np.zeros(len(labels), bool)
    if labels.dtype == object:  # among very many rows a total stands first or last, and it has no digit
        ends = np.flatnonzero(np.minimum(np.arange(len(labels)), np.arange(len(labels))[::-1]) < _ENDS)
        marks[ends] = [text[-1:] > "9" and bool(_SUMMARY.fullmatch(text)) for text in map(str, labels[ends])]
    return marks


def without_bare_totals(table: Table, points: Column) -> Table:
    """A total over the points has the word in the place of its point, or has no point."""
    cells = points.cells
    rows, labels = np.zeros(len(table.rows), bool), list[str]()
    for column in table.columns if cells.blank.any() else [points]:
        if not column.cells.typed:
            for label in [cell for cell in column.cells.coded[1][-_ENDS:] if _SUMMARY.fullmatch(str(cell))]:
                marked = _holding(column.cells, label) & (cells.blank | (column is points))
                rows, labels = rows | marked, labels + [label] * bool(marked.any())
    if labels:
        warn(
            f"Left out {plural(int(rows.sum()), 'row')} of {some(labels)}, without a point. "
            f"{_drop_option(labels)} does so quietly."
        )
    return table.without(rows)


def _sums_up(values: Array, row: int, others: Array) -> bool:
    own, rest = values[row], values[others]
    seen = np.isfinite(own) & np.isfinite(rest).any(axis=0)
    if len(rest) < 2 or not seen.any():
        return False
    own, rest = own[seen], np.ma.masked_invalid(rest[:, seen])
    with np.errstate(all="ignore"):
        options = (rest.sum(axis=0), rest.mean(axis=0), np.ma.median(rest, axis=0), rest.std(axis=0, ddof=1))
        return any(np.abs(option - own).max() <= 0.02 * np.abs(own).max() for option in options)  # they are rounded


def _drop_option(drop: Sequence[str]) -> str:
    return f"drop={brief(drop[0]) if len(drop) == 1 else f'[{some(drop, 20)}]'}"


def totals(labels: Array, values: Array | None, file: bool) -> Array:
    """Which curves to leave out since they sum up the others. That is for a file only; a DataFrame gets a warning.

    `values` are (curves, points), if the curves share their points.
    """
    marked = summaries(labels)
    if not marked.any():
        return marked
    names = list(dict.fromkeys(labels[marked]))
    option = _drop_option(names)
    if file and values is not None and all(_sums_up(values, row, ~marked) for row in np.flatnonzero(marked)[:20]):
        warn(f"Left out {some(names)}, which sums up the other curves. {option} does so quietly, and drop=[] keeps it.")
        return marked
    warn(f"{some(names)} is taken as a curve. If it sums up the others, pass {option}; drop=[] keeps it quietly.")
    return np.zeros(len(labels), bool)


def _stem(name: object) -> str:
    return re.split(r"[\W\d]", folded(name))[0]


def second_header(label: Column, values: Array, file: bool) -> bool:
    """Whether to leave out a first row that gives the points again, in another unit. `label` is the first column."""
    first, rest = values[0], values[1:]
    if len(first) < 3 or not np.isfinite(first).all() or not np.isfinite(rest).any():
        return False
    with np.errstate(all="ignore"):
        steps, low, high = np.diff(first), np.nanmin(rest), np.nanmax(rest)
        apart = len(rest) > 1 and np.maximum(first - high, low - first).min() > 10 * (high - low)
    cells = label.cells
    text = "" if cells.blank[0] else as_text(cells.values[0])
    setting = bool(re.fullmatch(r"(temp(erature|\.)?|time) ?[(\[].+[)\]]", text, re.IGNORECASE))  # of a plate reader
    if not (setting or (steps > 0).all() or (steps < 0).all()):
        return False
    stem = _stem(text)
    lone = not any(_stem(cell) == stem for cell in cells.values[1:50]) and not cells.blank[1:].any()
    alike = lone and not cells.typed and (setting or not text or (len(stem) > 1 and stem == _stem(label.name)))
    if not (alike or apart):
        return False
    where, option = cells.place(0).rpartition(", ")[2], f"drop={brief(text)}" if text and not cells.typed else ""
    if file and alike and len(rest):
        quietly = f"{option} does so quietly, and " if option else ""
        warn(f"Left out {where}, which looks like a second header. {quietly}drop=[] keeps it as a curve.")
        return True
    warn(
        f"The first curve, in {where}, looks like a second header. "
        f"If it is, {f'pass {option}' if option else 'remove that row'}; drop=[] keeps it quietly."
    )
    return False
