"""What `fpca` and `flr` share: curves and bands predicted from a subject's scores."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block
from ..._core.bands import pointwise_critical
from ..._core.covariance.components import Predictor, standard_errors
from ..._curves import checks
from ..._curves.axis import outside
from ..._curves.curves import Curves, cross
from ..._curves.labels import Layout
from ..._curves.sample import Blocks, Sample
from ..._curves.target import Target, band_dataset
from ..._notices import progress, warn
from ..._plots import panes
from ..._plots.marks import Pane
from ..fit import Fit, evaluate
from .estimator import TooNarrow

_GROUPS = 20  # of the jackknife
_MOST_RESAMPLED = 2000


def blocks_for(sample: Sample, predictor: Predictor) -> Blocks[Block]:
    size = max(predictor.basis.size, predictor.source.basis.size)
    return sample.blocks(per_curve=size * (predictor.source.rank + _GROUPS))


def new_sample(
    curves: Curves, new: Any, domain: tuple[float, float] | None, argument: str = "new"
) -> tuple[Layout, Sample]:
    """New subjects, measured as `curves` are. Values outside `domain` are left out."""
    fresh = cross(new, curves.dim, argument, single_allowed=True)
    sample = replace(fresh.on_axis(curves.axis, argument), scale=curves.sample.scale)
    beyond = np.zeros(1, bool) if domain is None else outside(sample.points, domain)
    lost = int((beyond & ~np.isnan(sample.values)).sum()) if beyond.any() else 0
    if lost and domain is not None:
        ends = " to ".join(curves.axis.show(end) for end in domain)
        warn(
            f"Left out {checks.plural(lost, 'value')} of {argument} outside the fitted domain of {curves.dim!r}, "
            f"{ends}."
        )
        sample = replace(sample, values=np.where(beyond, np.nan, sample.values))
    return fresh.layout, sample


def _errors(
    predictor: Predictor,
    replicates: Any,
    inflation: float,
    deriv: int,
    level: float | None,
    block: Block,
    points: Array,
) -> Array:
    return standard_errors(predictor.errors(block, replicates, inflation), predictor.basis, points, deriv, level)


class ScoreFit(Fit):
    """A fit whose curves are linear in the scores of some input curves."""

    _predictor: Predictor

    @abstractmethod
    def _subjects(self, new: Any) -> tuple[Layout, Sample]:
        """The input curves: the fit's own, in the order of its results, or new ones."""

    @abstractmethod
    def _resampled(self) -> Array:
        """The subjects that the estimates came from, in an order that does not depend on their storage."""

    @abstractmethod
    def _replicate(self, rows: Array) -> Predictor:
        """The predictor of all components, estimated from some subjects with the same tuning."""

    def _jackknife(self) -> tuple[Sequence[Predictor], float]:
        order = self._resampled()
        rows = order[np.random.default_rng(self._options["seed"]).permutation(len(order))][:_MOST_RESAMPLED]
        groups, replicates = min(_GROUPS, len(rows)), []
        for group in progress(range(groups if groups > 2 else 0), "Jackknife"):
            try:
                replicates.append(self._replicate(np.sort(rows[np.arange(len(rows)) % groups != group])))
            except TooNarrow:  # this group held the only data of some window
                continue
        return replicates, (groups - 1) / max(len(replicates), 1) * len(rows) / len(order)

    @cached_property
    def _replicates(self) -> tuple[Sequence[Predictor], float]:
        return self._jackknife()

    def _coef(self, sample: Sample) -> Any:
        return blocks_for(sample, self._predictor).map(self._predictor.coef, self._predictor.basis.size)

    def _at_data(self) -> Any:
        basis = self._predictor.basis
        target, coef = self._own_target(basis), self._coef(self._subjects(None)[1]) * self._curves.sample.scale
        return target.blank(evaluate(basis, coef, target.finite))

    def predict(
        self, new: xr.DataArray | None = None, *, at: Any = None, deriv: int = 0, extrapolate: bool = False
    ) -> xr.DataArray:
        """The predicted curves of the fit's subjects, or of `new` ones seen at any times. No values give the mean."""
        basis = self._predictor.basis
        (order,), (layout, sample) = self._order(deriv, basis=basis), self._subjects(new)
        target = self._target(at, basis, extrapolate, layout)
        return self._wrap(layout, evaluate(basis, self._coef(sample), target.finite, order), target, order)

    def band(
        self,
        new: xr.DataArray | None = None,
        *,
        at: Any = None,
        deriv: int = 0,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["total", "conditional"] = "total",
        extrapolate: bool = False,
    ) -> xr.Dataset:
        """What `predict` gives as `estimate`, with `se`, `lower` and `upper`.

        ``"conditional"`` is the paper's band, from the covariance of the scores alone. ``"total"`` adds the
        components that were dropped, and the error of estimation by a jackknife over subjects.
        """
        basis = self._predictor.basis
        (order,), (layout, sample) = self._order(deriv, basis=basis), self._subjects(new)
        level, kind = checks.level(level), checks.choice("kind", kind, ("total", "conditional"))
        target = self._target(at, basis, extrapolate, layout)
        return self._band(layout, sample, target, order, level, checks.flag("simultaneous", simultaneous), kind)

    def _band(
        self, layout: Layout, sample: Sample, target: Target, order: int, level: float, simultaneous: bool, kind: str
    ) -> xr.Dataset:
        predictor, points = self._predictor, target.finite
        replicates, inflation = self._replicates if kind == "total" else (None if kind == "conditional" else (), 0.0)
        task = partial(_errors, predictor, replicates, inflation, order, level if simultaneous else None)
        errors = blocks_for(sample, predictor).map(task, points.shape[-1] + 1, np.atleast_2d(points))
        estimate = self._wrap(layout, evaluate(predictor.basis, self._coef(sample), points, order), target, order)
        critical = layout.wrap(errors[:, -1]) if simultaneous else pointwise_critical(level)
        se = self._wrap(layout, errors[:, :-1], target, order)
        return band_dataset(estimate, se, critical, level=level, kind=kind, simultaneous=simultaneous)

    def _subject(self, row: int, kind: str = "total") -> Pane:
        """One subject's prediction and band, over its values. The kind "scores" is "total" without the jackknife."""
        curves, rows = self._curves, np.array([row])
        target = Target.even(curves.axis, curves.domain, 150)
        band = self._band(Layout.numbered(1), self._subjects(None)[1].take(rows), target, 0, 0.95, False, kind)
        return panes.curves(curves.layout.title(row), band, curves.dim, panes.observed(curves, rows))
