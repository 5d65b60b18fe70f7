"""What an `fpca` fit tells its user."""

from __future__ import annotations

from collections.abc import Iterator

from ..._core.covariance.components import Components
from ..._core.covariance.moments import Estimate
from ..._curves import checks
from ..._curves.checks import plural
from ..automatic import if_limited
from ..record import Remark
from .estimator import Estimator
from .options import Count


def remarks(estimator: Estimator, estimate: Estimate, model: Components, asked: Count) -> Iterator[Remark]:
    if checks.is_whole(asked) and asked > model.rank:
        yield Remark(
            f"n_components={asked}, but only {model.rank} have a positive eigenvalue. Those are kept.", warns=True
        )
    empty = estimator.design.curves.layout.size - estimator.design.count
    if empty:
        yield Remark(f"{plural(empty, 'curve')} without values got scores of 0, and so the mean.")
    design = estimator.design
    if estimator.method == "likelihood" and design.count > design.sample.most_held:
        yield Remark(
            f"The bases, the rank and λ were chosen on {design.sample.most_held:,} of the curves, and the estimate "
            "then fitted to all."
        )
    if estimate.negative:
        yield Remark(f"Dropped {plural(estimate.negative, 'negative eigenvalue')} of the covariance.")
    if estimate.spread != 1:
        yield Remark("Some curves stray too far for a Gaussian, so a multivariate t gave them less weight.")
    yield from _on_bounds(estimate, estimator.method == "local")
    if estimator.bases is not None:
        remedy = "Fit a shorter stretch of the curves, or use smooth."
        yield from if_limited(estimator.bases.mean, "the mean", remedy)
        yield from if_limited(estimator.bases.covariance, "the components", remedy)
    if estimate.missed > 0.05:
        yield Remark(
            f"About {estimate.missed:.0%} of the variance is too detailed for the {model.basis.size} "
            "functions of the basis, and counts as noise although it is smooth. Use a larger basis to keep it.",
            warns=True,
        )
    if estimate.noise_replaced:
        yield Remark(
            "The local estimate of σ² was not positive; the σ² of largest likelihood is used instead.", warns=True
        )
    elif estimate.sigma2 < model.sigma2:
        yield Remark("σ² is practically 0: no noise could be told from the curves.")


def _on_bounds(estimate: Estimate, local: bool) -> Iterator[Remark]:
    for what, side in zip(("mean", "covariance"), estimate.bound, strict=True):
        if side:
            tuning, end = "bandwidth" if local else "λ", "lower" if side < 0 else "upper"
            advice = " Sharp features may be flattened: try method='likelihood'." if side < 0 and local else ""
            yield Remark(f"The search for the {tuning} of the {what} ended at its {end} bound.{advice}")
