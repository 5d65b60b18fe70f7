"""Curves on a grid without gaps, whatever way they were observed."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.covariance.components import Predictor
from ..._curves.checks import brief, plural
from ..._curves.curves import Curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..._notices import warn
from ..cache import Cache
from ..fpca.model import FPCAModel
from ..fpca.options import FPCAOptions
from ..fpca.record import FPCAChoices, FPCARecord
from ..fpca.scores import blocks_for, new_sample
from ..record import tell

Known = FPCARecord | FPCAChoices  # what a saved fit holds of a variable's components

_ALL_COMPONENTS = FPCAOptions(n_components=1.0)
_HELD = 500_000  # features of all curves together, up to which the client keeps them
_FULL = 0.8  # from this share of the grid on, only the gaps are filled


@dataclass(frozen=True, eq=False)
class Completed(Sample):
    """Curves on a grid, and what was `observed` of them."""

    observed: Sample = field(kw_only=True)


def guessed(sample: Sample) -> int:
    """How many of the curves are mostly reconstruction."""
    counts = sample.observed.counts if isinstance(sample, Completed) else np.zeros(0)
    return int(np.count_nonzero((counts > 0) & (counts < _FULL * len(sample.points))))


def _at_grid(grid: Array, block: Block) -> Array:
    """The values that lie on the grid, with ties averaged."""
    (rows, columns), size = np.nonzero(block.seen), len(block.values) * len(grid)
    points = np.broadcast_to(block.points, block.values.shape)[rows, columns]
    place = np.minimum(np.searchsorted(grid, points - 1e-9 * np.ptp(grid)), len(grid) - 1)
    on = np.abs(grid[place] - points) <= 1e-9 * np.ptp(grid)
    cells = (rows * len(grid) + place)[on]
    totals, ties = (np.bincount(cells, part, size) for part in (block.values[rows, columns][on], None))
    return np.where(ties > 0, totals / np.maximum(ties, 1), np.nan).reshape(-1, len(grid))


def _lacking(grid: Array, block: Block) -> Array:
    return np.array(np.isnan(_at_grid(grid, block)[block.seen.any(axis=1)]).any())


def _completed(grid: Array, predictor: Predictor | None, replaces: bool, block: Block) -> Array:
    values = np.full((len(block.values), len(grid)), np.nan) if replaces else _at_grid(grid, block)
    lacking = np.flatnonzero(np.isnan(values).any(axis=1) & block.seen.any(axis=1))
    if predictor is not None and lacking.size:
        predicted = predictor.basis.evaluate(predictor.coef(block.take(lacking)), grid)
        values[lacking] = np.where(np.isnan(values[lacking]), predicted, values[lacking])
    return values


class Reconstruction:
    """Complete curves stay as they are. Gaps are filled by `fpca`, which replaces sparse or noisy curves altogether.

    Curves without any value stay NaN. A `concurrent` term also reads up to `slots` observed values of each curve.
    """

    def __init__(
        self, curves: Curves, name: Hashable, denoise: bool, concurrent: bool, cache: Cache, known: Known | None
    ) -> None:
        curves.require(curves=2, purpose=f"The variable {brief(name)}")
        self.curves, self.name, self._cache, self._known = curves, name, cache, known
        own = curves.sample.gridded()
        counts = own.counts[own.counts > 0]
        self.grid = curves.distinct if own.common or not curves.ragged else np.linspace(*curves.domain, 101)
        self.replaces = denoise or not own.common or counts.mean() < _FULL * len(self.grid)
        self.incomplete = int(np.count_nonzero(counts < len(self.grid)))
        self.slots = max(int(counts.max()), len(self.grid)) if concurrent and self.replaces and not denoise else 0
        self.sample = self._on_grid(own)

    @cached_property
    def fpca(self) -> FPCAModel:
        if isinstance(self._known, FPCARecord):
            return FPCAModel(self.curves, _ALL_COMPONENTS, self._known)
        model = FPCAModel.estimated(self.curves, _ALL_COMPONENTS, self._cache, self._known)
        tell(() if self._known else model.record.remarks)
        return model

    @property
    def known(self) -> Known | None:
        """What to save. Complete curves need no components, unless new ones with gaps come along."""
        return self.fpca.record if self.note else self._known

    @property
    def target(self) -> Target:
        """The grid, with the data's own labels where it is theirs."""
        own = Target.default(self.curves)
        return own if np.array_equal(own.points, self.grid) else Target.on(self.curves.axis, self.grid)

    @property
    def note(self) -> str | None:
        if not (self.replaces or self.incomplete):
            return None
        what = "All curves" if self.replaces else f"The gaps in {plural(self.incomplete, 'curve')}"
        kept = " Concurrent terms use the observed value wherever there is one." if self.slots else ""
        return f"{what} of {brief(self.name)} were reconstructed by fpca.{kept}"

    @property
    def stalled(self) -> list[str]:
        return [f"the reconstruction of {brief(self.name)}"] if self.note and self.fpca.record.stalled else []

    def _on_grid(self, sample: Sample) -> Sample:
        grid, empty = self.grid, sample.counts == 0
        same = sample.common and np.array_equal(sample.points, grid)
        if same and not self.replaces and (sample.counts[~empty] == len(grid)).all():
            return sample
        predictor = self.fpca.predictor if self.replaces or not self._is_whole(sample) else None
        blocks = sample.blocks(per_curve=4 * len(grid)) if predictor is None else blocks_for(sample, predictor)
        values = blocks.map(partial(_completed, grid, predictor, self.replaces), len(grid))
        return Completed(grid, values * sample.scale, None, sample.scale, observed=sample)

    def _is_whole(self, sample: Sample) -> bool:
        """Whether each curve has either a value at every point of the grid, or none at all."""
        return not sample.blocks(per_curve=4 * len(self.grid)).total(partial(_lacking, self.grid))

    def with_observed(self, sample: Sample, rows: Array) -> Array:
        """Values on the grid; then `slots` observed points in order, padded beyond the domain, and their values."""
        whole = sample.block(rows).values * sample.scale
        if not isinstance(sample, Completed) or not self.slots:
            return whole
        block, beyond = sample.observed.block(rows), self.grid[-1] + np.ptp(self.grid)
        points, values = np.where(block.seen, block.points, beyond), np.where(block.seen, block.values, 0)
        if block.seen.sum(axis=1).max() > self.slots:
            warn(f"Past its first {self.slots} values, a curve of {brief(self.name)} acts through its reconstruction.")
        order = np.argsort(points, axis=1, kind="stable")[:, : self.slots]
        padding = ((0, 0), (0, self.slots - order.shape[1]))
        points = np.pad(np.take_along_axis(points, order, 1), padding, constant_values=beyond)
        return np.hstack([whole, points, np.pad(np.take_along_axis(values, order, 1), padding) * sample.scale])

    def of_new(self, new: object) -> tuple[Layout, Sample]:
        layout, sample = new_sample(self.curves, new, self.curves.domain, brief(self.name))
        completed = self._on_grid(sample)
        if self.replaces or not (count := guessed(completed)):
            return layout, completed
        warn(
            f"The prediction is a guess, and a band too narrow, for {plural(count, 'curve')} of new with under "
            f"{_FULL:.0%} of the points of {brief(self.name)}: the rest is reconstructed by fpca."
        )
        return layout, Sample(completed.points, completed.values, None, completed.scale)  # nothing more to warn of


def projected(sample: Sample, rows: Array, matrix: Array) -> Array:
    """These curves times a matrix, in one pass. Of lazy curves, a large result stays lazy."""
    if len(rows) < len(sample) // 2:
        return sample.block(rows).values @ matrix
    whole = sample.blocks().map(partial(_times, matrix), matrix.shape[1])
    whole = np.asarray(whole) if whole.size <= _HELD else whole
    return whole if len(rows) == len(sample) and (rows[1:] > rows[:-1]).all() else whole[rows]


def _times(matrix: Array, block: Block) -> Array:
    return block.values @ matrix
