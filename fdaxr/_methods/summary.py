"""A fit's account of itself, as text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from .._core.arrays import Array
from .._curves.checks import plural
from .._curves.curves import Curves

Rows = list[tuple[str, str]]
Table = Sequence[Sequence[str]]  # with its header first


@dataclass(frozen=True)
class Report:
    rows: Rows
    tables: Sequence[Table] = ()


def literal_html(tag: str, text: str, style: str = "") -> str:
    """An element whose text stays text. The classes keep a pair of dollar signs from being typeset."""
    return f'<{tag} class="tex2jax_ignore mathjax_ignore" style="{style}">{escape(text)}</{tag}>'


class Summary(str):
    """Text that shows itself unquoted, and as tables in a notebook."""

    html: str

    @classmethod
    def of(cls, title: str, rows: Rows, notes: Sequence[str], tables: Sequence[Table] = ()) -> Summary:
        blocks = [title + "\n" + _text(rows), *map(_text, tables)]
        blocks += ["\n".join(f"  Note: {note}" for note in notes)] if notes else []
        summary = cls("\n\n".join(blocks))
        html = [literal_html("strong", title), _html(rows, False), *(_html(table, True) for table in tables)]
        summary.html = "<div>" + "".join(html + [literal_html("p", f"Note: {note}") for note in notes]) + "</div>"
        return summary

    @classmethod
    def joined(cls, parts: Sequence[Summary]) -> Summary:
        summary = cls("\n\n".join(parts))
        summary.html = "".join(part.html for part in parts)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def _text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _html(table: Table, header: bool) -> str:
    def cell(text: str, head: bool) -> str:
        return literal_html("th" if head else "td", text, "text-align:left")

    lines = (
        "".join(cell(text, i == 0 if header else j == 0) for j, text in enumerate(row)) for i, row in enumerate(table)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def figure(values: object, digits: int = 4) -> str:
    """One number, or the median and range of several."""
    numbers = np.asarray(values, float).ravel()
    numbers = numbers[~np.isnan(numbers)]
    if not numbers.size:
        return "undetermined"
    low, middle, high = (f"{value:.{digits}g}" for value in np.quantile(numbers, [0, 0.5, 1], method="nearest"))
    return low if low == high else f"median {middle} ({low} to {high})"


def percentages(variances: Array, count: int) -> str:
    """The shares of the first few."""
    return ", ".join([f"{part / variances.sum():.1%}" for part in variances[: min(count, 8)]] + ["…"] * (count > 8))


def describe_data(curves: Curves) -> str:
    axis, (start, stop) = curves.axis, curves.domain
    points = (
        f"up to {curves.census.most:,} points each" if curves.ragged else plural(len(curves.sample.points), "point")
    )
    days = "; time is counted in days" if axis.is_time else ""
    return (
        f"{plural(curves.layout.size, 'curve')}, {points}, {axis.name} from {axis.show(start)} to "
        f"{axis.show(stop)}{days}"
    )
