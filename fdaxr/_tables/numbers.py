"""Numbers typed as text, with either decimal mark and with marks between thousands."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from .._core.arrays import Array
from .._curves.checks import brief
from .._notices import warn
from .cells import Cells, is_code, is_missing

# Full-width digits and signs, dashes for minus, and the marks that only ever separate thousands.
_SPELLINGS = str.maketrans("０１２３４５６７８９．，＋－−–\u00a0\u202f\u2009'’", "0123456789.,+---" + " " * 5)
_MARK = re.compile("[.,．，]")
_FLAGGED = re.compile(r"(:|-?[0-9][0-9.,]*) [bcdefnpruz]{1,3}")
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?: [0-9]{{3}})+|(?:(?:[{other}][0-9]{{2}})*[{other}][0-9]{{3}})"
        rf"(?:[{other}][0-9]{{3}})*))(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in _OTHER.items()
}


def _value(cell: str | float, mark: str) -> float:
    """The number if `mark` is the decimal mark, or NaN if it cannot be."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() and "'" not in cell else cell.translate(_SPELLINGS)
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    return float(text.replace(_OTHER[mark], "").replace(" ", "").replace(mark, "."))


def is_numeral(cell: str | float) -> bool:
    return any(not math.isnan(_value(cell, mark)) for mark in ".,")


def shows_decimal_comma(cell: object) -> bool:
    return isinstance(cell, str) and "," in cell and math.isnan(_value(cell, ".")) and not math.isnan(_value(cell, ","))


def shown_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark, if some cells leave no doubt of it and none contradicts them."""
    marked = {cell for cell in cells if isinstance(cell, str) and _MARK.search(cell)}
    shown = {
        mark
        for cell in marked
        for mark in ".,"
        if math.isnan(_value(cell, _OTHER[mark])) > math.isnan(_value(cell, mark))
    }
    return shown.pop() if len(shown) == 1 else None


def notice_lost_thousands(cells: Cells, comma: str) -> None:
    """In a table with decimal commas, such as `comma`, pandas reads a column of 1.200 and 980 as 1.2 and 980."""
    size = np.abs(cells.values[~cells.blank])
    if not len(size) or size.max() >= 1000:
        return
    broken = size[size % 1 > 0]
    possible = len(broken) and broken.min() > 1 and (broken.round(3) == broken).all()
    if possible and ("." in comma or (broken.round(2) != broken).any()):
        at = int(np.argmax(cells.values % 1 > 0))
        warn(
            f"pandas has read {cells.values[at]:.3f} in {cells.place(at)} with a decimal point, but the table also "
            f"holds {comma!r}. If the point separates thousands, read the file with decimal=',', thousands='.'."
        )


def _decimal_mark(mark: str, sure: dict[str, list[str]], commas: bool) -> str | None:
    """Which mark is the decimal one in a cell such as 1,234, going by what `mark` does in the cells that are sure."""
    uses = [decimal for decimal, cells in sure.items() if any(mark in cell for cell in cells)]
    if not uses and mark == "." and not sure[","] and not commas:
        return "."  # as pandas itself reads it
    return uses[0] if len(uses) == 1 else None


def _remedy(cell: str) -> str:
    if re.search(r"[1-9]|(?i:^(low|high|ov)|[<>])", cell):
        return f"Correct it. It seems to tell of a value, which missing={brief(cell)} would lose."
    return f"Correct it, or if it stands for no value, pass missing={brief(cell)}."


def without_flags(cells: Cells) -> Cells:
    """Statistical offices put a letter after a number that is estimated, provisional or the like."""
    flagged = [_FLAGGED.fullmatch(str(cell)) for cell in ([] if cells.typed else cells.coded[1])]
    if not any(flagged) or all(flagged):
        return cells
    warn(
        f"Letters after numbers are taken for flags, and left out, as in {cells.show(next(filter(None, flagged))[0])}."
    )
    bare = [match[1] if match else cell for match, cell in zip(flagged, cells.coded[1], strict=True)]
    return Cells(cells.spread(bare, None, object), cells.place)


def read_numbers(
    cells: Cells,
    decimal: str | None,
    advice: str = "",
    commas: bool = False,
    codes: bool = True,
    likely: str | None = None,
) -> Array:
    """The numbers.

    `commas` says that decimal commas may be in use, and `likely` is the mark that the rest of a file shows.
    With `codes`, a cell such as *** is missing.
    """
    if cells.typed:
        if cells.values.dtype.kind in "mM" and not cells.blank.all():
            raise TypeError(
                f"{cells.place(int(np.argmin(cells.blank)))} holds a date or duration where a number is needed. "
                "Convert that column, or leave it out."
            )
        return cells.values.astype(float) if cells.values.dtype.kind not in "mM" else np.full(len(cells.values), np.nan)
    distinct = cells.coded[1]
    numbers = np.full(len(distinct), np.nan)
    sure: dict[str, list[str]] = {".": [], ",": []}
    doubtful = []
    for at, cell in enumerate(distinct):
        if is_missing(cell) or (codes and is_code(cell)):
            continue
        marks = decimal or (".," if isinstance(cell, str) and _MARK.search(cell) else ".")
        readings = {mark: value for mark in marks if not math.isnan(value := _value(cell, mark))}
        if not readings:
            raise ValueError(
                f"{cells.show(cell)} is not a number{f' with decimal={decimal!r}' if decimal else ''}. "
                f"{_remedy(str(cell))}{advice}"
            )
        if len(readings) == 2:
            doubtful.append(at)
            continue
        ((mark, numbers[at]),) = readings.items()
        if len(marks) == 2:
            sure[mark].append(cell.translate(_SPELLINGS))
    decided = {mark: _decimal_mark(mark, sure, commas) or likely for mark in ".,"}
    for at in doubtful:
        cell = distinct[at]
        chosen = decided["." if "." in cell.translate(_SPELLINGS) else ","]
        if chosen is None:
            raise ValueError(
                f"{cells.show(cell)} is ambiguous: its mark may separate decimals or thousands. "
                f"Pass decimal=',' to read it as {_value(cell, ','):g}, or decimal='.' for {_value(cell, '.'):g}."
            )
        numbers[at] = _value(cell, chosen)
    return cells.spread(numbers, np.nan, float)
