"""Curves as arrays, in memory or in Dask, and the one way to run the core over them: block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from .._core.arrays import Array, Block, row_numbers, slices
from .._core.threads import in_threads
from .census import Census, census_of, first_picked, pick, portray

T = TypeVar("T")
R = TypeVar("R")

_PILOT_VALUES = 6000
_HELD_VALUES, _HELD_CURVES = 1_000_000, (2000, 20_000)
MOST_ORDERED = 1_000_000  # curves


def is_lazy(array: object) -> bool:
    return hasattr(array, "dask")


@dataclass(frozen=True, eq=False)
class Sample:
    """The arrays of a `Block`, for all curves. Blocks hold `values / scale` as float64."""

    points: Array
    values: Any  # numpy, or Dask with whole curves in each chunk
    weights: Any = None
    scale: float = 1.0

    @classmethod
    def of(cls, block: Block) -> Sample:
        return cls(block.points, block.values, block.weights)

    def __len__(self) -> int:
        return self.values.shape[0]

    @property
    def lazy(self) -> bool:
        return is_lazy(self.values)

    @property
    def common(self) -> bool:
        return self.points.ndim == 1

    def census(self) -> Census:
        if not self.lazy and self.weights is None:
            return Census.of(self.points, self.values)
        if self.common and self.weights is None:  # one complete curve settles the matter, and saves a pass
            first = Census.of(self.points, self.values.blocks[0].compute())
            if first.most == len(self.points) and first.largest > 0:
                return first
        return Census.merge(self.blocks().gather(census_of, combine=Census.merge))

    @cached_property
    def _held(self) -> dict[int, Array]:
        """Curves of a lazy sample that were read last, by row. A slider asks for the same ones at each move."""
        return {}

    def _read(self, rows: Array | slice, keep: bool = False) -> Array:
        wanted = (
            []
            if isinstance(rows, slice)
            else (np.arange(len(self))[rows] if rows.dtype == bool else rows % len(self)).tolist()
        )
        if wanted and all(row in self._held for row in wanted):
            return np.array([self._held[row] for row in wanted])
        values = np.asarray(self.values[rows])
        _refuse_infinities(values)  # values in memory were checked when they were read
        if keep or values.size <= _HELD_VALUES:
            if len(self._held) * values.shape[1] > _HELD_VALUES:
                self._held.clear()
            self._held.update(zip(wanted, values.copy(), strict=False))
        return values

    @contextmanager
    def holding(self, rows: Array) -> Iterator[None]:
        """Read these curves once, for work that asks for them many times."""
        if self.lazy:
            self._read(np.sort(rows), keep=True)
        try:
            yield
        finally:
            if len(self._held) * self.values.shape[1] > _HELD_VALUES:
                self._held.clear()

    def block(self, rows: Array | slice = slice(None)) -> Block:
        """Some of the curves, in memory."""
        weights = self.weights if self.weights is None or len(self.weights) == 1 else np.asarray(self.weights[rows])
        values = np.asarray(self._read(rows) if self.lazy else self.values[rows], dtype=float)
        points = self.points if self.common else self.points[rows]
        return Block(points, values if self.scale == 1 else values / self.scale, weights)

    def take(self, rows: Array) -> Sample:
        """Some of the curves, in memory; −1 stands for an empty one."""
        block = self.block(rows)
        return Sample(block.points, np.where(rows[:, None] < 0, np.nan, block.values), block.weights)

    def at(self, rows: Array) -> Sample:
        """As `take`, for curves without weights, but lazy ones stay so. Rows that mostly increase cost least."""
        if len(rows) == len(self) and rows[0] == 0 and (rows[1:] > rows[:-1]).all():
            return self
        if not self.lazy:
            return self.take(rows)
        there = np.maximum.accumulate(rows) * (rows < 0) + rows * (rows >= 0)  # an empty one borrows a near row
        values = self.values[there] if rows.min() >= 0 else np.where(rows[:, None] < 0, np.nan, self.values[there])
        return Sample(self.points if self.common else self.points[there], values, None, self.scale)

    @cached_property
    def whole(self) -> Block:
        return self.block()

    def pilot(self, most: int) -> Block:
        """A few of the curves, in one pass. Their shapes pick them, so units, order and chunks play no part."""
        count = int(np.clip(_PILOT_VALUES // max(most, 1), 8, 64))
        if len(self) <= count:
            return self.whole
        first = partial(first_picked, count)
        picked = first(self.blocks(threads=True).gather(partial(pick, count), combine=first))[1]
        shared = self.weights is not None and len(self.weights) == 1
        return replace(picked, weights=self.weights) if shared else picked

    def blocks(
        self,
        prepare: Callable[[Block], Any] | None = None,
        per_curve: int = 0,
        keep: bool = False,
        threads: bool = False,
    ) -> Blocks:
        """Blocks small enough for work that needs `per_curve` elements for each curve."""
        return Blocks(self, prepare, max(4 * self.values.shape[1], per_curve), keep, threads=threads)

    def lazily(self, task: Callable[..., Array], width: int, *extra: Array) -> Array:
        """A lazy result (n, width) in the sample's chunks, from arrays with 1 or n rows. It reads no values."""
        import dask.array

        blank = dask.array.zeros((len(self), 1), chunks=(self.values.chunks[0], 1))
        blocks = Sample(np.zeros(1), blank).blocks(per_curve=width)
        return blocks.map(lambda _, *own: task(*own), width, *extra)

    def gridded(self) -> Sample:
        """Ragged curves on their common grid, if they have one without ties that they fill fairly well."""
        if self.common or self.lazy:
            return self
        rows, columns = np.nonzero(~np.isnan(self.values))
        grid, place = np.unique(self.points[rows, columns], return_inverse=True)
        if len(self) * len(grid) > 4 * len(rows) or len(np.unique(rows * len(grid) + place)) < len(rows):
            return self

        def spread(matrix: Array, fill: float) -> Array:
            out = np.full((len(self), len(grid)), fill)
            out[rows, place] = np.broadcast_to(matrix, self.values.shape)[rows, columns]
            return out

        weights = None if self.weights is None else spread(self.weights, 1.0)
        return Sample(grid, spread(self.values, np.nan), weights, self.scale)

    @cached_property
    def _portrait(self) -> Array:
        span = (float(self.points.min()), float(np.ptp(self.points)) or 1.0)
        return np.asarray(self.blocks().map(lambda block: portray(block, *span), 4))

    @cached_property
    def _counts_and_sum(self) -> tuple[Array, float]:
        if len(self) <= MOST_ORDERED:  # the same pass then gives the order
            return self._portrait[:, 0].astype(int), self._portrait[:, 1].sum()
        counts, sums = zip(*self.blocks().gather(_counted), strict=True)
        return np.concatenate(counts), sum(sums)

    @property
    def counts(self) -> Array:
        """The number of values in each curve."""
        return self._counts_and_sum[0]

    @property
    def mean(self) -> float:
        return float(self._counts_and_sum[1] / self.counts.sum())

    @property
    def order(self) -> Array:
        """The curves in an order that depends on their values, but not on their units, storage or sequence.

        Beyond `MOST_ORDERED` curves that would fill the client, and they stay in their sequence.
        """
        return row_numbers(len(self)) if len(self) > MOST_ORDERED else self._by_values

    @cached_property
    def _by_values(self) -> Array:
        count, total, mass, weighted = self._portrait.T
        key = (weighted - mass * total.sum() / max(count.sum(), 1)) / np.maximum(count, 1)
        return (
            np.argsort(key if (key**3).sum() >= 0 else -key, kind="stable")
            if np.abs(key).max()
            else np.arange(len(key))
        )

    @property
    def most_held(self) -> int:
        """How many curves a search keeps in memory."""
        return int(np.clip(_HELD_VALUES // self.values.shape[1], *_HELD_CURVES))

    def some(self, most: int, used: Array | None = None) -> Array:
        """The rows of up to `most` of the curves that are `used`, or have values, drawn from their `order`."""
        used = self.counts > 0 if used is None else used
        count = int(np.count_nonzero(used))
        if count <= most:
            return np.flatnonzero(used)
        rng = np.random.default_rng(0)
        if len(self) <= MOST_ORDERED:
            return np.sort(rng.permutation(self.order[used[self.order]])[:most])
        rows = rng.choice(len(self), min(2 * most * len(self) // count, len(self)), replace=False)
        return np.sort(rows[used[rows]][:most])

    def derived(self, task: Callable[..., Block], *extra: Array, per_curve: int = 0) -> Sample:
        """The values and weights that a task makes of each block, at the same points. They are lazy if these are."""
        if not self.lazy:
            return Sample.of(task(self.whole, *extra))
        m = self.values.shape[1]
        both = self.blocks(per_curve=per_curve).map(partial(_values_and_weights, task), 2 * m, *extra)
        return Sample(self.points, both[:, :m], both[:, m:])

    def folds(self, k: int, seed: int) -> Array:
        """Deal the curves that have values at random into k folds; the others get −1."""
        order, dealt = self.order[self.counts[self.order] > 0], np.full(len(self), -1)
        dealt[order] = np.random.default_rng(seed).permutation(len(order)) % k
        return dealt


def total_of_pairs(task: Callable[[Block, Block], Array], first: Sample, second: Sample, per_curve: int) -> Array:
    """The sum of a task's results on blocks of the same subjects from two samples without weights."""
    swapped = second.lazy and not first.lazy
    leading, other = (second, first) if swapped else (first, second)
    blocks = leading.blocks(per_curve=max(per_curve, 4 * other.values.shape[1]))
    work = partial(_with_other, task, swapped, other.common, other.scale)
    return blocks.total(work, other.values, np.atleast_2d(other.points))


def _with_other(
    task: Callable[[Block, Block], Array], swapped: bool, common: bool, scale: float, block: Block, *parts: Array
) -> Array:
    other = Block(parts[1][0] if common else parts[1], np.asarray(parts[0], float) / scale)
    return task(other, block) if swapped else task(block, other)


def _counted(block: Block) -> tuple[Array, float]:
    seen = block.seen
    return seen.sum(axis=1, dtype=np.int16 if seen.shape[1] < 2**15 else int), block.values.sum(where=seen)


def _values_and_weights(task: Callable[..., Block], block: Block, *extra: Array) -> Array:
    found = task(block, *extra)
    return np.hstack(np.broadcast_arrays(found.values, 1.0 if found.weights is None else found.weights))


def _refuse_infinities(values: Array) -> None:
    if np.isinf(values).any():
        raise ValueError("The curves hold an infinite value. Use NaN for a value that is missing.")


def _added(parts: list[Array]) -> Array:
    return np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """A sample seen through `prepare`. With `keep`, prepared blocks are remembered while they are small.

    Tasks get a prepared block, then their rows of each `extra` array. An extra of length 1 is shared by all.
    """

    sample: Sample
    prepare: Callable[[Block], T] | None
    per_curve: int
    keep: bool = False
    groups: Array | None = None  # a code for each curve in memory, if a block must hold whole groups
    # Only for tasks that read no cached property which the caller is computing: Python 3.11 locks those.
    threads: bool = False
    _kept: dict[int, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}

    def _runs(self) -> Iterator[slice | Array]:
        runs = list(slices(len(self.sample), self.per_curve))
        if self.groups is None:
            yield from runs
            return
        order = np.argsort(self.groups, kind="stable")
        starts = np.unique(np.searchsorted(self.groups[order], self.groups[order[[run.start for run in runs]]]))
        yield from np.split(order, starts[1:])

    def _each(self, work: Callable[..., R], extra: Sequence[Array]) -> Iterator[R]:
        """In order, the results of work on each block's rows, the prepared block and its part of the extras."""
        room = max(2**25, self.sample.values.nbytes // 2) if self.keep else 0
        runs = list(self._runs())

        def run(place: int) -> R:
            rows, item = runs[place], self._kept.get(place)
            if item is None:
                block = self.sample.block(rows)
                item = self.prepare(block) if self.prepare else block
                if (place + 1) * getattr(item, "nbytes", 1) < room:
                    self._kept[place] = item
            return work(rows, item, *(part if len(part) == 1 else np.asarray(part[rows]) for part in extra))

        return in_threads(run, range(len(runs))) if self.threads else map(run, range(len(runs)))

    def gather(self, task: Callable[..., R], *extra: Array, combine: Callable[[list[R]], R] | None = None) -> list[R]:
        """The task's result for each block. `combine` merges results as they come, to keep the list short."""
        if self.sample.lazy and "whole" in vars(self.sample):  # so few curves that the pilot has read them all
            sample = Sample.of(self.sample.whole)
            return Blocks(sample, self.prepare, self.per_curve).gather(task, *extra, combine=combine)
        if not self.sample.lazy:
            results: list[R] = []
            for result in self._each(lambda _, *arguments: task(*arguments), extra):
                results.append(result)
                if combine and len(results) == 8:
                    results = [combine(results)]
            return results
        import dask

        chunks = [part.to_delayed().ravel() for part in self._chunked(extra)]
        run = dask.delayed(self._runner(extra, lambda blocks, *own: blocks.gather(task, *own, combine=combine)))
        pending = [run(*parts) for parts in zip(*chunks, strict=True)]
        while combine and len(pending) > 1:
            merge = dask.delayed(lambda lists: [combine([item for part in lists for item in part])])
            pending = [merge(pending[i : i + 8]) for i in range(0, len(pending), 8)]
        return [item for part in dask.compute(*pending) for item in part]

    def total(self, task: Callable[..., Array], *extra: Array) -> Array:
        """The sum of the task's results."""
        return _added(self.gather(task, *extra, combine=_added))

    def map(self, task: Callable[..., Array], width: int, *extra: Array) -> Array:
        """Stack the task's rows into (n, width), lazily if the sample is lazy."""
        if not self.sample.lazy:
            out = np.empty((len(self.sample), width))

            def write(rows: slice | Array, *arguments: object) -> None:
                out[rows] = task(*arguments)

            list(self._each(write, extra))
            return out
        import dask.array

        run = self._runner(extra, partial(_map, task, width))
        chunks = (self.sample.values.chunks[0], (width,))
        return dask.array.map_blocks(run, *self._chunked(extra), chunks=chunks, meta=np.empty((0, 0)))

    def _arrays(self, extra: Sequence[Array]) -> list[tuple[Any, bool]]:
        """Every array that a task needs, and whether it has a row for each curve."""
        sample = self.sample
        arrays = [(sample.values, True), (sample.points, not sample.common)]
        return arrays + [(part, part is not None and len(part) == len(sample)) for part in (sample.weights, *extra)]

    def _chunked(self, extra: Sequence[Array]) -> list[Any]:
        import dask.array

        chunks = (self.sample.values.chunks[0], -1)
        flat = [part.reshape(len(self.sample), -1) for part, own in self._arrays(extra) if own]
        return [part.rechunk(chunks) if is_lazy(part) else dask.array.from_array(part, chunks) for part in flat]

    def _runner(self, extra: Sequence[Array], act: Callable[..., R]) -> _Runner[R]:
        plan = [(part.shape[1:] if own else part, own) for part, own in self._arrays(extra)]
        return _Runner(plan, self.prepare, self.per_curve, self.sample.scale, act)


@dataclass(frozen=True, eq=False)
class _Runner(Generic[R]):
    """A function of one chunk of each array, which runs the in-memory code. It must not hold the sample."""

    plan: list[tuple[Any, bool]]  # for each array: its shape for one curve if it comes in chunks, or else itself
    prepare: Callable[[Block], object] | None
    per_curve: int
    scale: float
    act: Callable[..., R]  # of the blocks and the extra arrays

    def __call__(self, *chunks: Array) -> R:
        supply = iter(chunks)
        values, points, weights, *own = (
            next(supply).reshape(len(chunks[0]), *item) if chunked else item for item, chunked in self.plan
        )
        _refuse_infinities(values)
        return self.act(Blocks(Sample(points, values, weights, self.scale), self.prepare, self.per_curve), *own)


def _map(task: Callable[..., Array], width: int, blocks: Blocks[T], *extra: Array) -> Array:
    return blocks.map(task, width, *extra)
