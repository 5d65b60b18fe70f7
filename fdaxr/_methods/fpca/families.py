"""`fpca` under a family: the likelihood's fit to working values, again and again until they settle."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Block
from ..._core.covariance.components import Components
from ..._core.covariance.latent import Beliefs
from ..._core.covariance.moments import Estimate
from ..._core.families import Family
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..families import in_own_units, require_possible
from ..smooth.families import opening
from .design import Design
from .estimator import Estimator

_ROUNDS, _MOST_STEPS = 3, 60
_LEAST_SHARE = 0.125  # of a step
_SETTLED = 1e-3  # the squared move of the curves, as a deviance, for each number that is estimated


@dataclass(frozen=True, eq=False)
class Latent:
    estimate: Estimate
    family: Family


def observed(source: Curves, name: str) -> Design:
    curves = in_own_units(source)
    require_possible(curves, curves.sample, Family(name))
    return Design.of(curves)


def opened(design: Design, name: str) -> Design:
    """Curves on the link's scale that need no fit. They choose the bases, and give the first step."""
    sample = opening(design.sample, name)
    return replace(design, sample=Sample(sample.points, sample.values))


def _working(model: Components, family: Family, block: Block) -> Block:
    return Beliefs.first(block, family).settled(model, family).working(family, model.sigma2)[0]


def working(sample: Sample, model: Components, family: Family) -> Sample:
    """Gaussian curves with the same scores under these components."""
    return sample.derived(partial(_working, model, family))


def _on(estimator: Estimator, sample: Sample, noise: float) -> Estimator:
    return replace(estimator, design=replace(estimator.design, sample=sample, noise=noise))


def at_fit(estimator: Estimator, model: Components, family: Family) -> Estimator:
    """From the estimator of the observed curves, that of the working ones."""
    return _on(estimator, working(estimator.design.sample, model, family), model.sigma2)


def _blended(old: tuple[Block, float] | None, new: tuple[Block, float], share: float) -> tuple[Block, float]:
    """Working values and their noise, a `share` of the way from the old to the new."""
    if old is None or share == 1:
        return new
    first, second = (
        np.asarray(block.weights) / noise * part for (block, noise), part in ((old, 1 - share), (new, share))
    )
    values = (first * old[0].values + second * new[0].values) / (first + second)
    return Block(new[0].points, values, (first + second) * new[1]), new[1]


def settle(estimator: Estimator, start: Estimate, name: str, log_lam: float | None) -> Latent:
    """Each round chooses the rank anew, from working values that the one before has settled."""
    family = Family(name, 4.0, start.sigma2) if name in ("t", "gamma") else Family(name)
    if name == "negbin":  # from a θ near Poisson's, the first components would be those of the overdispersion
        family = Family(name, min(1 / start.sigma2, family.shape))
    beliefs, estimate, ranks = Beliefs.first(estimator.design.sample.whole, family), start, []
    last: tuple[Block, float] | None = None
    share = 1.0
    for _ in range(_ROUNDS):
        change = np.zeros(len(beliefs.mean))
        for step in range(_MOST_STEPS):
            before, beliefs = beliefs, beliefs.settled(Components.of(estimator.basis, estimate), family, 1e-2)
            scale, family = family.scale, beliefs.retuned(family)
            last = _blended(last, beliefs.working(family), share)
            block, noise = last
            own = _on(estimator, Sample.of(block), noise)
            if step == 0:
                estimate = own.by_likelihood(None, 1, own.most)
                continue
            estimate = own.by_likelihood(replace(estimate, sigma2=noise), 0, 0, log_lam)
            earlier, change = change, beliefs.mean - before.mean
            move = change @ change / noise / (own.design.count * estimate.factor.shape[1] + estimate.df)
            if still := bool(move < _SETTLED * share**2 and abs(np.log(family.scale / scale)) < 2e-3):
                break
            # With rare events, whole steps swing further and further. A steady drift needs them.
            if change @ earlier < 0 and change @ change > 0.8 * earlier @ earlier:
                share = max(share / 2, _LEAST_SHARE)
        ranks.append(estimate.factor.shape[1])
        if ranks[-2:-1] == ranks[-1:]:
            break
    return Latent(replace(estimate, converged=estimate.converged and still), family)


def refined(estimator: Estimator, found: Latent) -> Latent:
    """From the fit to the curves that are held, that to all."""
    if estimator.design.count == estimator.held.design.count:
        return found

    def sample_at(estimate: Estimate) -> Sample:
        return working(estimator.design.sample, Components.of(estimator.basis, estimate), found.family)

    held = at_fit(estimator.held, Components.of(estimator.basis, found.estimate), found.family)
    return replace(found, estimate=held.refined_to(found.estimate, sample_at, estimator.design.count))
