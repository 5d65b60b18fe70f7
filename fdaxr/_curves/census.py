"""What a pass over some curves learns of them: which points are in use, a few numbers for each, and a pilot sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array, Block, dot, slices
from .._core.threads import in_threads


@dataclass(frozen=True)
class Census:
    """What was observed."""

    used: Array  # on a grid, which points have a value; for ragged curves, the distinct points that do
    most: int  # values in the fullest curve
    largest: float  # in magnitude

    @classmethod
    def of(cls, points: Array, values: Array) -> Census:
        runs = list(slices(*values.shape))
        ends = np.array(list(in_threads(lambda rows: (values[rows].min(), values[rows].max()), runs)))
        low, high = ends.min(), ends.max()
        if np.isfinite(low) and np.isfinite(high):
            used = np.ones(len(points), bool) if points.ndim == 1 else np.unique(points)
            return cls(used, values.shape[1], float(max(-low, high)))
        seen = ~np.isnan(values)
        largest = np.fmax(-np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))
        found: Any = seen.any(axis=0) if points.ndim == 1 else np.unique(points[seen])
        return cls(found, int(seen.sum(axis=1).max()), float(np.nan_to_num(largest, posinf=np.inf)))

    @classmethod
    def merge(cls, parts: Sequence[Census]) -> Census:
        each = [part.used for part in parts]
        used: Any = np.any(each, axis=0) if each[0].dtype == bool else np.unique(np.concatenate(each))
        return cls(used, max(part.most for part in parts), max(part.largest for part in parts))


def census_of(block: Block) -> Census:
    return Census.of(
        block.points, block.values if block.weights is None else np.where(block.seen, block.values, np.nan)
    )


def pick(count: int, block: Block) -> tuple[Array, Block]:
    """The curves with the lowest keys. A key scrambles where a curve's mean lies between its extremes."""
    values = block.values
    totals, sizes = values.sum(axis=1), np.full(len(values), values.shape[1])
    if block.weights is not None or np.isnan(totals).any():
        seen = block.seen
        values = np.where(seen, values, np.nan)
        totals, sizes = values.sum(axis=1, where=seen), seen.sum(axis=1)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        keys = (997 * np.abs((totals / sizes - low) / (high - low) - 0.5) + 0.5) % 1
    keys = np.nan_to_num(keys, nan=2, posinf=2) + 3 * (sizes < 3)
    rows = np.argsort(keys, kind="stable")[:count]
    return keys[rows], block.take(rows)


def first_picked(count: int, parts: list[tuple[Array, Block]]) -> tuple[Array, Block]:
    keys, blocks = np.concatenate([own for own, _ in parts]), [block for _, block in parts]
    points = blocks[0].points if blocks[0].common else np.concatenate([block.points for block in blocks])
    weights = [block.weights for block in blocks if block.weights is not None]
    weights = weights if sum(map(len, weights)) == len(keys) else weights[:1]
    whole = Block(points, np.concatenate([b.values for b in blocks]), np.concatenate(weights) if weights else None)
    rows = np.argsort(keys, kind="stable")[:count]
    return keys[rows], whole.take(rows)


def portray(block: Block, start: float, width: float) -> Array:
    seen = block.seen
    values = block.values if seen.all() else np.where(seen, block.values, 0)
    # An arbitrary wiggle keeps apart curves that share their mean.
    wiggle = 1 + 0.5 * np.sin(7.3 * (block.points - start) / width + 0.4)
    return np.column_stack([seen.sum(axis=1), values.sum(axis=1), dot(wiggle, seen), dot(wiggle, values)])
