"""The estimation of a varying smoother in an image or volume. Its curves are the locations, along the predictor."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, slices
from ..._core.varying.clusters import Clusters
from ..._core.varying.lattice import Lattice, descend, order_of_axes
from ..._curves import checks
from ..._curves.axis import Axis, is_ordered
from ..._curves.curves import Curves
from ..._curves.groups import Grouping
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..cache import Cache
from . import defaults
from .folds import Chosen, SharedLoss, folds_of, held_out_loss
from .options import VaryingOptions, log_values
from .record import VaryingChoices, VaryingRecord
from .remarks import on_locations
from .separate import Separate, step_one


def _without_empty(curves: Curves) -> Sample:
    """Without the subjects that have no values."""
    sample, used = curves.sample, curves.census.used
    return sample if used.all() else replace(sample, points=sample.points[used], values=sample.values[:, used])


def coordinate_of(curves: Curves, dim: Hashable) -> tuple[Axis, Array]:
    """Positions along a dimension; without numbers or dates, its locations are evenly spaced."""
    own = curves.data[dim]
    own = own if is_ordered(own) else xr.DataArray(np.arange(len(own)))
    axis = Axis.of(own, dim)
    return axis, axis.encode(own, f"The coordinate {dim!r}")


def by_location(curves: Curves, cache: Cache) -> Sample:
    return cache.get("subjects", _without_empty, curves)


def columns_of(curves: Curves) -> Array:
    """Where the data hold the subjects in use."""
    return (np.arange(len(curves.points)) if curves.columns is None else curves.columns)[curves.census.used]


def _clusters(curves: Curves, cluster: xr.DataArray | str) -> Clusters:
    columns, layout = columns_of(curves), Layout(curves.data, (curves.along,))
    return Clusters(Grouping.of_cluster(layout, cluster, np.isin(np.arange(layout.size), columns)).codes[columns])


def clusters_of(curves: Curves, options: VaryingOptions, cache: Cache) -> Clusters | None:
    return None if options.cluster is None else cache.get("clusters", _clusters, curves, options.cluster)


def _coordinates(curves: Curves) -> list[Array]:
    layout, coordinates = curves.layout, []
    for dim, size in zip(layout.dims, layout.shape, strict=True):
        points = coordinate_of(curves, dim)[1]
        if np.isnan(points).any() or len(np.unique(points)) < size:
            raise ValueError(f"The coordinate {dim!r} of a volume must have distinct values, and none missing.")
        coordinates.append(points)
    return coordinates


def _order(curves: Curves, separate: Separate, coordinates: list[Array]) -> tuple[int, ...]:
    shape = curves.layout.shape
    return order_of_axes(coordinates, separate.valid.reshape(shape), lambda: separate.coef.mean(axis=1).reshape(shape))


def lattice_of(curves: Curves, separate: Separate, axes: tuple[int, ...], cache: Cache) -> Lattice:
    coordinates = cache.get("coordinates", _coordinates, curves)
    return cache.get("lattice", Lattice, separate.valid.reshape(curves.layout.shape), coordinates, axes)


def _choose(separate: Separate, lattice: Lattice, folds: Array, cache: Cache) -> Chosen:
    if SharedLoss.suits(separate):
        lam = descend(partial(cache.get("shared loss", SharedLoss, separate.problem, lattice, folds), separate))
    else:
        loss = held_out_loss(separate, folds)
        lam = descend(lambda lam: loss(lattice.smoother(lam)))
    return Chosen(float(np.log(lam)), 0)


def step_two(lattice: Lattice, log_lam: float, images: Array) -> Array:
    """Smooth each column of (locations, c) within the mask."""
    inside, out = lattice.mask.ravel(), np.full(images.shape, np.nan)
    smooth = lattice.smoother(np.exp(log_lam))
    for part in slices(images.shape[1], len(images)):
        out[inside, part] = smooth(images[inside, part].T).T
    return out


def _given_lam_t(curves: Curves, lam: object) -> Array | None:
    if isinstance(lam, xr.DataArray):
        return log_values(curves.layout.flatten(lam, "predictor_lam"))
    return None if lam is None else log_values(checks.number("predictor_lam", lam))


def estimate(source: Curves, options: VaryingOptions, cache: Cache, known: VaryingChoices | None) -> VaryingRecord:
    source.require(purpose="varying_smoother")
    sample, clusters = by_location(source, cache), clusters_of(source, options, cache)
    support = defaults.predictor_support(source.axis, sample, cache)
    request = defaults.predictor_request(options, defaults.units(sample, clusters), 10)
    saved = known.along_t if known else None
    along_t = cache.get("predictor_basis", defaults.along_predictor, support, sample, request, clusters, known=saved)
    problem = defaults.predictor_problem(support, sample, along_t, cache)
    separate = step_one(problem, _given_lam_t(source, options.lam_t), source.axis, clusters, cache)
    record = VaryingRecord(
        choices=VaryingChoices(along_t),
        t_basis=problem.basis,
        s_basis=None,
        separate=separate.solved,
        coef=separate.coef,
        df=separate.df,
        log_lam_s=None,
        log_lam_t=separate.rho - problem.rough.log_scale,
        remarks=tuple(on_locations(separate)),
    )
    if options.method == "separate":
        return record

    known, log_lam, chosen = known or record.choices, options.log_lam_s, None
    axes = cache.get(
        "order", _order, source, separate, cache.get("coordinates", _coordinates, source), known=known.axes
    )
    lattice = lattice_of(source, separate, axes, cache)
    if log_lam is None:
        folds = folds_of(separate, options.seed, cache)
        chosen = cache.get("cv", partial(_choose, cache=cache), separate, lattice, folds, known=known.by_cv)
        log_lam = chosen.log_lam
    smoothed = step_two(lattice, log_lam, np.column_stack([separate.coef, separate.df]))
    return replace(
        record,
        choices=VaryingChoices(along_t, by_cv=chosen, axes=axes),
        coef=smoothed[:, :-1],
        df=smoothed[:, -1],
        log_lam_s=log_lam,
    )
