"""The bases of a varying smoother: along the predictor, and along the locations."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..._core.arrays import Block
from ..._core.varying.surface import Directions
from ..._curves.checks import brief
from ..._curves.sample import Sample
from ..._curves.specs import Spaced, Support
from ..automatic import Pilot, Request, Resolved, resolve
from ..sketch import Sketch, pooled_pilot

MOST_ALONG_PREDICTOR = 51
_SKETCHED = 2**21  # values


def read_penalty(name: str, value: Any) -> Any:
    if not (value is None or (isinstance(value, Spaced) and value.order == 2) or (type(value) is int and value == 2)):
        raise ValueError(
            f"{name}={brief(value)} must be 2 or fdaxr.Spaced(power): the model is for second derivatives."
        )
    return value


def along_predictor(support: Support, by_location: Sample, request: Request) -> Resolved:
    """From some locations, and from what they have in common, which shows detail that is too faint in any one."""

    def read() -> tuple[Block, float]:
        some = by_location.pilot(len(by_location.points))
        values = some.values[some.seen.any(axis=1)]
        centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        _, sizes, right = np.linalg.svd(centred, full_matrices=False)
        return Block(some.points, np.vstack([values, (right.T * sizes).T[:3]])), np.inf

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
