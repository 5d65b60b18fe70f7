"""The rows of a summary that describe an `fpca`."""

from __future__ import annotations

import numpy as np

from ..._curves import specs
from ..._curves.checks import plural
from ..families import described
from ..summary import Rows, figure, percentages
from .model import FPCAModel


def _tuning_rows(model: FPCAModel) -> Rows:
    estimator, found = model.estimator, model.record.choices.estimate
    bases, (of_mean, of_covariance) = estimator.bases, found.tuning
    if bases is None:
        how = [f"by {rule.upper()}" if isinstance(rule, str) else "given" for rule in estimator.bandwidths]
        return [("Bandwidths", f"mean {of_mean:.12g} ({how[0]}), covariance {of_covariance:.12g} ({how[1]})")]
    rows = [
        ("Basis", specs.describe_basis(bases.basis, estimator.of_covariance[0])),
        ("Penalty", specs.describe_penalty(bases.penalty)),
    ]
    if not bases.shared:
        rows.append(("Mean's basis", specs.describe_basis(bases.mean_basis, estimator.basis)))
        rows.append(("Mean's penalty", specs.describe_penalty(bases.mean_penalty)))
    if model.options.lam is not None:
        way = "given"
    elif estimator.method == "likelihood":
        way = "by marginal likelihood"
    else:
        way = "by estimated risk" if estimator.dense else "by CV"
    with np.errstate(over="ignore"):
        return [*rows, ("λ", f"{figure(np.exp(of_covariance))}, {way}"), ("df", figure(found.df))]


def _level_rows(model: FPCAModel) -> Rows:
    if model.record.split is None:
        return []
    grouping, split = model.grouping, model.split
    count = len(np.unique(grouping.codes[model.sample.counts > 0]))
    rows = [("Clusters", f"{count:,} of {grouping.name}, with {model.icc:.1%} of the variance between them")]
    for name, own, kept in zip(("Between", "Within"), split.components, split.counts, strict=True):
        rows.append((name, f"{plural(kept, 'component')}{': ' * bool(kept)}{percentages(own.variances, kept)}"))
    return rows


def _noise_rows(model: FPCAModel) -> Rows:
    family = model.family
    if family is None:
        return [("σ²", figure(model.record.choices.estimate.sigma2 * np.float64(model.curves.sample.scale) ** 2))]
    return [
        ("Family", described(family)),
        ("Squared scale" if family.name == "t" else "Dispersion", figure(family.scale)),
    ]


def rows_of(model: FPCAModel) -> Rows:
    record = model.record
    return [
        ("Method", f"{record.method}: {record.method_reason}"),
        *_tuning_rows(model),
        ("Components", f"{record.count}, {record.count_reason}"),
        ("Explained", percentages(record.components.variances, record.count)),
        *_level_rows(model),
        ("Scores", model.options.scores),
        *_noise_rows(model),
    ]
