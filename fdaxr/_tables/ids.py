"""Which curve each row belongs to, by one column of ids or several."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief, plural
from .._notices import warn
from .cells import Cells


@dataclass(frozen=True, eq=False)
class Ids:
    labels: Array  # one for each curve, in order
    codes: Array  # each row's curve
    parts: Sequence[Array] = ()  # each curve's id in each column, if there are several

    @property
    def coordinate(self) -> Array | pd.Index:
        """The labels. xarray would search an array of text for dates."""
        return pd.Index(self.labels, dtype=object) if self.labels.dtype == object else self.labels

    def take(self, curves: Array) -> Ids:
        return Ids(self.labels[curves], self.codes, [part[curves] for part in self.parts])


def id_names(curve: object) -> list[Hashable]:
    names = [] if curve is None else list(curve) if isinstance(curve, list | tuple) else [curve]
    if not all(isinstance(name, Hashable) and name is not None for name in names):
        raise TypeError(f"curve={brief(curve)} must be the name of a column, or a list of names.")
    return names


def _by_size(digits: str) -> tuple[int, str, str]:
    return len(digits.lstrip("0")), digits.lstrip("0"), digits


def _filled_down(cells: Cells) -> Cells:
    """Merged cells, and ids that are written once for each curve, leave the rows below them empty."""
    written = np.flatnonzero(~cells.blank)
    if cells.blank[0] or not pd.Index(cells.values[written]).is_unique or 2 * len(written) > len(cells.values) + 1:
        return cells
    where = cells.place(int(np.argmax(cells.blank)))
    warn(f"The id above is taken for {plural(int(cells.blank.sum()), 'empty cell')}, the first in {where}.")
    return cells.take(written[np.cumsum(~cells.blank) - 1])


def _one_column(cells: Cells, file: bool, sort: bool) -> Ids:
    if file and cells.blank.any():
        cells = _filled_down(cells)
    if cells.blank.any():
        raise ValueError(
            f"There is no id in {cells.place(int(np.argmax(cells.blank)))}, but the row holds data. Fill it in, or "
            "if the row holds units or notes, name one of its cells with drop=. If ids are written only once for each "
            "curve, fill down with table[column].ffill()."
        )
    if cells.typed:
        values = cells.values
        if values.dtype.kind == "f" and (np.abs(values) <= 2**53).all() and (values == np.round(values)).all():
            values = values.astype(np.int64)  # one empty row makes pandas read whole numbers as floats
        codes, labels = pd.factorize(values, sort=sort)
        return Ids(labels, codes)
    codes, texts = cells.coded[0], cells.texts()
    _notice_case(cells, texts)
    if not sort and cells.places is not None:
        return Ids(np.array(texts, dtype=object), codes)
    # In a file numbers are text too, and must keep their order.
    ordered = sorted(set(texts), key=_by_size if file and all(map(str.isdigit, texts)) else None)
    places = dict(zip(ordered, range(len(ordered)), strict=True))
    return Ids(np.array(ordered, dtype=object), np.array(list(map(places.__getitem__, texts)))[codes])


def _notice_case(cells: Cells, texts: list[str]) -> None:
    joined = "".join(texts)
    if joined in (joined.lower(), joined.upper()) or len(set(map(str.casefold, texts))) == len(texts):
        return
    spellings: dict[str, str] = {}
    for cell, text in zip(cells.coded[1], texts, strict=True):
        if (other := spellings.setdefault(text.casefold(), text)) != text:
            warn(f"The id {cells.show(cell)} differs from {brief(other)} only in case. They are two curves.")
            break


def read_ids(columns: Sequence[Cells], file: bool = False, sort: bool = True) -> Ids:
    """Text is never read as a number. Several ids are joined into one label."""
    each = [_one_column(cells, file, sort) for cells in columns]
    if len(each) == 1:
        return each[0]
    codes = np.zeros(len(each[0].codes), np.int64)
    for own in each:
        codes = pd.factorize(codes * len(own.labels) + own.codes, sort=True)[0]
    rows = np.zeros(codes.max() + 1, int)
    rows[codes] = np.arange(len(codes))
    parts = [own.labels[own.codes[rows]] for own in each]
    texts = [pd.Index(part).astype(str) for part in parts]
    labels = np.array([", ".join(row) for row in zip(*texts, strict=True)], dtype=object)
    return Ids(labels if pd.Index(labels).is_unique else np.arange(len(rows)), codes, parts)
