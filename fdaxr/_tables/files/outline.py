"""Where the table lies among the rows of a file: below titles and preambles, and above notes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..._curves.checks import brief, plural
from ..._notices import warn
from ..cells import folded, is_code, is_missing
from ..dates import is_date
from .found import Request

Row = list[str]

HEAD = 1000  # rows in which the table must begin
_COLUMNS = 40  # that show what kind a row is
_FIGURE = re.compile(
    r"[<>≤≥~(]? ?[-+−–]?(?:\d+(?:[ .,'’\xa0\u202f:/-]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?(?:[%)+]| [bcdefnpruz]{1,3})?"
)
_DATED = re.compile(r"\d.*[-/ .:].*\d|[-/ ]\d{4}|\d[A-Za-z]{3}\d")
_NOTE = re.compile(r"[^\w<>]|.*: |(\S+ ){2}|(?i:(end|special values?)\b)")
_SOURCE = re.compile(r"[*©†#] |(?i:(sources?|(foot)?notes?|quelle|fuente) ?:)")


@lru_cache(4096)
def is_figure(cell: str) -> bool:
    """Whether a cell looks like a value rather than a name."""
    return len(cell) < 60 and bool(_FIGURE.fullmatch(cell) or (_DATED.search(cell) and is_date(cell)))


def _is_word(cell: str) -> bool:
    return bool(cell) and not (is_figure(cell) or is_missing(cell) or is_code(cell))


def _shown(width: int) -> Sequence[int]:
    return range(width) if width <= 2 * _COLUMNS else [*range(_COLUMNS), *range(_COLUMNS, width, width // _COLUMNS)]


def figures(row: Row) -> list[int]:
    return [at for at in _shown(len(row)) if is_figure(row[at])]


def holds(row: Row, names: Sequence[object]) -> int:
    """How many of the names are cells of the row."""
    return len({folded(name) for name in names} & {folded(row[at].lstrip("#")) for at in _shown(len(row))})


@dataclass(frozen=True)
class Body:
    """The run of rows with the most figures. It shows what a row of data looks like."""

    rows: Sequence[Row]
    run: Mapping[int, int]  # each of its rows, with the number of figures there
    spaced: bool  # whether spaces separate the cells, so that none can be empty

    @classmethod
    def of(cls, rows: Sequence[Row], spaced: bool = False) -> Body:
        runs: list[dict[int, int]] = [{}]
        for at, row in enumerate(rows):
            if count := len(figures(row)):
                runs[-1][at] = count
            elif sum(map(_is_word, row[:_COLUMNS])) > 1:
                runs.append({})
        return cls(rows, max(runs, key=lambda run: sum(run.values())), spaced)

    @cached_property
    def _typical(self) -> list[Row]:
        """Rows that may belong to a preamble have few figures."""
        weights = Counter[int]()
        for count in self.run.values():
            weights[count] += count
        usual = max(weights, key=weights.__getitem__, default=0)
        return [self.rows[at] for at, count in self.run.items() if 2 * count > usual]

    @cached_property
    def width(self) -> int:
        return Counter(map(len, self._typical[::-1])).most_common(1)[0][0] if self.run else 0

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold figures."""
        votes = Counter[int]()
        for row in self._typical[-50:]:
            votes.update({at: 1 if is_figure(row[at]) else -_is_word(row[at]) for at in _shown(len(row))})
        return [at for at, vote in votes.items() if vote > 0]

    def _cells(self, row: Row) -> Row:
        return [row[at] for at in self.numeric if at < len(row)]

    def spans(self, row: Row) -> bool:
        """Whether a row is wide and full enough to name the columns."""
        if self.spaced and row[:1] == ["#"]:
            return len(row) == self.width + 1
        if self.spaced:
            return self.width - 1 <= len(row) <= self.width and len(row) > 1
        reach = max(self.numeric, default=0)
        filled = sum(map(bool, self._cells(row) if len(row) > reach else self._cells(["", *row])))
        return len(row) >= reach and 2 * filled > len(self.numeric) and sum(map(bool, row)) > 1

    def is_wordy(self, row: Row) -> bool:
        cells = self._cells(row)
        return sum(map(_is_word, cells)) > sum(map(is_figure, cells))

    def is_data(self, row: Row) -> bool:
        return self.spans(row) and 2 * sum(map(is_figure, self._cells(row))) > len(self.numeric)

    @cached_property
    def first(self) -> int:
        """The row at which the data begin, with no word among their figures."""
        for at in range(len(self.rows)):
            if all(self.is_data(row) and not any(map(_is_word, self._cells(row))) for row in self.rows[at : at + 2]):
                return at
        return next((at for at, row in enumerate(self.rows) if self.is_data(row)), 0)

    def is_subtitle(self, row: Row) -> bool:
        """Words where the data have figures, as in a row of units."""
        cells = self._cells(row)
        unlabelled = len(self.numeric) < self.width and not any(map(_is_word, row)) and "-" in cells
        return (
            not any(map(is_figure, cells))
            and (any(map(_is_word, cells)) or unlabelled)
            and not (unlabelled and any(map(is_figure, row)))
        )

    def is_note(self, row: Row, apart: bool) -> bool:
        """A last row without data that is a sentence, is short, or stands `apart`, below an empty row."""
        filled = [cell for cell in row if cell]
        if apart and 0 in self.numeric and not is_figure(row[0]) and _is_word(filled[0]):
            return True
        if self.spaced:
            return not self.is_data(row) and (len(row) != self.width or self.is_wordy(row)) and _is_word(row[0])
        if _SOURCE.match(filled[0]) and (len(row) != self.width or 0 in self.numeric or not self.is_data(row)):
            return True
        if any(is_figure(row[at]) for at in self.numeric if at < len(row) and row[at] is not filled[0]):
            return (len(row) < self.width or apart) and 2 * len(filled) <= self.width and filled[0].endswith(":")
        worded = _is_word(filled[0]) and (apart or bool(_NOTE.match(filled[0])))
        return worded if len(filled) == 1 or len(row) < self.width else worded and self.is_wordy(row)


@dataclass(frozen=True)
class Outline:
    body: Body
    header: int | None
    under: Sequence[int]  # further rows of the header
    start: int  # the first row of data

    @property
    def names(self) -> Row:
        row = [] if self.header is None else self.body.rows[self.header]
        if row[:1] == ["#"] and self.body.spaced and len(row) > self.body.width:
            return row[1:]
        return [re.sub(r"^# ?(?=\w)", "", cell) if not at else cell for at, cell in enumerate(row)]


def _is_units(row: Row, above: Row) -> bool:
    """Units repeat, are missing or bracketed, or are shorter than the names `above` them."""
    filled = [cell for cell in row if cell]
    gappy = sum(map(bool, above)) > len(filled) or len(set(filled)) < len(filled)
    return gappy or any(cell[0] in "([%°-" for cell in filled) or len("".join(row)) < len("".join(above)) - len(row)


def _guess_header(body: Body, names: Sequence[object]) -> int | None:
    rows = body.rows
    options: list[int] = []  # down to the first row of data
    for at in (at for at, row in enumerate(rows) if body.run and body.spans(row)):
        options.append(at)
        if at >= next(iter(body.run)) and not body.is_wordy(rows[at]):
            break
    if not options:
        return next((at for at, row in enumerate(rows) if any(row)), None)
    # A name that was asked for is the best sign, and an earlier copy of the header means that the table began there.
    named = max(options[::-1], key=lambda at: holds(rows[at], names))
    wordy = [at for at in options if body.is_wordy(rows[at])]
    if not holds(rows[named], names):
        named = (wordy or options)[-1]
        while named - 1 in wordy and _is_units(rows[named], rows[named - 1]) and not figures(rows[named - 1]):
            named -= 1
    above = rows[named - 1] if named else []
    if len(figures(rows[named])) == body.width == 2 * len(above) > 2 and all(map(_is_word, above)):
        return named - 1  # decimal commas have split each number in two, which is then refused
    # A plate reader numbers its cycles, and gives their times in the row below.
    below = rows[named + 1] if named + 1 < len(rows) else []
    if len(names) == 1 and body.is_data(below) and holds([re.sub(r" ?[(\[].*", "", below[0])], names):
        return named + 1
    return next(at for at in options if rows[at] == rows[named])


def _is_bare(body: Body, header: int, names: Sequence[object]) -> bool:
    """Whether the rows are points and values without a header, as spectrometers write them."""
    rows, first = body.rows, body.first
    if holds(rows[header], names) or 0 not in body.numeric or len(body.numeric) < body.width:
        return False
    try:
        points = [float(row[0].replace(",", ".")) for row in rows[first : first + 8] if body.is_data(row)]
    except ValueError:
        return False
    steps = np.diff(points)
    if len(steps) < 3 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if header < first:  # the supposed header is one of many settings, each with its value
        return sum(_is_word(row[0]) for row in rows[header + 1 : first] if row and figures(row)) > 0
    return bool(np.ptp(steps) < 0.2 * np.abs(steps).min())


def outline(rows: Sequence[Row], request: Request, name: str, spaced: bool = False) -> Outline:
    """`rows` are the file's first, each cell trimmed."""
    given = request.header if isinstance(request.header, int) else None
    if given is not None and not any(map(any, rows[given : given + 1])):
        raise ValueError(f"header={given} means that line {given + 1} of {name} has the names, but it is empty.")
    end = len(rows) if given is None else _end_of_block(rows, given)
    body = Body.of([row if (given or 0) <= at < end else [] for at, row in enumerate(rows)], spaced)
    body = Body(rows, body.run, spaced)
    if request.header is None:
        return Outline(body, None, (), body.first)
    header = _guess_header(body, request.names) if given is None else given
    if header is None:
        raise ValueError(f"{name} holds no table.")
    if given is None and _is_bare(body, header, request.names):
        return Outline(body, None, (), body.first)
    start, under = header + 1, []
    while start < len(rows) - 1 and (not any(rows[start]) or body.is_subtitle(rows[start]) or _is_rule(rows[start])):
        under += [start] if body.is_subtitle(rows[start]) else []
        start += 1
    above = [at for at in range(1, header) if all(body.is_data(row) for row in rows[at - 1 : at + 1])]
    if given is None and above and len(body.numeric) > 1:
        warn(
            f"{name} may hold another table in line {above[0]}, above the one that is read from line {header + 1}. "
            f"Choose with header=, the number of lines above the names: header={header} is this one."
        )
    return Outline(body, header, under, start)


def _is_rule(row: Row) -> bool:
    return all(re.fullmatch(r"[-=_:]{3,}|", cell) for cell in row)


def _end_of_block(rows: Sequence[Row], header: int) -> int:
    """A header that the user has chosen is followed by its own data, however large another table is."""
    first = next((at for at in range(header + 1, len(rows)) if figures(rows[at])), len(rows))
    return next((at for at in range(first, len(rows)) if not figures(rows[at]) and any(rows[at])), len(rows))


def next_table(found: Outline, name: str) -> int | None:
    """The row at which the table ends, if another one follows it after an empty row."""
    body, rows = found.body, found.body.rows
    for gap in range(found.start + 1, len(rows)):
        if any(rows[gap]) or not any(rows[gap - 1]):
            continue
        for at in range(gap, min(gap + 12, len(rows) - 1)):
            row = rows[at]
            words = sum(map(_is_word, row[:_COLUMNS]))
            if body.is_data(row) and row != found.names:
                break
            heading = row == found.names or (words > 1 and (body.is_wordy(row) or not figures(row)))
            if heading and len(figures(rows[at + 1])) > 1 and (row != found.names or any(map(any, rows[gap:at]))):
                warn(
                    f"{name} holds more below its table, from line {at + 1}: {brief(' '.join(row))}. That is left "
                    f"out. header={at} reads it instead."
                )
                return gap
    return None


def footer(body: Body, tail: Sequence[Row]) -> tuple[int, list[str]]:
    """How many of the last rows are notes or empty, and what to say of them."""
    count, notes = 0, []
    for at in range(len(tail) - 1, 0, -1):
        if any(tail[at]):
            last = max((own for own in range(at) if body.is_data(tail[own])), default=0)
            if not body.is_note(tail[at], not all(map(any, tail[last:at]))):
                break
            notes.append(" ".join(filter(None, tail[at])))
        count += 1
    return count, [f"left out {plural(len(notes), 'line')} of notes below, from {brief(notes[-1])}"] if notes else []
