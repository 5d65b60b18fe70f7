"""What a varying smoother tells its user."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._curves.axis import Axis
from ..._curves.checks import plural, some
from ..record import Remark
from .separate import Separate
from .table import Table

MOVED_BY_WHITENING = Remark(
    "Whitening has moved the fit far from the data, as it does where the curves are smoother in places "
    "than the basis can follow. Use method='2s-pen' or 'tp-ols'.",
    warns=True,
)


def on_locations(separate: Separate, pooled: bool = False) -> Iterator[Remark]:
    valid, counts = separate.valid, separate.counts
    if not valid.all():
        failed, empty = int((~valid).sum()), int(np.count_nonzero(counts == 0))
        yield Remark(
            f"{plural(failed, 'location')} had no smooth of their own: {empty:,} empty, "
            f"{failed - empty:,} with too few values."
        )
    missing = int(np.sum(len(separate.t.points) - counts[valid]))
    if pooled:
        yield Remark(f"The values were pooled at {plural(len(valid), 'location')}.")
    elif missing:
        yield Remark(f"{plural(missing, 'value')} missing: each location was smoothed on the curves that have it.")


def on_subjects(table: Table, axis: Axis) -> Iterator[Remark]:
    lost = np.flatnonzero(np.isnan(table.t) & (table.curves.sample.counts > 0))
    if lost.size:
        names = some(lost, name=table.curves.layout.label)
        yield Remark(f"Dropped {plural(len(lost), 'curve')} without {axis.name!r}: {names}.", warns=True)


def if_extrapolated(table: Table, separate: Separate, local: Array, axis: Axis) -> Iterator[Remark]:
    """Where a location lacks the curves with extreme predictors, its smooth goes on as a straight line."""
    if not table.has_gaps:
        return
    t, sample = separate.t, table.by_location
    low, high = (float(end(sample.values)) / sample.scale for end in (np.nanmin, np.nanmax))
    ends = t.basis(np.array([t.points.min(), t.points.max()])) @ local.T
    if np.abs(ends - (low + high) / 2).max() > (high - low) + 1e-9 * abs(high):
        yield Remark(
            f"The fit is far outside the data at extreme values of {axis.name!r}, since many locations have "
            "no values there. Use a transform of it that is less skewed, such as its log or rank, or use pffr "
            "with s(...).",
            warns=True,
        )
