"""Checks of the residuals that several methods share."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.arrays import Array, Block
from ..._core.noise import Residuals, Unequal
from ..._core.patterns import from_curve_to_curve, shared_misfit, within_groups
from ..._curves.axis import plain
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..._formulas import quoted
from ..model import AnyModel
from .finding import Finding, fold, typed

Remedy = Mapping[str, object]

TRIFLE = 1e-5  # of the data's variance: residuals that are smaller do no harm, whatever their pattern
ENOUGH_UNITS, _FEWEST_CURVES = 10, 5
_MANY_GROUPS = 8
_MOST_GROUPED = 300  # curves


def are_trifling(residuals: Residuals, share: float = TRIFLE) -> bool:
    values = residuals.block.values[residuals.seen]
    if len(values) < 3 or values.min() == values.max():
        return True
    errors, deviations = values - residuals.fitted[residuals.seen], values - values.mean()
    return bool(errors @ errors <= share * (deviations @ deviations))


def clear_share(model: AnyModel, contrast: Array | None = None) -> float:
    """Of the residual variance that is a shape which all curves share, or share in proportion to a `contrast` (n,)."""
    residuals = model.residuals
    block = residuals.weighted
    if contrast is not None:
        block = replace(block, values=block.values * contrast[model.some_rows, None])
    return _if_clear(model, block)


def clear_share_among(model: AnyModel, members: Array) -> float:
    """The same within some curves (n,) that are far quieter than the rest, whose noise would hide it."""
    block, rows = model.residuals.weighted, np.flatnonzero(members[model.some_rows])
    if len(rows) < 3 or not block.seen[rows].any():
        return 0.0
    share = _if_clear(model, block.take(rows))
    return share if 4 * (1 - share) * np.nanmean(block.values[rows] ** 2) < np.nanmean(block.values**2) else 0.0


def _if_clear(model: AnyModel, block: Block) -> float:
    (beyond_chance, share), residuals = shared_misfit(block), model.residuals
    every = len(residuals.fitted) == np.count_nonzero(model.sample.counts)  # else their mean need not be near 0
    return share if beyond_chance > (4 if every else 12) and share > 0.1 and not are_trifling(residuals) else 0.0


def on_misfit(model: AnyModel, remedy: Remedy, otherwise: str, *, serious: bool, whole: bool) -> Iterator[Finding]:
    """Residuals that all curves share."""
    if not (serious or whole):  # it could give no warning
        return
    if share := clear_share(model):
        message = (
            f"The fit misses the data: {share:.0%} of the residual variance is a shape that all curves share. "
            + (f"Try {typed(remedy)}." if remedy else otherwise)
        )
        yield Finding("misfit", message, remedy, serious)


def on_swings(model: AnyModel, remedy: Remedy) -> Iterator[Finding]:
    """A fit that leaves the data far behind between their points."""
    curves = model.curves
    if np.diff(curves.distinct).max() < 0.03 * np.ptp(curves.domain) or (curves.support.even and not curves.ragged):
        return  # no step is long enough
    residuals = model.residuals
    distinct, seen = curves.distinct, residuals.seen
    if not seen.any():
        return
    longest = np.argsort(np.diff(distinct), kind="stable")[-10:]
    points = np.sort(distinct[longest] + np.array([[0.25], [0.5], [0.75]]) * np.diff(distinct)[longest], axis=None)
    values, own = residuals.block.values[seen], np.where(seen, residuals.points, np.nan)
    inside = (np.fmin.reduce(own, axis=1)[:, None] < points) & (points < np.fmax.reduce(own, axis=1)[:, None])
    between = model.between
    fitted = np.nan_to_num(between.response(between.values(points)), nan=values.min())
    beyond = np.maximum(fitted - values.max(), values.min() - fitted) * inside
    if beyond.max() > 0.25 * np.ptp(values) > 1e-9 * np.abs(values).max():
        row, column = np.unravel_index(beyond.argmax(), beyond.shape)
        low, high, worst = curves.sample.scale * np.array([values.min(), values.max(), fitted[row, column]])
        message = (
            f"Between its points the fit swings to {worst:.4g}, at {curves.dim} {curves.axis.show(points[column])}, "
            f"while the values lie between {low:.4g} and {high:.4g}. Try {typed(remedy)}."
        )
        yield Finding("overshoot", message, remedy)


def on_few_units(count: int, unit: str, fewest_clusters: int = ENOUGH_UNITS) -> Iterator[Finding]:
    """A regression learns the size of its errors from how its independent units differ."""
    if count < ENOUGH_UNITS:
        message = (
            f"With only {plural(count, unit)}, the bands and tests are rough, and may be too narrow. They need "
            f"{ENOUGH_UNITS} or more, and better 20."
        )
        yield Finding(
            "few subjects", message, serious=count < (fewest_clusters if unit == "cluster" else _FEWEST_CURVES)
        )


def on_large_clusters(sizes: Array) -> Iterator[Finding]:
    """Where each curve counts alike, a few large clusters can be most of the sample."""
    shares = sizes / sizes.sum()
    if len(sizes) >= ENOUGH_UNITS and 1 / (shares @ shares) < min(ENOUGH_UNITS, len(sizes) / 2):
        yield Finding(
            "few subjects",
            f"The clusters differ so much in size that they count as only about {1 / (shares @ shares):.0f}: one has "
            f"{shares.max():.0%} of the curves. The bands may be too narrow. Use fewer curves of the largest, or pffr.",
        )


def on_few_points(curves: Curves) -> Iterator[Finding]:
    """Without repeated values at a point, only smoothness tells noise from shape."""
    count = len(curves.distinct)
    if curves.census.most <= count <= 3:
        outcome = (
            "The fit takes one of the three ways in which the curves differ for noise, and holds only if it is."
            if count == 3
            else "The fit passes through the values, and its bands leave out their noise."
        )
        yield Finding(
            "few values",
            f"With only {count} points of {curves.dim!r}, noise cannot be told from shape. {outcome} It needs more "
            "points, or repeated values at each.",
        )


def on_gap(curves: Curves) -> Iterator[Finding]:
    steps = np.diff(curves.distinct)
    longest = int(steps.argmax())
    beside = np.r_[steps[max(longest - 2, 0) : longest], steps[longest + 1 : longest + 3]]
    if beside.size and steps[longest] > max(0.2 * steps.sum(), 8 * beside.max()):
        start, stop = map(curves.axis.show, curves.distinct[longest : longest + 2])
        yield Finding(
            "gap",
            f"No curve has a value between {curves.dim} {start} and {stop}, which is "
            f"{steps[longest] / steps.sum():.0%} of the domain. The fit there is a guess from either side.",
            serious=False,
        )


def on_unequal_noise(model: AnyModel, unequal: Unequal, takes_weights: bool) -> Iterator[Finding]:
    """Never serious: the default bands follow it, and the estimates are only less precise than they could be."""
    curves, residuals = model.curves, model.residuals
    parts = {}
    for where, trend in ((f"along {curves.dim}", unequal.along), ("with the level", unequal.by_level)):
        if trend is not None:
            parts[where] = trend.ratio
    if np.isfinite(unequal.prior_df):
        own = residuals.weighted
        squares = np.nansum(own.values**2 / unequal.shape(residuals.points, residuals.fitted), axis=1)
        variances = (squares + unequal.prior_df * squares.sum() / own.seen.sum()) / (own.seen.sum(1) + unequal.prior_df)
        parts["between curves"] = np.sqrt(np.divide(*np.quantile(variances, [0.95, 0.05])))
    large = [f"{fold(ratio)} {where}" for where, ratio in parts.items() if ratio > 2.5]
    if not large or are_trifling(residuals):
        return
    message, remedy = f"The size of the residuals varies {' and '.join(large)}. The default bands allow for that.", {}
    small = not model.sample.lazy and curves.data.size < 10**6
    # Weights that come from the fit's own level would pull it towards the quiet side.
    if parts.get("with the level", 1) > 1.5:
        message += " A transform of the values, such as their log or root, may even it out."
    elif takes_weights and model.sample.weights is None and small:
        remedy = {"weights": _weights(model, replace(unequal, by_level=None))}
        message += " The weights in this finding's remedy would make the fit more precise."
    yield Finding("unequal noise", message, remedy, serious=False)


def _weights(model: AnyModel, unequal: Unequal) -> xr.DataArray:
    curves = model.curves
    points = np.where(np.isnan(curves.points), curves.domain[0], curves.points)
    variance = unequal.shape(points, np.zeros((curves.layout.size, points.shape[-1])))
    if np.isfinite(unequal.prior_df):
        every = model.residuals_of(np.arange(curves.layout.size))
        pooled = np.nanmean(every.weighted.values**2)
        variance = variance * unequal.of_curves(every, every.seen.sum(axis=1), pooled)[:, None]
    return curves.like_data(1 / variance).drop_attrs(deep=False).rename("weights")


def groupings(curves: Curves, ignored: Collection[Hashable]) -> dict[Hashable, Array]:
    """The dimensions and coordinates that several curves share a value of, as a code for each curve."""
    layout, found = curves.layout, {}
    coords = {name: own for name, own in curves.data.coords.variables.items() if set(own.dims) <= set(layout.dims)}
    names = [*(layout.dims if len(layout.dims) > 1 else ()), *(name for name in coords if name not in layout.dims)]
    for name in names:
        own = coords[name] if name in coords else xr.Variable((name,), np.arange(curves.data.sizes[name]))
        if name not in ignored and own.ndim and not own.chunks:
            labels = xr.Variable(own.dims, pd.factorize(plain(own).ravel())[0].reshape(own.shape))
            codes = labels.set_dims(dict(zip(layout.dims, layout.shape, strict=True))).values.ravel()
            if 2 <= codes.max() + 1 <= 0.8 * np.count_nonzero(codes >= 0):
                found[name] = codes
    return found


def correlation_within(model: AnyModel, codes: Array) -> float:
    """Of the residual curves, from the first few curves of some of the groups."""
    rows = np.flatnonzero((codes >= 0) & (model.sample.counts > 0))
    rows = rows[np.argsort(codes[rows], kind="stable")]
    group, sizes = codes[rows], np.bincount(codes[rows])
    each, place = max(_MOST_GROUPED // max(int(np.count_nonzero(sizes)), 1), 4), np.arange(len(rows))
    rows = rows[(place - group.searchsorted(group) < each) & (sizes[group] > 1)][:_MOST_GROUPED]
    if len(rows) < 4:
        return 0.0
    at_hand = len(model.some_rows) == len(model.sample)
    residuals = model.residuals.take(rows) if at_hand else model.residuals_of(rows)
    fitted = np.flatnonzero(residuals.seen.any(axis=1))
    return 0.0 if are_trifling(residuals) else within_groups(residuals.weighted.take(fitted), codes[rows][fitted])


def _on_sequence(model: AnyModel) -> Iterator[Finding]:
    """Curves that follow each other in time, as `fold` gives them, and whose residuals do too."""
    layout = model.curves.layout
    for name, dates in layout.data.coords.variables.items():
        if len(layout.dims) != 1 or dates.dims != layout.dims or dates.dtype.kind not in "mM":
            continue
        order = np.argsort(plain(dates), kind="stable")
        rows = order[model.sample.counts[order] > 0][:_MOST_GROUPED]
        if len(rows) < 3 * ENOUGH_UNITS or are_trifling(residuals := model.residuals_of(rows)):
            continue
        if (correlation := from_curve_to_curve(residuals.weighted)) > 0.2:
            length = int(min(6 / (1 - correlation), len(order) / ENOUGH_UNITS))
            message = (
                f"The residuals of curves that follow each other in {name!r} are correlated ({correlation:.2f}), so "
                f"the bands are too narrow, and tests find too much. Give cluster= a label for each run of {length} "
                "curves, as this finding's remedy does."
            )
            yield Finding("sequence", message, {"cluster": layout.wrap(np.argsort(order) // length, name="run")})
            return


def on_groups(
    model: AnyModel,
    candidates: Mapping[Hashable, Array],
    covariates: Collection[Array],
    has_formula: bool,
    takes_bars: bool = False,
) -> Iterator[Finding]:
    """The grouping that most widens the true bands. It is serious where its groups are the real units of the study."""
    worst = []
    for name, codes in candidates.items():
        sizes = np.bincount(codes[codes >= 0])
        correlation = correlation_within(model, codes)
        inflation = 1 + (sizes @ sizes / sizes.sum() - 1) * correlation
        if inflation > 1.5 and correlation > 0.05:
            nested = any(len(np.unique(np.c_[codes, own], axis=0)) == len(np.unique(codes)) for own in covariates)
            units = len(sizes) >= _MANY_GROUPS or (len(sizes) > 2 and nested)
            worst.append((units, correlation, len(sizes), name))
    if not any(own[0] for own in worst):
        yield from _on_sequence(model)
    if not worst:
        return
    units, correlation, count, name = max(worst, key=lambda own: own[:2])
    message = f"Curves with the same {name!r} have similar residuals (correlation {correlation:.2f}, {count:,} groups)"
    if not units:
        advice = "Add it to the formula" if has_formula else "Fit its groups apart, or use pffr with it as a term"
        yield Finding("groups", f"{message}, and the model ignores that. {advice}.", serious=False)
        return
    message += ", so they are not independent: the bands are too narrow, and tests find too much."
    if (candidates[name] < 0).any():
        yield Finding("groups", f"{message} Give every curve a value of {name!r}, and try cluster={name!r}.")
    else:
        better = f" Better still, add (1 | {quoted(str(name))}) to the formula." * takes_bars
        yield Finding("groups", f"{message} Try cluster={name!r}.{better}", {"cluster": name})
