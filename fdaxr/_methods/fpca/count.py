"""How many components to keep."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.covariance.components import Components, reaching
from ..._core.covariance.moments import Estimate
from ..._curves import checks
from ..._curves.groups import shuffled
from ..._notices import progress
from ..cache import Cache
from .estimator import Estimator, TooNarrow
from .options import Count

_MOST_CHOSEN = 20  # components that a criterion considers


def _by_criterion(estimator: Estimator, estimate: Estimate, model: Components, criterion: str) -> int:
    """AIC (35), BIC, or cross-validation (34) over ten folds of whole curves."""
    design, most = estimator.design, min(model.rank, _MOST_CHOSEN)
    if criterion != "cv":
        misfits = design.sample.blocks(per_curve=model.rank**2).total(model.misfits)[1 : most + 1]
        cost = 1 if criterion == "aic" else np.log(design.sample.counts.sum()) / 2
        return int(np.argmin(misfits / (2 * model.sigma2) + cost * np.arange(1, most + 1))) + 1
    design.curves.require(curves=3, purpose="n_components='cv'")
    rows, units = shuffled(design.order, design.clusters, estimator.seed, 2000)
    folds, errors = units % 10, []
    for fold in progress(np.unique(folds), "Cross-validation"):
        held = design.sample.block(np.sort(rows[folds == fold]))
        try:
            other = Components.of(model.basis, estimator.again(estimate, np.sort(rows[folds != fold])))
        except TooNarrow:  # this fold held the only data of some window
            continue
        if other.rank:
            errors.append(other.misfits(held)[np.minimum(np.arange(most) + 1, other.rank)] / held.seen.sum())
    if len(errors) < 2:
        raise ValueError("n_components='cv' could not fit its folds. Use 'aic', or give a count.")
    # (34) scores each curve from its own values, so it keeps falling: stop within a standard error of its minimum.
    mean, best = np.mean(errors, axis=0), np.argmin(np.mean(errors, axis=0))
    return int(np.argmax(mean <= mean[best] + np.std(errors, axis=0, ddof=1)[best] / np.sqrt(len(errors)))) + 1


def _needed(variances: Array, noise: float) -> Array:
    rest = np.cumsum(variances[::-1])[::-1]
    return rest > np.clip(0.1 * noise, 1e-8 * rest[0], 0.01 * rest[0])


def count_of_level(own: Components, asked: Count) -> int:
    """Between clusters, or within them. A criterion has chosen the components that were shared out."""
    if not own.rank or checks.is_whole(asked):
        return min(asked, own.rank) if checks.is_whole(asked) else 0
    return reaching(own.variances, asked) if isinstance(asked, float) else int(_needed(own.variances, own.sigma2).sum())


def _above_noise(estimator: Estimator, estimate: Estimate, model: Components) -> int:
    """The components before the first that noise alone could give, or that neither the variance nor the fit needs."""
    design = estimator.design
    points = design.curves.support.some(2000)
    seen = np.mean(model.basis.evaluate(model.factor.T, points) ** 2, axis=1)
    needed = _needed(np.maximum(seen, model.variances), model.sigma2)
    if estimator.method == "spline":  # the edge of Marchenko and Pastur; the likelihood has tested its own rank
        ratio = np.sqrt(2 * estimate.df) / design.count
        clear = seen * design.typical > model.sigma2 * (ratio + 2 * np.sqrt(ratio))
        needed &= np.cumsum(clear[::-1])[::-1] > 0
    return max(int(needed.sum()), 1)


def hidden_variance(estimator: Estimator, model: Components) -> float:
    """Half that of the strongest component which noise can hide: the limit of Baik, Ben Arous and Péché."""
    design = estimator.design
    directions = min(model.basis.size, len(design.curves.distinct))
    return float(0.5 * model.sigma2 * np.sqrt(directions / design.count) / design.typical)


def choose_count(
    estimator: Estimator, estimate: Estimate, model: Components, asked: Count, cache: Cache
) -> tuple[int, str]:
    """The number, and how it came about."""
    if isinstance(asked, str):
        return cache.get("count", _by_criterion, estimator, estimate, model, asked), f"by {asked.upper()}"
    if checks.is_whole(asked):
        return min(asked, model.rank), "as asked"
    if asked is None and estimator.method != "local":
        return _above_noise(estimator, estimate, model), "those that stand above the noise"
    share = 0.99 if asked is None else asked
    return reaching(model.variances, share), f"to explain {100 * share:g}% of the variance"
