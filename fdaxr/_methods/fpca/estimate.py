"""The estimation of `fpca`: the mean and the covariance, and then their components."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.covariance.components import Components
from ..._core.covariance.moments import Estimate
from ..._curves import checks
from ..._curves.curves import Curves
from ..._notices import warn
from ..cache import Cache
from . import families
from .count import choose_count
from .defaults import Survey
from .design import Design, no_variation
from .estimator import Bases, Estimator
from .levels import with_levels
from .options import FPCAOptions, by_part
from .record import FPCAChoices, FPCARecord
from .remarks import remarks


def design_of(curves: Curves, options: FPCAOptions, cache: Cache) -> Design:
    if options.family != "gaussian":
        return cache.get("design", families.observed, curves, options.family)
    method = None if not curves.sample.lazy else "local" if options.is_local else options.method
    return cache.get("design", Design.of, curves, method, options.cluster)


def estimator_of(design: Design, method: str, bases: Bases | None, options: FPCAOptions, cache: Cache) -> Estimator:
    return cache.get(
        "estimator", Estimator, design, method, bases, options.bandwidths(design.curves.axis), options.seed
    )


def _choose_method(design: Design, options: FPCAOptions) -> tuple[str, str]:
    if options.method is not None:
        return options.method, "as asked"
    if options.family != "gaussian":
        return "likelihood", "as the family needs"
    if options.is_local:
        return "local", "since a bandwidth was given"
    if design.complete:
        return "spline", "the default, since the curves are complete on one grid"
    return "likelihood", "the default, since the curves have gaps or points of their own"


def _bases(survey: Survey) -> Bases:
    bases, curves = survey.bases, survey.design.curves
    width = curves.support.place(bases.basis, bases.penalty)[0].width
    if width > 1.15 * np.ptp(curves.distinct) * len(curves.distinct) / (len(curves.distinct) - 1):
        warn(
            "basis reaches well beyond the data. Eigenvalues, components and regressions integrate over its whole "
            "domain, so they rest partly on extrapolation."
        )
    return bases


def _covariance(estimator: Estimator, log_lam: float | None, survey: Survey) -> Estimate:
    if estimator.dense:
        return estimator.sandwich(survey.scatter, log_lam)
    if estimator.method == "spline":
        return estimator.smoothed(log_lam)
    # The rank is the automatic fit's, so that its own λ gives that fit again.
    automatic = survey.likeliest[1]
    if survey.bases != estimator.bases:  # a saved fit, whose bases this release would not choose
        automatic = estimator.held.by_likelihood(None, 1, estimator.held.most)
    return estimator.refined(automatic) if log_lam is None else estimator.by_likelihood(automatic, 0, 0, log_lam)


def _latent(estimator: Estimator, name: str, log_lam: float | None, survey: Survey) -> families.Latent:
    start = _covariance(replace(estimator, design=survey.design), None, survey)
    return families.refined(estimator, families.settle(estimator.held, start, name, log_lam))


def _working(estimator: Estimator, found: families.Latent) -> Estimator:
    return families.at_fit(estimator, Components.of(estimator.basis, found.estimate), found.family)


def search(
    curves: Curves, options: FPCAOptions, cache: Cache, known: FPCAChoices | None
) -> tuple[Estimator, FPCAChoices]:
    """The bases, the mean and the covariance."""
    design, saved = design_of(curves, options, cache), known.covariance if known else None
    method, _ = _choose_method(design, options)
    if method == "local":
        estimator = estimator_of(design, method, None, options, cache)
        return estimator, FPCAChoices(None, cache.get("covariance", Estimator.smoothed, estimator, None, known=saved))
    basis, penalty = by_part("basis", options.basis), by_part("penalty", options.penalty)
    # On even points, and for a given penalty, a given λ changes nothing in the choice of the bases.
    lam_given = options.lam is not None and penalty[0] is None and not design.curves.support.even
    gaussian = options.family == "gaussian"
    plain = design.held if method == "likelihood" else design
    plain = plain if gaussian else cache.get("opening", families.opened, plain, options.family)
    survey = cache.get("survey", Survey, plain, method, basis, penalty, lam_given)
    bases = cache.get("bases", _bases, survey, known=known.bases if known else None)
    estimator = estimator_of(design, method, bases, options, cache)
    extension = known.extension if known else None
    if gaussian:
        covariance = cache.get("covariance", _covariance, estimator, options.log_lam, survey, known=saved)
        return estimator, extended(estimator, covariance, options, cache, extension)
    before = families.Latent(known.covariance, known.family) if known and known.family else None
    found = cache.get("latent", _latent, estimator, options.family, options.log_lam, survey, known=before)
    estimator = cache.get("working", _working, estimator, found)
    return estimator, replace(extended(estimator, found.estimate, options, cache, extension), family=found.family)


def extended(
    estimator: Estimator, covariance: Estimate, options: FPCAOptions, cache: Cache, known: Estimate | None
) -> FPCAChoices:
    """The likelihood has chosen its own rank, and is fitted again if more components are asked for."""
    choices, count = FPCAChoices(estimator.bases, covariance), options.n_components
    if estimator.method != "likelihood" or not checks.is_whole(count):
        return choices
    rank = min(count, estimator.most)
    if covariance.factor.shape[1] >= rank:
        return choices
    arguments = estimator, covariance, rank, rank, options.log_lam
    return replace(choices, extension=cache.get("extension", Estimator.by_likelihood, *arguments, known=known))


def decompose(estimator: Estimator, choices: FPCAChoices, options: FPCAOptions, cache: Cache) -> FPCARecord:
    """The components of an estimate, and how many of them to keep."""
    found = choices.estimate
    components = cache.get("components", Components.of, estimator.basis, found)
    if not components.rank or components.variances[0] <= 1e-26 * np.mean(components.mean**2):
        raise no_variation(estimator.design.curves)
    count, count_reason = choose_count(estimator, found, components, options.n_components, cache)
    return FPCARecord(
        choices=choices,
        method=estimator.method,
        method_reason=_choose_method(estimator.design, options)[1],
        components=components,
        count=count,
        count_reason=count_reason,
        remarks=tuple(remarks(estimator, found, components, options.n_components)),
        stalled=() if found.converged else ("the estimate of the covariance",),
    )


def estimate(source: Curves, options: FPCAOptions, cache: Cache, known: FPCAChoices | None) -> FPCARecord:
    estimator, choices = search(source, options, cache, known)
    record = decompose(estimator, choices, options, cache)
    return record if options.cluster is None else with_levels(estimator, record, options.n_components, cache)
