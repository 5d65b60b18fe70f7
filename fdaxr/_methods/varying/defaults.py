"""The bases of a varying smoother: along the predictor, and along the locations."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ..._core.arrays import Block
from ..._core.penalty import roughness
from ..._core.varying.clusters import Clusters
from ..._core.varying.surface import Directions
from ..._curves import specs
from ..._curves.axis import Axis
from ..._curves.sample import Sample
from ..._curves.support import Support
from ..automatic import Pilot, Request, Resolved, resolve
from ..cache import Cache
from ..sketch import Sketch, pooled_pilot
from ..smooth.tuning import Problem
from .options import VaryingOptions

MOST_ALONG_PREDICTOR = 51
_SKETCHED = 2**21  # values


def along_predictor(support: Support, by_location: Sample, request: Request, clusters: Clusters | None) -> Resolved:
    """From some locations, and from what they have in common, which shows detail that is too faint in any one."""

    def read() -> tuple[Block, float]:
        some = by_location.pilot(len(by_location.points))
        values = some.values[some.seen.any(axis=1)]
        centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        _, sizes, right = np.linalg.svd(centred, full_matrices=False)
        return Block(some.points, np.vstack([values, (right.T * sizes).T[:3]])), np.inf

    if clusters is not None:  # what a cluster's curves share would pass for detail
        request = replace(request, grows=False)
    return resolve(support, request, Pilot(read, shared=False, independent=True))


def along_locations(support: Support, sample: Sample, request: Request, t: Directions) -> Resolved:
    """From the mean, and from the regression at each location on the smoothest functions of the predictor."""
    subjects = np.arange(
        0, len(sample.points), min(-(-sample.values.size // _SKETCHED), max(len(sample.points) // 30, 1))
    )

    @cache
    def sketch() -> Sketch:
        values = np.asarray(sample.values[:, subjects], float).T / sample.scale
        return Sketch(support, Block(support.distinct, values))

    smoothest = np.argsort(t.roughness, kind="stable")[:8]
    return resolve(support, request, pooled_pilot(sketch, t.values[subjects][:, smoothest]))


def predictor_support(axis: Axis, by_location: Sample, cache: Cache) -> Support:
    distinct = np.unique(by_location.points)
    if len(distinct) < 3:
        raise ValueError(
            f"varying_smoother needs at least 3 curves with distinct values of {axis.name!r}, and found "
            f"{len(distinct)}."
        )
    return cache.get("predictor", Support, axis, distinct, len(distinct))


def units(by_location: Sample, clusters: Clusters | None) -> int:
    """How many values along the predictor count as independent. A cluster that spans it has more than one."""
    t = by_location.points
    if clusters is None:
        return len(t)
    means = clusters.totals(t) / clusters.sizes
    spanning = 1 - clusters.sizes @ (means - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2)
    return round(len(means) + spanning * (len(t) - len(means)))


def predictor_request(options: VaryingOptions, subjects: int, start: int, most: int = MOST_ALONG_PREDICTOR) -> Request:
    most, lam = min(most, subjects // 2), options.lam_t
    return Request(
        options.predictor_basis,
        options.predictor_penalty,
        min(start, most),
        most,
        lam_given=lam is not None,
        argument="predictor_basis",
        unpenalized=lam is not None and bool(np.any(np.asarray(lam) == 0)),
    )


def predictor_problem(support: Support, by_location: Sample, along_t: Resolved, cache: Cache) -> Problem:
    """That of step 1."""
    specs.require_dense(along_t.basis, "predictor_basis")
    basis, rule = support.place(along_t.basis, along_t.penalty, "predictor_basis")
    return cache.get("problem", Problem, by_location, basis, roughness(basis, rule))
