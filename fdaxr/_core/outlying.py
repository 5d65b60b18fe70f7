"""How far each curve is from the others, in level and in shape, as scores that are about standard normal."""

from __future__ import annotations

import numpy as np

from .arrays import Array, Block, dot
from .joining import joined, mean_of
from .origin import likeliest_logarithm

_POWERS = np.linspace(-0.5, 2.5, 31)
_TRIM = 2.8  # scores beyond this play no part in estimating what is usual
_MOST_USED = 2000  # curves that show what is usual
_LONG_TAIL = 6  # rounds of `_unskewed`
_LEAST_FOR_SHAPE = 4  # values


def _powered(z: Array, power: Array | float) -> Array:
    """Yeo and Johnson's transform. A power below 1 draws the upper tail in, and one above 1 the lower."""
    own = np.where(z >= 0, power, 2 - power) + 1e-9
    return np.sign(z) * np.expm1(own * np.log1p(np.abs(z))) / own


def _spread(deviations: Array) -> Array:
    """A robust standard deviation along the first axis, which stays above zero while a few values differ."""
    sizes = np.abs(deviations)
    return np.maximum(1.4826 * np.nanmedian(sizes, axis=0), 0.2 * np.nanquantile(sizes, 0.8, axis=0))


def _likeliest_power(z: Array, worth: float) -> float:
    """`worth` is how many independent values there are. A skew that so few could show by chance counts for little."""
    spreads = _powered(z, _POWERS[:, None]).var(axis=1) + 1e-300
    likelihood = (_POWERS - 1) * np.mean(np.sign(z) * np.log1p(np.abs(z))) - np.log(spreads) / 2
    return float(_POWERS[np.argmax(worth * likelihood - (_POWERS - 1) ** 2)])


def _unskewed(x: Array, used: Array, rounds: int) -> tuple[Array, int]:
    """Standard scores without skew, as in Raymaekers and Rousseeuw (2021), and how many values are usual.

    With each of the `rounds` the transform follows a long tail further, and takes odd values in more readily.
    """
    centre = np.median(x[used])
    z = (x - centre) / (_spread(x[used] - centre) + 1e-6)
    kept = np.abs(z[used]) < _TRIM
    for _ in range(rounds):
        power = _likeliest_power(z[used][kept], kept.sum())
        own = _powered(z[used], power)
        centre, spread = own[kept].mean(), max(1.04 * own[kept].std(ddof=1), 0.3)
        kept = np.abs(own - centre) < _TRIM * spread
    # Where the transform levels off it would hide anything, so a score is at least that of a lognormal tail.
    return (_powered(z, np.where(z > 0, max(power, 0), min(power, 2))) - centre) / spread, int(kept.sum())


def _normal_scores(x: Array, used: Array, rounds: int = 2) -> Array:
    """Few values give lower scores."""
    from scipy.special import ndtri_exp, stdtr

    used = used[~np.isnan(x[used])]
    if len(used) < 3:
        return np.full(len(x), np.nan)
    scores, count = _unskewed(x, used, rounds)
    # The centre, the spread and the skew are estimated, and each round of trimming makes that less precise.
    tail = stdtr(max(count - 3, 2) / (2 + rounds / 4), -np.abs(scores))
    return -np.sign(scores) * np.maximum(ndtri_exp(np.log(tail + 1e-300)), -np.abs(scores))


def _components(shapes: Array, used: Array) -> tuple[Array, Array]:
    """The distance within the main components, under the covariance of the closer curves, and what they leave."""
    centred = shapes - np.median(shapes[used], axis=0)
    sizes = np.linalg.norm(centred[used], axis=1, keepdims=True)
    # No curve may count for more than a typical one, or it would get a component of its own.
    _, values, axes = np.linalg.svd(centred[used] / np.maximum(sizes, np.median(sizes) + 1e-9), full_matrices=False)
    count = max(min(len(used) // 10, 6, int(np.count_nonzero(values > 1e-6 * values[0]))), 1)
    scores = centred @ axes[:count].T
    rest = centred - scores @ axes[:count]
    # Curves that differ in timing have a component that is the square of another.
    scores = np.column_stack([_unskewed(own, used, _LONG_TAIL)[0] for own in scores.T])
    distances = dot(scores[used], scores[used])
    for _ in range(6):
        kept = used[distances <= np.quantile(distances, 0.8)]
        apart = scores - scores[kept].mean(axis=0)
        every = dot(apart @ np.linalg.inv(apart[kept].T @ apart[kept] + 1e-10 * np.eye(count)), apart)
        every[kept] /= np.maximum(1 - 1 / len(kept) - every[kept], 0.05)  # as if each had been left out
        distances = every[used]
    return np.sqrt(every), rest


def _bands(shapes: Array, used: Array) -> list[Array]:
    """The size of the slow, the middling and the quick wiggles, each over what is usual at its frequency."""
    from scipy.fft import dct

    waves = dct(shapes, norm="ortho")
    waves -= np.median(waves[used], axis=0)
    spreads = _spread(waves[used])
    waves /= spreads + 0.01 * spreads.mean() + 1e-6
    edges = [edge for edge in (1, 8, 20) if edge < shapes.shape[1] - 1]
    return [np.linalg.norm(part, axis=1) for part in np.split(waves, edges, axis=1)[1:]]


def _for_level(distances: Array, level: Array, used: Array) -> Array:
    """Over what is usual at each curve's level: among skewed curves the high ones differ more in shape too."""
    level, logs = np.clip(np.nan_to_num(level), -_TRIM, _TRIM), np.log(distances[used] + 1e-6)
    logs = np.clip(logs, *np.quantile(logs, [0.1, 0.9]))
    x, y = level[used] - level[used].mean(), logs - logs.mean()
    slope, clarity = x @ y / (x @ x + 1e-9), len(x) * (x @ y) ** 2 / ((x @ x) * (y @ y) + 1e-9)
    # A slope that chance could give counts for little, and 1.2 makes up for the clipping.
    return distances * np.exp(-1.2 * slope * clarity / (clarity + 4) * level)


def _standardised(values: Array, used: Array) -> tuple[Array, Array]:
    deviations = values - np.nanmedian(values[used], axis=0)
    spreads = _spread(deviations[used])
    spreads = np.hypot(spreads, 0.5 * spreads.mean()) + 1e-9 * np.nanmax(np.abs(deviations)) + 1e-300
    return deviations / spreads, spreads


def _tame(curves: Array) -> Array:
    """Which of some complete curves are not among the tenth that go furthest, or that wiggle most."""
    z = _standardised(curves, np.arange(len(curves)))[0]
    sizes = np.abs(z).max(axis=1), np.abs(np.diff(z, prepend=z[:, :1])).mean(axis=1)
    return np.all([own <= np.quantile(own, 0.9) for own in sizes], axis=0)


def _on_own_scale(values: Array, grid: Array, used: Array) -> Array:
    """Their logarithms, if the curves vary by factors."""
    complete = joined(Block(grid, values[used]), grid, ends=True)
    complete = complete[~np.isnan(complete).any(axis=1)]
    logarithm = likeliest_logarithm(complete[_tame(complete)], complete)
    return values if logarithm is None else logarithm(values)


def _shapes(z: Array, spreads: Array, grid: Array, level: Array, used: Array) -> Array:
    """The standardised curves without their gaps and their levels."""
    usual = z[used[np.abs(level[used]) <= max(_TRIM, np.median(np.abs(level[used])))]].ravel()
    usual = usual[~np.isnan(usual)]
    # Only half the skew is taken out: where it comes from the sizes of a few shapes, a transform would add others.
    power = (1 + np.clip(_likeliest_power(usual[:: -(-len(usual) // 5000) | 1], len(used)), 0, 2)) / 2
    shapes = np.nan_to_num(joined(Block(grid, _powered(z, power)), grid, ends=True)) * spreads
    # Medians change from point to point by chance, which would lend wiggles to every large curve. Means do not.
    sizes = np.abs(shapes[used] / spreads).max(axis=1)
    usual = shapes[used[sizes <= np.quantile(sizes, 0.85)]]
    spreads = np.hypot(usual.std(axis=0), 0.5 * usual.std(axis=0).mean()) + 1e-3 * spreads
    shapes = (shapes - usual.mean(axis=0)) / spreads
    # A curve that is only raised, by a constant or in proportion to the spread, has the usual shape.
    flat = np.linalg.qr(np.column_stack([np.ones(len(grid)), 1 / spreads]))[0]
    flat = flat if spreads.max() > 1.5 * spreads.min() else flat[:, :1]
    return shapes - shapes @ flat @ flat.T


def outlyingness(values: Array, grid: Array, counts: Array, order: Array) -> tuple[Array, Array]:
    """The scores of level, which has a sign, and of shape. `counts` are the values that each curve was seen at."""
    from scipy.special import log_ndtr, ndtri_exp

    used = order[:: -(-len(order) // _MOST_USED)]
    enough = np.count_nonzero(~np.isnan(values[used]), axis=0)
    columns = enough >= min(5, enough.max())
    values, grid = values[:, columns], grid[columns]
    z, spreads = _standardised(_on_own_scale(values, grid, used), used)
    level = _normal_scores(mean_of(z.T), used)

    used = used[(counts[used] >= _LEAST_FOR_SHAPE) & ~np.isnan(level[used])]
    if len(used) < 3 or len(grid) < _LEAST_FOR_SHAPE:
        return level, np.full(len(level), np.nan)
    shapes = _shapes(z, spreads, grid, level, used)
    within, rest = _components(shapes, used)
    distances = within, np.linalg.norm(rest, axis=1), *_bands(rest, used)
    each = [_normal_scores(_for_level(own, level, used), used, _LONG_TAIL) for own in distances]
    trend = _normal_scores(shapes @ np.linspace(-1, 1, len(grid)), used)
    each += [trend, -trend]
    shape = ndtri_exp(np.minimum(len(each) * log_ndtr(np.minimum(np.max(each, axis=0), 35)), -1e-300))
    return level, np.where((counts >= _LEAST_FOR_SHAPE) & ~np.isnan(level), shape, np.nan)
