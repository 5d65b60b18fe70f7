"""What a `register` fit tells its user."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._curves.checks import plural
from ..record import Remark
from .smoothing import Smoothed


def remarks(smoothed: Smoothed, marks: Array | None) -> Iterator[Remark]:
    lost = len(smoothed.model.sample) - len(smoothed.rows)
    if lost:
        yield Remark(f"{plural(lost, 'curve')} had too few values to be smoothed, and came out NaN.")
    if marks is not None and np.isnan(marks).any():
        lacking = int(np.isnan(marks).any(axis=1).sum())
        yield Remark(
            f"Landmarks are missing for {plural(lacking, 'curve')}. Such a curve is aligned by those that it has, and "
            "left as it is if it has none.",
            warns=True,
        )
