"""What `fpca` and `flr` share: curves and bands predicted from a subject's scores."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.covariance.components import Predictor, standard_errors
from ..._curves import checks
from ..._curves.axis import outside
from ..._curves.curves import Curves, cross
from ..._curves.labels import Layout
from ..._curves.sample import Blocks, Sample
from ..._notices import progress, warn
from ..model import Model, OptionsT, RecordT
from ..prediction import Derivative, Errors, Predicted, evaluate
from .estimator import TooNarrow

_GROUPS = 20  # of the jackknife
_MOST_RESAMPLED = 2000


def blocks_for(sample: Sample, predictor: Predictor) -> Blocks[Block]:
    size = max(predictor.basis.size, predictor.source.basis.size)
    return sample.blocks(per_curve=size * (predictor.source.rank + _GROUPS))


def new_sample(
    curves: Curves, new: object, domain: tuple[float, float] | None, argument: str = "new"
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


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Predictors from all subjects but a group, and the factor that makes their scatter a variance."""

    replicates: Sequence[Predictor] | None  # None for the paper's band, which knows of the scores' error alone
    inflation: float = 0.0

    @classmethod
    def of(cls, order: Array, seed: int, replicate: Callable[[Array], Predictor]) -> Jackknife:
        rows = order[np.random.default_rng(seed).permutation(len(order))][:_MOST_RESAMPLED]
        groups, replicates = min(_GROUPS, len(rows)), []
        for group in progress(range(groups if groups > 2 else 0), "Jackknife"):
            try:
                replicates.append(replicate(np.sort(rows[np.arange(len(rows)) % groups != group])))
            except TooNarrow:  # this group held the only data of some window
                continue
        return cls(replicates, (groups - 1) / max(len(replicates), 1) * len(rows) / len(order))


def coefficients(predictor: Predictor, sample: Sample) -> Array:
    return blocks_for(sample, predictor).map(predictor.coef, predictor.basis.size)


def _errors(
    predictor: Predictor, jackknife: Jackknife, deriv: int, level: float | None, block: Block, points: Array
) -> Array:
    errors = predictor.errors(block, jackknife.replicates, jackknife.inflation)
    return standard_errors(errors, predictor.basis, points, deriv, level)


@dataclass(frozen=True, eq=False)
class FromScores(Predicted):
    predictor: Predictor
    sample: Sample  # the curves that are scored
    jackknife: Callable[[], Jackknife]  # asked only for a band of the kind "total"

    def values(self, points: Array) -> Array:
        return evaluate(self.predictor.basis, coefficients(self.predictor, self.sample), points, self.deriv.along)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        """The kind "scores" is for sliders: it is "total" without the jackknife."""
        jackknife = self.jackknife() if kind == "total" else Jackknife(None if kind == "conditional" else ())
        task = partial(_errors, self.predictor, jackknife, self.deriv.along, simultaneous)
        found = blocks_for(self.sample, self.predictor).map(task, points.shape[-1] + 1, np.atleast_2d(points))
        return Errors(found[:, :-1], None if simultaneous is None else found[:, -1])


class ScoreModel(Model[OptionsT, RecordT]):
    """A model whose curves are linear in the scores of some input curves."""

    BANDS = ("total", "conditional")

    @property
    @abstractmethod
    def predictor(self) -> Predictor: ...

    @property
    @abstractmethod
    def jackknife(self) -> Jackknife: ...

    @abstractmethod
    def subjects(self, new: object) -> tuple[Layout, Sample]:
        """The input curves: the fit's own, in the order of its results, or new ones."""

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        layout, sample = self.subjects(new)
        return FromScores(layout, deriv, self.predictor, sample, lambda: self.jackknife)

    def some(self, rows: Array) -> Predicted:
        """A few of the fit's curves, at the cost of those alone."""
        sample = self.subjects(None)[1].take(rows)
        return FromScores(Layout.numbered(len(rows)), Derivative(), self.predictor, sample, lambda: self.jackknife)
