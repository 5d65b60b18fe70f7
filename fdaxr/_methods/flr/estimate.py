"""The estimation of `flr`: the components of X and of Y, and the link between their scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, symmetric_root
from ..._core.covariance.components import reaching
from ..._curves import checks
from ..._curves.curves import Curves
from ..cache import Cache
from ..fpca.estimate import decompose, extended, search
from ..fpca.estimator import Estimator
from ..fpca.model import FPCAModel
from ..fpca.options import Count, FPCAOptions
from ..fpca.record import FPCAChoices, FPCARecord
from .link import Paired, correlations, cross_widths, fit_jointly, some_pairs, useful_count
from .options import FLROptions
from .record import FLRChoices, FLRRecord
from .remarks import remarks

_SPARSE = 12  # values in the median curve
_EXPLAINED_OF_Y = 0.999
_MOST_JUDGED = 100_000  # subjects by whom the number of components of X is chosen

_Counted = tuple[Count, FPCARecord]  # components, with the `n_components` that gives them


def _is_joint(estimators: tuple[Estimator, Estimator], options: FLROptions) -> bool:
    """The scores of dense curves are as good as known, and a joint fit would add only time."""
    asked = options.of(0).method == options.of(1).method == "likelihood"
    sparse = all(own.design.typical <= _SPARSE for own in estimators)
    return all(own.method == "likelihood" for own in estimators) and (asked or sparse)


def _default_counts(estimators: tuple[Estimator, Estimator], options: FLROptions) -> tuple[Count, Count]:
    x, y = options.of(0).n_components, options.of(1).n_components
    if x is None and estimators[0].method == "local":
        x = "aic"
    if y is None:  # a regression can find what is too faint to show in a covariance
        y = "aic" if estimators[1].method == "local" else _EXPLAINED_OF_Y
    return x, y


def _at_points(y: FPCARecord, curves: Curves) -> Array:
    """The components of Y, which is judged at its points: in L² a long gap would count for more than all of them."""
    return y.components.basis.evaluate(y.components.factor.T, curves.support.some(500))


def _enough_at_points(y: FPCARecord, curves: Curves) -> int:
    values = _at_points(y, curves)
    return reaching(np.sum((values / np.abs(values).max()) ** 2, axis=1), _EXPLAINED_OF_Y)


def _of_y(estimator: Estimator, choices: FPCAChoices, options: FPCAOptions, count: Count, cache: Cache) -> _Counted:
    y, curves = decompose(estimator, choices, replace(options, n_components=count), cache), estimator.design.curves
    if options.n_components is None and count == _EXPLAINED_OF_Y and (enough := _enough_at_points(y, curves)) > y.count:
        return enough, replace(y, count=enough, count_reason=f"{y.count_reason} at the points")
    return count, y


def _with_one_more(
    estimator: Estimator, choices: FPCAChoices, options: FPCAOptions, cache: Cache, known: FPCAChoices | None
) -> _Counted | None:
    """An effect at one visit helps to predict no other, so the likelihood leaves it to the noise. X can tell."""
    rank, saved = choices.covariance.factor.shape[1], known.extension if known else None
    if known and not saved:
        return None
    more = extended(estimator, choices.covariance, replace(options, n_components=rank + 1), cache, saved)
    y = _of_y(estimator, more, options, _EXPLAINED_OF_Y, cache.nested("one more"))[1]
    return (y.count, y) if y.count > rank else None


def _scores(model: FPCAModel, rows: Array) -> Array:
    stored, places = np.unique(rows, return_inverse=True)
    return np.asarray(model.scores(model.subjects(None)[1].at(stored)))[places]


def _useful_count(x: FPCAModel, y: FPCAModel, paired: Paired) -> int:
    some = some_pairs(paired.complete, _MOST_JUDGED)
    pairs, clusters = paired.complete[some], paired.complete_clusters
    of_x, of_y = _scores(x, pairs[:, 0]), _scores(y, pairs[:, 1])
    functions = (_at_points(y.record, y.curves) / y.record.components.deviations[:, None])[: y.record.count]
    of_y = of_y @ symmetric_root(functions @ functions.T)
    return useful_count(
        of_x / np.abs(of_x).max(), of_y / np.abs(of_y).max(), None if clusters is None else clusters[some]
    )


def estimate(source: Curves, options: FLROptions, cache: Cache, known: FLRChoices | None) -> FLRRecord:
    paired = cache.get("paired", Paired.of, options.x, source, options.cluster)
    x_options, y_options = paired.options(options, 0), paired.options(options, 1)
    x_cache, y_cache = cache.nested("x"), cache.nested("y")
    x_estimator, x_choices = search(paired.x, x_options, x_cache, known.x if known else None)
    y_estimator, y_choices = search(paired.y, y_options, y_cache, known.y if known else None)
    estimators, choices = (x_estimator, y_estimator), FLRChoices(x_choices, y_choices, None)

    if _is_joint(estimators, options):
        starts, count = (x_choices.estimate, y_choices.estimate), y_options.n_components
        least = count if checks.is_whole(count) and count > starts[0].factor.shape[1] else 0
        arguments = estimators, starts, (x_options.log_lam, y_options.log_lam), paired.pairs, least
        joint = cache.get("joint", fit_jointly, *arguments, known=known.joint if known else None)
        choices = replace(choices, joint=joint)
        x_choices = extended(x_estimator, joint[0], x_options, x_cache.nested("half"), None)
        y_choices = extended(y_estimator, joint[1], y_options, y_cache.nested("half"), None)

    x_count, y_count = _default_counts(estimators, options)
    x = decompose(x_estimator, x_choices, replace(x_options, n_components=x_count), x_cache)
    y_count, y = _of_y(y_estimator, y_choices, y_options, y_count, y_cache)
    alone = y_estimator.method == "likelihood" and choices.joint is None and y_options.n_components is None
    if alone and (more := _with_one_more(y_estimator, y_choices, y_options, y_cache, known.y if known else None)):
        y_count, y = more
        choices = replace(choices, y=y.choices)
    if x_count is None and choices.joint is None:
        models = FPCAModel(paired.x, x_options, x, x_cache), FPCAModel(paired.y, y_options, y, y_cache)
        x_count = _useful_count(*models, paired)
        x = replace(x, count=x_count, count_reason="the number that best predicts Y, leaving subjects out")

    estimates, components = (x.choices.estimate, y.choices.estimate), (x.components, y.components)
    if options.cross_bandwidth is not None:
        asked, saved = options.cross_bandwidth, known.cross if known else None
        choices = replace(
            choices, cross=cache.get("cross", cross_widths, estimators, estimates, paired, asked, known=saved)
        )
    counts, is_joint = (x.count, y.count), choices.joint is not None
    link = correlations(estimators, estimates, components, paired.pairs, counts, is_joint, choices.cross)
    record = FLRRecord(
        choices=choices,
        x=x,
        y=y,
        asked=(x_count, y_count),
        correlations=link[0],
        offset=link[1],
        stalled=("the estimate of the covariances",) if x.stalled or y.stalled else (),
    )
    return replace(record, remarks=tuple(remarks(paired, record, source.notes)))
