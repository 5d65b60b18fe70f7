"""Rough warps by a global search. They start the alignment near the right peaks, which no local step could find."""

from __future__ import annotations

import numpy as np

from .arrays import Array, bracket, slices
from .traces import Traces
from .warping import Warps

_MOVES = np.array([(1, 1), (1, 2), (2, 1), (1, 3), (3, 1)])  # in steps of the grid: along the target, and the curve
_STIFFNESS = 0.1  # the cost of (log slope)², beside the squared differences of standardised curves
_RIDGE = 2e-6  # on a warp's roughness, beside its mean squared distance from a path


def _standardised(values: Array) -> Array:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / (centred.std(axis=-1, keepdims=True) + 1e-12)


def best_shifts(values: Array, target: Array, periodic: bool) -> Array:
    """In steps of an even grid. That of periodic curves leaves out the end of the period."""
    size = len(target)
    shifts = np.arange(size) - size // 2
    columns = np.arange(size) - shifts[:, None]
    inside = np.ones(columns.shape) if periodic else (columns >= 0) & (columns < size)
    values, moved, count = _standardised(values), _standardised(target)[columns % size] * inside, inside.sum(axis=1)
    sums, own = values @ inside.T, moved.sum(axis=1)
    covariance = values @ moved.T - sums * own / count
    squares = np.maximum((values**2 @ inside.T - sums**2 / count) * ((moved**2).sum(axis=1) - own**2 / count), 0)
    # A correlation over the overlap, which counts for less the more it leaves out. Of equal cycles the nearest wins.
    match = covariance / (np.sqrt(squares) + 1e-3 * count) * np.sqrt(count / size)
    return shifts[np.argmax(match - 0.5 * (shifts / size) ** 2, axis=1)]


def best_paths(values: Array, target: Array) -> Array:
    """By dynamic programming: for each point of the grid, the place (n, G) in each curve that matches it."""
    return np.vstack([_searched(values[rows], target) for rows in slices(len(values), len(target) ** 2 // 2)])


def _searched(values: Array, target: Array) -> Array:
    n, size = values.shape
    # Three rows and columns come before the start, so that every move has somewhere to come from.
    total, cost = np.full((size + 3, size + 3, n), np.inf, np.float32), np.zeros((size + 3, size + 3, n), np.float32)
    cost[3:, 3:] = (_standardised(values).T.astype("f4") - _standardised(target).astype("f4")[:, None, None]) ** 2
    total[3, 3], chosen, trials = 0, np.zeros((size, size, n), np.int8), np.empty((len(_MOVES), size, n), np.float32)
    lengths = _MOVES.mean(axis=1)
    each, bent = (
        (lengths / _MOVES.max(axis=1)).tolist(),
        (_STIFFNESS * lengths * np.log(np.divide(*_MOVES.T)) ** 2).tolist(),
    )
    for row in range(4, size + 3):
        for move, (up, across) in enumerate(_MOVES.tolist()):
            passed = cost[row, 3:]
            for k in range(1, max(up, across)):
                passed = passed + (cost[row - k, 3:] if up > 1 else cost[row, 3 - k : -k])
            trials[move] = total[row - up, 3 - across : -across] + (passed * each[move] + bent[move])
        total[row, 3:] = best = trials.min(axis=0)
        for move in range(1, len(_MOVES)):
            chosen[row - 3][trials[move] == best] = move
    return _retraced(chosen)


def _retraced(chosen: Array) -> Array:
    size, n = chosen.shape[1:]
    paths, curves, (row, column) = np.zeros((n, size)), np.arange(n), np.full((2, n), size - 1)
    while len(curves):
        up, across = _MOVES[chosen[row, column, curves]].T
        back = np.minimum(np.arange(3)[:, None], up)
        paths[curves, row - back] = column - across * back / up
        more = row > up
        curves, row, column = curves[more], (row - up)[more], (column - across)[more]
    return paths


def _paths(warps: Warps, traces: Traces, grid: Array, target: Array) -> Array:
    """The places (n, G) that match a target on the grid: a shift, a bend, or one after the other."""
    paths = np.tile(grid, (len(traces), 1))
    if not warps.bends.all():
        even = np.linspace(0, 1, 2 * len(grid), endpoint=not traces.periodic)
        paths += even[1] * best_shifts(traces.known_at(even), np.interp(even, grid, target), traces.periodic)[:, None]
    if warps.bends.any():
        paths += np.interp(best_paths(traces.known_at(paths), target), np.arange(len(grid)), grid) - grid
    return paths


def matched(warps: Warps, traces: Traces, grid: Array, target: Array) -> Array:
    """The coordinates of warps that follow the best paths, most closely where the target is steep."""
    steep, design = np.gradient(target) ** 2, warps.at(grid)
    weighted = design.T * (steep / (steep.sum() or 1) + 0.02 / len(grid))
    ridge = np.diag(_RIDGE * warps.bends)
    moved = weighted @ (_paths(warps, traces, grid, target) - grid).T
    return warps.increasing(np.linalg.solve(weighted @ design + ridge, moved).T)


def first_target(warps: Warps, traces: Traces, grid: Array) -> Array:
    """The mean of the curves once they are matched to a typical one. Their plain mean may have lost the peaks."""
    values = traces.known_at(grid)
    shapes = _standardised(values)
    paths = _paths(warps, traces, grid, values[np.argmax(shapes @ shapes.mean(axis=0))])
    if warps.bends.all():
        left, along = bracket(grid, np.interp(grid, paths.mean(axis=0), grid))
        paths = paths[:, left] * (1 - along) + paths[:, left + 1] * along
    else:
        shifts = (paths - grid).mean(axis=1, keepdims=True)
        paths = paths - (
            np.angle(np.exp(2j * np.pi * shifts).sum()) / (2 * np.pi) if traces.periodic else shifts.mean()
        )
    return traces.known_at(paths).mean(axis=0)
