"""Checks of the values themselves: codes for missing ones, wild ones, and copies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..._core import screening
from ..._core.arrays import Array, Block
from ..._curves.checks import brief, plural, some
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..cache import Cache
from .finding import Finding

_SCREENED = 12_000  # values. Among more, a single one matters only if it is among the most extreme
_EXTREME = 5  # curves at either end
_MASK = "fit da.where(~fit.check().suspect) instead"


def _without(block: Block, marks: Array) -> Block:
    return Block(block.points, np.where(marks, np.nan, block.values) if marks.any() else block.values)


@dataclass(frozen=True, eq=False)
class _Marks:
    """What is suspect in a block."""

    codes: list[float]
    coded: Array
    wild: Array
    copied_values: Array
    uncoded: Block
    wild_curves: Array
    rougher: float  # than any other curve

    @classmethod
    def of(cls, block: Block, scale: float, of_predictor: bool = False) -> _Marks:
        seen = _without(block, ~block.seen)
        values = seen.values * scale
        codes = screening.codes(values)
        coded = np.isin(values, codes) if codes else np.zeros(values.shape, bool)
        rest = _without(seen, coded)
        values_again = screening.copied_values(rest)
        once = _without(rest, values_again)
        wild = screening.wild(once, of_predictor)
        # Single values must not make their curve wild.
        odd, rougher = screening.wild_curves(_without(once, wild))
        return cls(codes, coded, wild & ~odd[:, None], values_again, rest, odd, rougher)

    @cached_property
    def copied_curves(self) -> Array:
        """Predictors may repeat, so theirs are never asked for."""
        return screening.copied_curves(self.uncoded)

    @property
    def any(self) -> Array:
        return self.coded | self.wild | self.copied_values | (self.copied_curves | self.wild_curves)[:, None]


def _ends(block: Block) -> Array:
    return np.column_stack([np.fmax.reduce(block.values, axis=1), np.fmin.reduce(block.values, axis=1)])


def _rows_to_screen(sample: Sample) -> Array:
    n, most = len(sample), max(_SCREENED // sample.values.shape[1], 10)
    if n <= 2 * most:  # picking would cost more than it saves
        return np.arange(n)
    highest, lowest = np.asarray(sample.blocks(threads=True).map(_ends, 2)).T
    ends = [np.fmax(end, -np.inf) for end in (highest, -lowest)]
    extreme = [np.argpartition(end, -_EXTREME)[-_EXTREME:] for end in ends]
    starts = np.linspace(0, n - 2, most // 2).astype(int)  # in pairs, since copies tend to lie together
    return np.unique(np.concatenate([starts, starts + 1, *extreme]))


def suspect(curves: Curves) -> xr.DataArray:
    marks = _Marks.of(curves.sample.block(), curves.sample.scale).any
    if curves.columns is not None:
        marks, ordered = np.zeros((len(marks), len(curves.points)), bool), marks
        marks[:, curves.columns] = ordered
    return curves.like_data(marks).drop_attrs(deep=False).rename("suspect")


def wild_rows(sample: Sample) -> Array:
    """Of the wild curves, among those that are screened."""
    rows = _rows_to_screen(sample)
    return rows[_Marks.of(sample.block(rows), sample.scale).wild_curves]


def _places(curves: Curves, rows: Array, block: Block, marks: Array, sizes: Array) -> str:
    """Where the largest of the marked values is, and how many more there are."""
    row, column = np.unravel_index(np.argmax(np.where(marks, np.abs(sizes), -1)), marks.shape)
    point = np.broadcast_to(block.points, marks.shape)[row, column]
    curve = f"{curves.layout.title(rows[row])} at " if curves.layout.size > 1 else ""
    more = f", and {marks.sum() - 1:,} more" if marks.sum() > 1 else ""
    return f"{curve}{curves.dim} {curves.axis.show(point)}{more}"


def _invalid(data: xr.DataArray, values: Array) -> Array:
    """By NetCDF's conventions, which xarray does not apply."""
    given = data.attrs.get("valid_range", (data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf)))
    ends = np.ravel(given)
    if ends.dtype.kind not in "fiu" or len(ends) != 2 or np.isinf(ends).all():
        return np.zeros(values.shape, bool)
    slack = 1e-6 * np.abs(ends.astype(float))
    return np.asarray((values < ends[0] - slack[0]) | (values > ends[1] + slack[1]))


def _screen(curves: Curves, sample: Sample, name: str | None) -> list[Finding]:
    rows = _rows_to_screen(sample)
    block, found = sample.block(rows), []
    marks, whose = _Marks.of(block, sample.scale, name is not None), "" if name is None else f" of {brief(name)}"
    among = "" if len(rows) == len(sample) else f"Among {plural(len(rows), 'curve')} that were screened: "
    invalid = _invalid(curves.data, block.values * sample.scale) & block.seen & ~marks.coded
    # If most lie outside, the range is that of packed or converted values.
    if 0 < invalid.sum() < block.seen.sum() / 10:
        message = (
            f"{among}{plural(int(invalid.sum()), 'value')}{whose} outside the attribute valid_range, which marks "
            f"them as missing: {_places(curves, rows, block, invalid, block.values)}. Mask them, or drop the attribute."
        )
        found.append(Finding("missing-value code", message))
    for code in marks.codes:
        own, array = block.values * sample.scale == code, "da" if name is None else "x"
        exactly = str(np.asarray(code, sample.values.dtype)).removesuffix(".0")
        message = (
            f"{among}{plural(int(own.sum()), 'value')}{whose} {'are' if own.sum() > 1 else 'is'} exactly {exactly}, "
            f"an extreme far from the rest: {_places(curves, rows, block, own, own)}. If that means missing, mask "
            f"it, as with {array}.where({array} != {exactly})."
        )
        found.append(Finding("missing-value code", message))
    if marks.wild.any():
        sizes = block.values - np.nanmedian(block.values)
        largest = block.values[marks.wild][np.abs(sizes[marks.wild]).argmax()] * sample.scale
        message = (
            f"{among}{plural(int(marks.wild.sum()), 'wild value')}{whose}, far from both neighbours, can distort the "
            f"fit of all curves: {largest:.4g} in {_places(curves, rows, block, marks.wild, sizes)}. If these are "
            f"errors, {_MASK if name is None else 'mask them'}."
        )
        found.append(Finding("wild values", message))
    if marks.wild_curves.any():
        names = some(rows[marks.wild_curves], 3, curves.layout.title)
        message = (
            f"{among}{plural(int(marks.wild_curves.sum()), 'wild curve')}{whose}, with steps {marks.rougher:,.0f} "
            f"times those of any other, can distort the fit of all: {names}. Is the unit another, or is there an "
            f"artefact? If that cannot be mended, {_MASK if name is None else 'leave out such curves'}."
        )
        found.append(Finding("wild curves", message))
    if name is None:
        for copies, what in ((marks.copied_values, "value"), (marks.copied_curves, "curve")):
            if copies.any():
                message = (
                    f"{among}{plural(int(copies.sum()), what)} duplicate others exactly, so the noise is taken for "
                    f"signal and the bands are too narrow. If rows were entered twice, {_MASK}."
                )
                found.append(Finding("duplicates", message))
    return found


def on_predictor(curves: Curves, name: str, cache: Cache) -> list[Finding]:
    return cache.nested("screened").get(name, _screen, curves, curves.sample, name)


def on_covariate(values: Array, name: str) -> Iterator[Finding]:
    for code in screening.codes(values, usual_only=True):
        count = int(np.count_nonzero(values == code))
        yield Finding(
            "missing-value code",
            f"{brief(name)} is exactly {code:g} for {plural(count, 'curve')}, an extreme far from the rest. If that "
            "means missing, make it NaN.",
        )


def _with_weights(found: list[Finding], curves: Curves) -> list[Finding]:
    if not found or curves.sample.values.size > 100 * _SCREENED:  # the remedy would cost more than the fit
        return found
    weights = (1.0 * ~suspect(curves)).rename("weights")
    return [replace(finding, remedy={"weights": weights}) for finding in found]


def on_response(curves: Curves, sample: Sample, cache: Cache, takes_weights: bool = False) -> list[Finding]:
    """Values of zero weight play no part. They do not depend on the fit, so a refit has them at no cost."""
    found = cache.get("screened", _screen, curves, sample, None)
    return cache.get("masked", _with_weights, found, curves) if takes_weights and sample.weights is None else found
