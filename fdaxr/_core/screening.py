"""What can be seen in curves without any model: wild values, codes for missing ones, and copies."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .arrays import Array, Block, dot
from .differences import second_differences

_SHARP = 6  # times the median bend: four standard deviations
_CODES: tuple[float, ...] = (
    -999999,
    -99999,
    -32768,
    -9999.9,
    -9999,
    -7999,
    -6999,
    -999.99,
    -999.9,
    -999.25,
    -999,
    -99.99,
    -99.9,
    -99,
)
_CODES += (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 1e20, 9.96921e36)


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


def is_usual_code(value: float) -> bool:
    number = float(value)
    return abs(number) > 98 and any(abs(number - code) < 1e-7 * abs(code) for code in _CODES)


def _is_code(values: Array, end: float, usual_only: bool) -> bool:
    usual, count = is_usual_code(end), np.count_nonzero(values == end)
    if not (usual or (1 < count < len(values) / 2 and not usual_only)):
        return False
    rest = values[values != end]
    if len(rest) < 3:
        return False
    gap, (low, high) = np.abs(rest - end).min(), np.quantile(rest, [0.02, 0.98])
    return bool(high > low and gap > (0.5 if usual else 3) * (high - low))


def in_order(block: Block) -> tuple[Array, Array]:
    """The columns and values of each curve along the axis, with its gaps last."""
    seen = block.seen
    if block.common and seen.all():
        return np.broadcast_to(np.arange(seen.shape[1]), seen.shape), block.values
    order = np.argsort(np.where(seen, block.points, np.nan), axis=1, kind="stable")
    return order, np.take_along_axis(np.where(seen, block.values, np.nan), order, 1)


def _unsorted(order: Array, marks: Array) -> Array:
    out = np.empty_like(marks)
    np.put_along_axis(out, order, marks, 1)
    return out


def above_zero(block: Block) -> Block | None:
    """The values above 0, if the rest are only a few zeros, as at a limit of detection."""
    values = block.values[block.seen]
    if (values < 0).any() or np.mean(values == 0) > 0.05:
        return None
    return Block(block.points, np.where(block.seen & (block.values > 0), block.values, np.nan))


def wild(block: Block, of_predictor: bool) -> Array:
    """(n, m): values far beyond both their neighbours, if together they make up much of all the roughness.

    A predictor may come in bursts between zeros, as steps do. A response like that needs a family.
    """
    found = _spikes(block)
    if not found.any():
        return found
    if positive := above_zero(block):  # noise that grows with the level is not wild
        found &= _spikes(Block(block.points, np.log(positive.values)), harmful=False) | (block.values == 0)
    elif of_predictor and not (block.values[block.seen] < 0).any():
        found &= _spikes(Block(block.points, np.log(np.where(block.values > 0, block.values, np.nan))), harmful=False)
    return found


def _off_the_line(points: Array, values: Array, ends: Array, inner: Array) -> Array:
    """How far these ends lie from the line through the two values before them, for the last step may be a long one."""
    out = np.full(len(ends), np.nan)
    for step in (-1, 1):
        has = inner.flat[np.clip(ends + step, 0, inner.size - 1)]
        t, y = (own.ravel()[ends[has] + step * np.arange(3)[:, None]] for own in (points, values))
        with np.errstate(divide="ignore", invalid="ignore"):
            out[has] = np.abs(y[0] - y[1] - (y[1] - y[2]) * (t[0] - t[1]) / (t[1] - t[2]))
    return out


def _spikes(block: Block, harmful: bool = True) -> Array:
    order, values = in_order(block)
    padded = np.full((len(values), values.shape[1] + 2), np.nan)
    padded[:, 1:-1] = values
    left, right = padded[:, :-2], padded[:, 2:]
    bends = np.abs(values - (left + right) / 2)
    inner = ~np.isnan(bends)
    sizes = bends[inner]
    rank = len(sizes) * 85 // 100
    usual = np.partition(sizes, rank)[rank] if len(sizes) >= 10 else np.inf
    if inner.any(axis=1).all() and sizes.max() <= 4 * usual:  # no value is beyond by more than twice a bend
        return np.zeros(values.shape, bool)
    beyond = np.fmax(np.maximum(values - np.fmax(left, right), np.fmin(left, right) - values), 0)
    # An end has one neighbour, and a steady rise takes it beyond that one. Its bend would show at the neighbour.
    ends = np.flatnonzero(~inner & ~np.isnan(values))
    beside = np.fmax(*(bends.flat[np.clip(ends + step, 0, bends.size - 1)] for step in (-1, 1)))
    beyond.flat[ends] = np.fmin(beyond.flat[ends], 2 * beside)
    if beyond.max() <= 8 * usual:
        return np.zeros(values.shape, bool)
    points = np.take_along_axis(np.broadcast_to(block.points, values.shape), order, 1)
    size = np.fmax(bends, beyond)
    beyond.flat[ends] = np.fmin(beyond.flat[ends], _off_the_line(points, values, ends, inner))
    low, high = np.quantile(values[~np.isnan(values)], [0.05, 0.95])
    far = (beyond > 8 * usual) & (high > low)
    everywhere = np.sort(points[~np.isnan(values)])
    for point in np.unique(points[far]):
        here = near = (points == point) & ~np.isnan(values)
        if here.sum() < 4:  # too few curves share the point: take its surroundings, and ask for a large value too
            place = np.searchsorted(everywhere, point) + np.array([-1, 1]) * (len(values) // 4)
            start, stop = everywhere[np.clip(place, 0, len(everywhere) - 1)]
            near = (start <= points) & (points <= stop) & ~np.isnan(values)
            far[here] &= beyond[here] > np.where(inner[here], 0.5, 4) * (high - low)
        else:  # what most curves have there is no accident, like the 0 before a dose
            far[here] &= values[here] != np.median(values[here])
        if near.sum() >= 4:  # where a peak is sharp or an end steep, all curves bend
            far[here] &= beyond[here] > 8 * np.median(size[near])
    for row in np.flatnonzero(far.any(axis=1) & (inner.sum(axis=1) >= 7)):  # a curve may be noisier than the rest
        far[row] &= beyond[row] > 6 * np.median(bends[row, inner[row]])
    touched = far | np.roll(far, 1, axis=1) | np.roll(far, -1, axis=1)
    matters = np.sum(beyond[far] ** 2) > np.sum(bends[inner & ~touched] ** 2) / 3  # they add half to the variance
    return _unsorted(order, far & (matters or not harmful))


def without_sharp(block: Block) -> Block:
    """The curves less the surroundings of bends that are far beyond their usual ones, over 1, 2 or 4 steps."""
    order, values = in_order(block)
    near = np.zeros(values.shape, bool)
    for lag in (own for own in (1, 2, 4) if 8 * own < values.shape[1]):
        bends = np.abs(second_differences(values, lag))
        if (bends > 0).any():
            sharp = bends > _SHARP * np.median(bends[bends > 0])
            for shift in range(2 * lag + 1):
                near[:, shift : shift + sharp.shape[1]] |= sharp
    return replace(block, values=np.where(_unsorted(order, near), np.nan, block.values)) if near.any() else block


def wild_curves(block: Block) -> tuple[Array, float]:
    """(n,): the few curves that are far rougher than all the others; and by what factor at least."""
    steps = np.diff(in_order(block)[1], axis=1)
    lacking, found = np.isnan(steps), np.zeros(len(steps), bool)
    steps[lacking] = 0
    rough = np.sqrt(dot(steps, steps) / np.maximum(steps.shape[1] - lacking.sum(axis=1), 1))
    order = np.argsort(-rough, kind="stable")[: np.count_nonzero(rough)]
    if len(order) < 5:
        return found, 1.0
    top = rough[order[: len(order) // 5 + 1]]
    jumps = top[:-1] / top[1:]
    found[order[: jumps.argmax() + 1]] = jumps.max() > 8
    return found, float(jumps.max())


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
    keys = (np.where(block.seen, block.values, 0) * np.sin(1.0 + np.arange(block.values.shape[1]))).sum(axis=1)
    copies = np.ones(len(keys), bool)
    copies[np.unique(keys, return_index=True)[1]] = False
    if copies.any():
        copies[copies] = (np.diff(np.sort(block.values[copies], axis=1), axis=1) > 0).sum(axis=1) >= 4
    return copies & (copies.mean() >= 0.1)
