"""The components of repeated curves, shared out among their levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Block, symmetric_root
from ..._core.covariance import levels
from ..._core.covariance.components import Components
from ..._core.covariance.levels import Levels, Nesting
from ..._core.covariance.moments import CurveMoments, Estimate
from ..._curves.groups import numbered, some_whole
from ..cache import Cache
from .count import choose_count, count_of_level
from .design import Design
from .estimator import Estimator
from .options import Count
from .record import FPCARecord, Multilevel

MOST_CURVES = 4000  # that the shares are estimated from


def split(
    own: Components, count: int, block: Block, nesting: Nesting, columns: Sequence[Array], spent: Sequence[int]
) -> Levels:
    """Of the first `count` components, and a few more: the curves of a group show together what each alone does not.

    Each level has effects of its `columns` of the covariates, and has `spent` some of its groups on the mean.
    """
    functions = own.factor[:, : count + max(2, count // 4)]
    moments = CurveMoments.of(block, own.basis, own.mean, functions)
    found = levels.estimate(moments, nesting, columns, functions, own.sigma2)
    factors = [size / max(size - lost, size / 2) for size, lost in zip(nesting.sizes, spent, strict=True)]
    return replace(found, groups=tuple(part * factor for part, factor in zip(found.groups, factors, strict=True)))


def _between_and_within(design: Design, own: Components, count: int) -> Levels:
    assert design.clusters is not None
    units = numbered(design.clusters, design.order)
    if units.max() + 1 == len(design.order):
        raise ValueError("Each cluster has one curve, so nothing tells between from within. Leave out cluster.")
    rows = some_whole(units, design.order, MOST_CURVES)
    nesting = Nesting.of(units[rows, None], np.ones((len(rows), 1)))
    return split(own, count, design.sample.block(rows), nesting, [np.zeros(1, int)], [1])


def with_levels(estimator: Estimator, record: FPCARecord, asked: Count, cache: Cache) -> FPCARecord:
    """A number or a fraction of components holds for each level, so it leaves all that stand above the noise."""
    total, count = record.components, record.count
    if not isinstance(asked, str):
        count = max(count, choose_count(estimator, record.choices.estimate, total, None, cache)[0])
    found = cache.get("levels", _between_and_within, estimator.design, total, count)
    components = tuple(
        Components.of(
            total.basis, Estimate(total.mean, found.functions @ symmetric_root(own), found.noise, np.empty(0))
        )
        for own in (*found.groups, found.curve)
    )
    counts = tuple(count_of_level(own, asked) for own in components)
    stalled = record.stalled + ("the covariances between and within clusters",) * (not found.converged)
    return replace(record, split=Multilevel(found, components, counts), stalled=stalled)
