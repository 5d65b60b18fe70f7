"""What can be seen in curves without any model: wild values, codes for missing ones, and copies."""

from __future__ import annotations

import numpy as np

from .arrays import Array, Block

_CODES = (-99999, -9999, -999.99, -999.9, -999, -99.99, -99.9, -99, 999, 999.9, 9999, 99999)


def codes(values: Array, usual_only: bool = False) -> list[float]:
    """Extreme values that lie apart from all the rest, and that recur or are usual codes for a missing value."""
    rest, found = values[~np.isnan(values)], []
    for _ in range(3):
        ends = [end for end in (rest.min(), rest.max()) if _is_code(rest, end, usual_only)] if rest.size else []
        if not ends:
            break
        found.append(float(ends[0]))
        rest = rest[rest != ends[0]]
    return found


def _is_code(values: Array, end: float, usual_only: bool) -> bool:
    usual, count = bool(np.isclose(end, _CODES, rtol=1e-7).any()), np.count_nonzero(values == end)
    if not (usual or (1 < count < len(values) / 2 and not usual_only)):
        return False
    rest = values[values != end]
    if len(rest) < 3:
        return False
    gap, (low, high) = np.abs(rest - end).min(), np.quantile(rest, [0.02, 0.98])
    return bool(high > low and gap > (0.5 if usual else 3) * (high - low))


def _in_order(block: Block) -> tuple[Array, Array, Array]:
    """The columns, points and values of each curve along the axis, with its gaps last."""
    points = np.where(block.seen, block.points, np.nan)
    order = np.argsort(points, axis=1, kind="stable")
    values = np.where(block.seen, block.values, np.nan)
    return order, np.take_along_axis(points, order, 1), np.take_along_axis(values, order, 1)


def _unsorted(order: Array, marks: Array) -> Array:
    out = np.empty_like(marks)
    np.put_along_axis(out, order, marks, 1)
    return out


def wild(block: Block) -> Array:
    """(n, m): values far beyond both their neighbours, if together they make up much of all the roughness."""
    if block.common and len(block.values) >= 5:  # a spike that all curves share is their shape
        block = Block(block.points, block.values - _median(block.values), block.weights)
    order, _, values = _in_order(block)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    left, right = padded[:, :-2], padded[:, 2:]
    inner, bends = ~np.isnan(left + values + right), np.abs(values - (left + right) / 2)
    if inner.sum() < 10:
        return np.zeros(values.shape, bool)
    beyond = np.nan_to_num(np.maximum(values - np.fmax(left, right), np.fmin(left, right) - values))
    low, high = np.quantile(values[~np.isnan(values)], [0.05, 0.95])
    # A curve may be steep at its end, so there a value has to stand out from all the others too.
    far = beyond > np.maximum(8 * np.quantile(bends[inner], 0.85), np.where(inner, 0.5, 4) * (high - low))
    if not far.any() or high == low:
        return np.zeros(values.shape, bool)
    touched = far | np.roll(far, 1, axis=1) | np.roll(far, -1, axis=1)
    matters = np.sum(beyond[far] ** 2) > np.sum(bends[inner & ~touched] ** 2) / 1.5 / 2
    return _unsorted(order, far & matters)


def _median(values: Array) -> Array:
    """Of each column, without NaN; 0 where it has under five values."""
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    middle = np.take_along_axis(ordered, np.stack([(counts - 1) // 2, counts // 2]), 0).mean(axis=0)
    return np.where(counts >= 5, middle, 0 if (counts < 5).all() else np.median(middle[counts >= 5]))


def copied_values(block: Block) -> Array:
    """(n, m): the later of two equal values at one point, if there are too many for replicates that agree by chance."""
    if block.common and np.diff(block.points).all():
        return np.zeros(block.values.shape, bool)
    points = np.where(block.seen, block.points, np.nan)
    order = np.lexsort((block.values, points), axis=1)
    tied = np.diff(np.take_along_axis(points, order, 1), prepend=np.nan) == 0
    same = np.diff(np.take_along_axis(block.values, order, 1), prepend=np.nan) == 0
    by_chance = (same & ~tied).sum() / max((block.seen & ~tied).sum(), 1)
    many = (same & tied).sum() > max(0.05 * block.seen.sum(), min(0.3 + 2 * by_chance, 0.999) * tied.sum())
    return _unsorted(order, same & tied & many)


def copied_curves(block: Block) -> Array:
    """(n,): curves that repeat an earlier one, if a tenth or more do. Those with few distinct values may by chance."""
    ordered = np.sort(block.values, axis=1)
    varied = np.flatnonzero((np.diff(ordered, axis=1) > 0).sum(axis=1) >= 4)
    keys = np.nan_to_num(block.values[varied]) * np.sin(1.0 + np.arange(block.values.shape[1]))
    copies = np.zeros(len(ordered), bool)
    copies[varied] = True
    copies[varied[np.unique(keys.sum(axis=1), return_index=True)[1]]] = False
    return copies & (copies.mean() >= 0.1)
