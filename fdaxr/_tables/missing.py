"""Codes for missing values: those that the user has named, and those that seem to be there."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import screening
from .._core.arrays import Array
from .._curves.checks import brief, is_number, plural
from .._notices import warn
from .cells import Cells, trim

_ENOUGH = 50  # values, among which an extreme that recurs is no chance


@dataclass(frozen=True)
class Missing:
    texts: tuple[str, ...]
    numbers: tuple[float, ...]
    watchful: bool  # whether other likely codes are pointed out

    @classmethod
    def of(cls, missing: object) -> Missing:
        several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | dict)
        codes: list[Any] = list(missing) if several else [] if missing is None else [missing]  # type: ignore[call-overload]
        if not all(isinstance(code, str) or is_number(code) for code in codes):
            raise TypeError(f"missing={brief(missing)} must be a number or a text, such as -999, or a list of them.")
        numbers = []
        for code in codes:
            with suppress(ValueError, OverflowError):
                numbers.append(float(code.replace(",", ".") if isinstance(code, str) else code))
        texts = [trim(code) for code in codes if isinstance(code, str) and not _is_plain_number(code)]
        return cls(tuple(texts), tuple(numbers), missing is None or bool(codes))

    def masked(self, values: Array, only_apart: bool = False) -> Array:
        """A point or a covariate may equal a code by right, as day 0 does. It is masked only if it lies apart."""
        for code in self.numbers if values.dtype.kind in "fiu" else ():
            coded = (values == code) | (values == float(np.float32(np.clip(code, -1e38, 1e38))))
            if coded.any() and (not only_apart or _lies_apart(values[~coded], code)):
                values = np.where(coded, np.nan, values)
        return values

    def notice(self, values: Array, cells: Cells, usual_only: bool = False) -> None:
        """Name the likely codes among values that were read from `cells`."""
        if not self.watchful or values.dtype.kind not in "fiu" or not len(values):
            return
        ends = [float(np.fmin.reduce(values)), float(np.fmax.reduce(values))]
        recurs = not usual_only and len(values) >= _ENOUGH
        if not any(screening.is_usual_code(end) or (recurs and _recurs_apart(values, end)) for end in ends):
            return
        finite = values[np.isfinite(values)].astype(float, copy=False)
        if not len(finite):
            return
        with np.errstate(all="ignore"):
            found = screening.codes(finite, not recurs)
        for end in {float(finite.min()), float(finite.max())} - set(found):
            if screening.is_usual_code(end) and _is_alone(finite[finite != end], end):
                found.append(end)
        if found:
            coded, options = np.isin(values, found), [float(f"{code:.7g}") for code in (*self.numbers, *found)]
            listed = [*map(repr, self.texts), *(f"{code:.7g}" for code in options)]
            option = listed[0] if len(listed) == 1 else f"[{', '.join(listed)}]"
            warn(
                f"{' and '.join(f'{code:.7g}' for code in found)}, far from the other values, may stand for a missing "
                f"one in {plural(int(coded.sum()), 'cell')}, the first in {cells.place(int(np.argmax(coded)))}. "
                f"If so, pass missing={option}; missing=[] says that all are real."
            )


def _is_plain_number(text: str) -> bool:
    return text.strip().lstrip("-+").replace(",", "", 1).replace(".", "", 1).isdigit()


def _recurs_apart(values: Array, end: float) -> bool:
    """A quick first look, which most data fail."""
    others = values[:: len(values) // 1000 + 1]
    others = others[np.isfinite(others) & (others != end)]
    low, high = np.quantile(others / 8, [0.05, 0.95]) if len(others) else (0, 0)
    return bool(max(low - end / 8, end / 8 - high) > 2 * (high - low) > 0 and np.count_nonzero(values == end) > 1)


def _is_alone(rest: Array, end: float) -> bool:
    """The only negative value, or twice the size of any other: that holds however few the others are."""
    return bool(len(rest)) and bool(rest.min() >= 0 > end or abs(end) > 2 * np.abs(rest).max())


def _lies_apart(rest: Array, code: float) -> bool:
    rest = np.unique(rest[np.isfinite(rest)])
    if not len(rest) or rest[0] < code < rest[-1]:
        return not len(rest) and screening.is_usual_code(code)
    gap = np.abs(rest - code).min()
    return bool((code < -1 and rest[0] >= 0) or (code != 0 and gap > np.diff(rest).max(initial=2)))
