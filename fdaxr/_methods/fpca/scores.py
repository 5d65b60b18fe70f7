"""What `fpca` and `flr` share: curves and bands predicted from a subject's scores."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.covariance.components import Allowance, Predictor, standard_errors
from ..._core.families import Family
from ..._core.noise import Unequal
from ..._curves import checks
from ..._curves.axis import outside
from ..._curves.curves import Curves, cross
from ..._curves.groups import shuffled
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
    fresh = cross(new, curves.dim, argument, single_allowed=True, like=curves)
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

    @staticmethod
    def dealt(order: Array, clusters: Array | None, seed: int) -> tuple[Array, Array]:
        """The subjects that take part, and their units."""
        return shuffled(order, clusters, seed, _MOST_RESAMPLED)

    @classmethod
    def of(cls, order: Array, clusters: Array | None, seed: int, replicate: Callable[[Array], Predictor]) -> Jackknife:
        rows, units = cls.dealt(order, clusters, seed)
        groups, replicates = min(_GROUPS, int(units.max()) + 1), []
        for group in progress(range(groups if groups > 2 else 0), "Jackknife"):
            try:
                replicates.append(replicate(np.sort(rows[units % groups != group])))
            except TooNarrow:  # this group held the only data of some window
                continue
        return cls(replicates, (groups - 1) / max(len(replicates), 1) * len(rows) / len(order))


def coefficients(predictor: Predictor, sample: Sample) -> Array:
    return blocks_for(sample, predictor).map(predictor.coef, predictor.basis.size)


def _relative(predictor: Predictor, unequal: Unequal, block: Block, points: Array | None = None) -> Array:
    """The variance of the noise over σ², at some points or at the curves' own."""
    source = predictor.source
    residuals = source.residuals(block)
    left = np.where(residuals.seen, 1 - residuals.leverage, 0).sum(axis=1)
    factors = unequal.of_curves(residuals, left, source.sigma2)[:, None]
    if points is None:
        return factors * unequal.shape(residuals.points, residuals.fitted)
    points = points[0] if len(points) == 1 else points
    return factors * unequal.shape(points, source.basis.evaluate(predictor.coef(block), points))


@dataclass(frozen=True, eq=False)
class Doubts:
    """What the robust band allows for. It holds no data, so that it can go to the workers."""

    predictor: Predictor
    unequal: Unequal
    hidden: float

    def of(self, block: Block) -> Allowance:
        return Allowance(self.predictor.source, block, _relative(self.predictor, self.unequal, block), self.hidden)


def _errors(
    predictor: Predictor,
    jackknife: Jackknife,
    doubts: Doubts | None,
    deriv: int,
    level: float | None,
    block: Block,
    points: Array,
) -> Array:
    errors = predictor.errors(block, jackknife.replicates, jackknife.inflation, doubts.of(block) if doubts else None)
    return standard_errors(errors, predictor.basis, points, deriv, level)


def own_noise(predictor: Predictor, unequal: Unequal, sample: Sample, points: Array) -> Array:
    """The variance of the noise of the curves that are scored."""
    task = partial(_relative, predictor, unequal)
    return predictor.source.sigma2 * blocks_for(sample, predictor).map(task, points.shape[-1], np.atleast_2d(points))


@dataclass(frozen=True, eq=False)
class FromScores(Predicted):
    model: ScoreModel[Any, Any]
    sample: Sample  # the curves that are scored

    @property
    def family(self) -> Family | None:
        return self.model.family

    def values(self, points: Array) -> Array:
        predictor = self.model.predictor
        return evaluate(predictor.basis, coefficients(predictor, self.sample), points, self.deriv.along)

    def jackknife(self, kind: str) -> Jackknife:
        """The kind "scores" is for sliders: it is "total" without the jackknife."""
        return self.model.jackknife if kind in ("robust", "total") else Jackknife(None if kind == "conditional" else ())

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        model, whole, jackknife = self.model, kind in ("robust", "total"), self.jackknife(kind)
        task = partial(_errors, model.predictor, jackknife, model.doubts(kind), self.deriv.along, simultaneous)
        found = blocks_for(self.sample, model.predictor).map(task, points.shape[-1] + 1, np.atleast_2d(points))
        return Errors(
            found[:, :-1], None if simultaneous is None else found[:, -1], model.error_df if whole else np.inf
        )

    def scatter(self, points: Array) -> Array:
        return self.model.scatter(self, points)


class ScoreModel(Model[OptionsT, RecordT]):
    """A model whose curves are linear in the scores of some input curves."""

    @property
    @abstractmethod
    def predictor(self) -> Predictor: ...

    @property
    @abstractmethod
    def jackknife(self) -> Jackknife: ...

    @property
    @abstractmethod
    def unequal(self) -> Unequal: ...

    def doubts(self, kind: str) -> Doubts | None:
        return None

    @property
    def error_df(self) -> float:
        """The degrees of freedom of the whole variance's estimate."""
        return np.inf

    @abstractmethod
    def scatter(self, predicted: FromScores, points: Array) -> Array: ...

    @abstractmethod
    def subjects(self, new: object) -> tuple[Layout, Sample]:
        """The input curves: the fit's own, in the order of its results, or new ones."""

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        layout, sample = self.subjects(new)
        return FromScores(layout, deriv, self, sample)

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        sample = self.subjects(None)[1].take(rows)
        return FromScores(Layout.numbered(len(rows)), deriv, self, sample)
