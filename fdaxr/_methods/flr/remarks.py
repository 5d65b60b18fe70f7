"""What an `flr` fit tells its user."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..._curves.checks import plural
from ..record import Remark
from .link import Paired
from .record import FLRRecord

_CLEARLY_OVER = 1.1


def remarks(paired: Paired, record: FLRRecord, said: Sequence[str]) -> Iterator[Remark]:
    """`said` holds the notes that the summary has already."""
    only_y, only_x = map(int, (paired.pairs < 0).sum(axis=0))
    for name, curves, own, alone in (("X", paired.x, record.x, only_x), ("Y", paired.y, record.y, only_y)):
        yield from (Remark(note, about=name) for note in curves.notes if note not in said)
        yield from (replace(remark, about=name) for remark in own.remarks)
        if alone:
            yield Remark(f"{plural(alone, 'subject')} with only {name} informed that FPCA alone.")
    both = len(paired.complete)
    if min(only_x, only_y) > both:
        yield Remark(f"Only {both:,} subjects have both X and Y. Do the labels of the others match?", warns=True)
    if record.explained > _CLEARLY_OVER:
        remedy = "." if record.y.method == "likelihood" else "; try method='likelihood'."
        yield Remark(
            f"R² is reported as 1, since X seems to explain {record.explained:.2f} times Y's variance. "
            f"Its β may be too large{remedy}",
            warns=True,
        )
    elif record.explained > 1 + 1e-6:
        yield Remark("R² is reported as 1: the variance that X leaves came out slightly negative.")
