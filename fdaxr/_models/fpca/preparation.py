"""From the options of `fpca` to an estimate of the mean and covariance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.covariance.moments import Estimate
from ..._curves import checks
from ..._curves.curves import Curves
from ..._notices import warn
from ..steps import Steps
from .defaults import Survey
from .design import Design
from .estimator import Bases, Estimator

METHODS = ("spline", "likelihood", "local")


@dataclass(frozen=True, eq=False)
class Prepared:
    estimator: Estimator
    estimate: Estimate
    log_lam: float | None  # as given
    reason: str  # for the method


def _choose_method(design: Design, method: Any, bandwidth: Any) -> tuple[str, str]:
    if method is not None:
        return checks.choice("method", method, METHODS), "as asked"
    if bandwidth is not None:
        return "local", "since a bandwidth was given"
    if design.complete:
        return "spline", "the default, since the curves are complete on one grid"
    return "likelihood", "the default, since the curves have gaps or points of their own"


def by_part(name: str, value: Any) -> tuple[Any, Any]:
    """An option for the covariance and for the mean: one value for both, or a dict."""
    if not isinstance(value, Mapping):
        return value, value
    for key in value:
        checks.choice(f"A key of {name}", key, ("mean", "covariance"))
    return value.get("covariance"), value.get("mean")


def _bandwidths(curves: Curves, bandwidth: Any) -> tuple[float | str, ...]:
    return tuple(
        checks.choice("bandwidth", h, ("gcv", "cv"))
        if isinstance(h, str) and not h[:1].isdigit()
        else curves.axis.span(h, "bandwidth")
        for h in checks.pair("bandwidth", "cv" if bandwidth is None else bandwidth)
    )


def _bases(survey: Survey) -> Bases:
    bases, curves = survey.bases, survey.design.curves
    width = curves.support.place(bases.basis, bases.penalty)[0].width
    if width > 1.15 * np.ptp(curves.distinct) * len(curves.distinct) / (len(curves.distinct) - 1):
        warn(
            "basis reaches well beyond the data. Eigenvalues, components and regressions integrate over its whole "
            "domain, so they rest partly on extrapolation."
        )
    return bases


def _estimate(estimator: Estimator, log_lam: float | None, survey: Survey) -> Estimate:
    if estimator.dense:
        return estimator.sandwich(survey.scatter, log_lam)
    if estimator.method == "spline":
        return estimator.smoothed(log_lam)
    # The rank is the automatic fit's, so that its own λ gives that fit again.
    bases, automatic = survey.likeliest
    if bases != estimator.bases:  # a saved fit, whose bases this release would not choose
        automatic = estimator.by_likelihood(None, 1, estimator.most)
    return automatic if log_lam is None else estimator.by_likelihood(automatic, 0, 0, log_lam)


def prepare(curves: Curves, options: Mapping[str, Any], steps: Steps) -> Prepared:
    """Validate the options and estimate."""
    method, bandwidth, basis, penalty, lam = (
        options[name] for name in ("method", "bandwidth", "basis", "penalty", "lam")
    )
    design = steps.run(
        "design", Design.of, curves, not curves.sample.lazy or (method in (None, "spline") and bandwidth is None)
    )
    (method, reason), seed = _choose_method(design, method, bandwidth), checks.whole("seed", options["seed"], 0)
    if method == "local":
        checks.unused("to method='local', which takes a bandwidth", basis=basis, penalty=penalty, lam=lam)
        estimator = steps.run("estimator", Estimator, design, method, None, _bandwidths(curves, bandwidth), seed)
        return Prepared(
            estimator, steps.estimate("covariance", Estimate, Estimator.smoothed, estimator, None), None, reason
        )
    checks.unused(f"to method={method!r}, which takes basis and lam", bandwidth=bandwidth)
    if isinstance(lam, str):
        raise TypeError(f"lam must be a number, not {checks.brief(lam)}. Leave it out, and fpca chooses it.")
    log_lam = None if lam is None else float(np.log(max(checks.number("lam", lam), 1e-300)))
    # On even points, and for a given penalty, a given λ changes nothing in the choice of the bases.
    fixes = lam is not None and by_part("penalty", penalty)[0] is None and not design.curves.support.even
    survey = steps.run("survey", Survey, design, method, by_part("basis", basis), by_part("penalty", penalty), fixes)
    bases = steps.estimate("bases", Bases, _bases, survey)
    estimator = steps.run("estimator", Estimator, design, method, bases, (), seed)
    estimate = steps.estimate("covariance", Estimate, _estimate, estimator, log_lam, survey)
    count = options["n_components"]
    if method == "likelihood" and checks.is_whole(count) and estimate.factor.shape[1] < min(count, estimator.most):
        rank = min(count, estimator.most)
        estimate = steps.estimate(
            "extension", Estimate, Estimator.by_likelihood, estimator, estimate, rank, rank, log_lam
        )
    return Prepared(estimator, estimate, log_lam, reason)
