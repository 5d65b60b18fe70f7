"""The fit that `fpca` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block, mt
from ..._core.covariance.components import Components, Predictor
from ..._core.covariance.moments import Estimate
from ..._curves import checks, specs
from ..._curves.checks import plural
from ..._curves.curves import new_curves
from ..._curves.labels import Dimension, Layout, labelled, second
from ..._curves.sample import Sample
from ..._curves.target import Target, value_attrs
from ..._notices import progress
from ..._plots import components as draw
from ..._plots import panes
from ..._plots.draw import show
from ..._plots.marks import Pane, spread
from ..automatic import kept_penalty, lam_attrs
from ..summary import Rows, figure
from .design import no_variation
from .estimator import Estimator, TooNarrow
from .prediction import ScoreFit, blocks_for, new_sample
from .preparation import prepare

_MOST_CHOSEN = 20  # components that a criterion considers


@dataclass(frozen=True, eq=False)
class Chosen:
    count: int


def _misfits(estimator: Estimator, model: Components) -> Array:
    return estimator.design.sample.blocks(per_curve=model.rank**2).total(model.misfits)


def _by_criterion(estimator: Estimator, estimate: Estimate, model: Components, criterion: str) -> Chosen:
    """AIC (35), BIC, or cross-validation (34) over ten folds of whole curves."""
    design, most = estimator.design, min(model.rank, _MOST_CHOSEN)
    if criterion != "cv":
        misfits = _misfits(estimator, model)[1 : most + 1]
        cost = 1 if criterion == "aic" else np.log(design.sample.counts.sum()) / 2
        return Chosen(int(np.argmin(misfits / (2 * model.sigma2) + cost * np.arange(1, most + 1))) + 1)
    design.curves.require(curves=3, purpose="n_components='cv'")
    order = design.sample.order[design.sample.counts[design.sample.order] > 0]
    rows = np.random.default_rng(estimator.seed).permutation(order)[:2000]
    folds, errors = np.arange(len(rows)) % 10, []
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
    return Chosen(int(np.argmax(mean <= mean[best] + np.std(errors, axis=0, ddof=1)[best] / np.sqrt(len(errors)))) + 1)


def _above_noise(estimator: Estimator, estimate: Estimate, model: Components) -> int:
    """The components before the first that noise alone could give, or that neither the variance nor the fit needs."""
    design = estimator.design
    points = design.curves.distinct[:: -(-len(design.curves.distinct) // 2000)]
    seen = np.mean(model.basis.evaluate(model.factor.T, points) ** 2, axis=1)
    rest = np.cumsum(np.maximum(seen, model.variances)[::-1])[::-1]
    needed = rest > np.clip(0.1 * model.sigma2, 1e-8 * rest[0], 0.01 * rest[0])
    if estimator.method == "spline":  # the edge of Marchenko and Pastur; the likelihood has tested its own rank
        ratio = np.sqrt(2 * estimate.df) / len(design.filled)
        clear = seen * design.typical > model.sigma2 * (ratio + 2 * np.sqrt(ratio))
        needed &= np.cumsum(clear[::-1])[::-1] > 0
    return max(int(needed.sum()), 1)


def _score_covariance(model: Components, count: int, block: Block) -> Array:
    root = model.posterior(model.moments(block))[1][:, :count] * model.deviations[:count, None]
    return (root @ mt(root)).reshape(len(root), -1)


class FPCAFit(ScoreFit):
    """Principal components of curves. See `fdaxr.fpca`."""

    _kind = "fpca"

    def _fit(self, n_components: Any, scores: Any, **_: Any) -> None:
        integral = checks.choice("scores", scores, ("conditional", "integral")) == "integral"
        self._read_count(n_components)
        self._prepared = prepare(self._curves, self._options, self._steps)
        self._estimator, self._estimate = self._prepared.estimator, self._prepared.estimate
        model = self._model = self._steps.run("components", Components.of, self._estimator.basis, self._estimate)
        if not model.rank or model.variances[0] <= 1e-26 * np.mean(model.mean**2):
            raise no_variation(self._curves)
        self._count, self._how = self._choose(n_components)
        kept = model.factor * (np.arange(model.rank) < self._count)
        self._predictor = Predictor(model, model.basis, model.mean, kept, model.factor, integral)
        empty = self._curves.layout.size - len(self._estimator.design.filled)
        if empty:
            self._notes.append(f"{plural(empty, 'curve')} without values got scores of 0, and so the mean.")
        if self._estimate.negative:
            self._notes.append(f"Dropped {plural(self._estimate.negative, 'negative eigenvalue')} of the covariance.")
        if self._estimate.spread != 1:
            self._notes.append("Some curves stray too far for a Gaussian, so a multivariate t gave them less weight.")
        self._notes += self._bounds()
        if self._estimator.bases is not None:
            remedy = "Fit a shorter stretch of the curves, or use smooth."
            self._tell_if_limited(self._estimator.bases.mean, "the mean", remedy)
            self._tell_if_limited(self._estimator.bases.covariance, "the components", remedy)
        if self._estimate.missed > 0.05:
            self._tell(
                f"About {self._estimate.missed:.0%} of the variance is too detailed for the {model.basis.size} "
                "functions of the basis, and counts as noise although it is smooth. Use a larger basis to keep it."
            )
        if self._estimate.noise_replaced:
            self._tell("The local estimate of σ² was not positive; the σ² of largest likelihood is used instead.")
        elif self._estimate.sigma2 < model.sigma2:
            self._notes.append("σ² is practically 0: no noise could be told from the curves.")
        if not self._estimate.converged:
            self._stalled.append("the estimate of the covariance")

    @staticmethod
    def _read_count(value: Any) -> None:
        if isinstance(value, str):
            checks.choice("n_components", value, ("aic", "bic", "cv"))
        elif checks.is_whole(value):
            checks.whole("n_components", value, 1)
        elif value is not None and not (checks.is_number(value) and 0 < value <= 1):
            raise ValueError(
                f"n_components={checks.brief(value)} must be a count, a fraction between 0 and 1, 'aic', 'bic' or 'cv'."
            )

    def _bounds(self) -> list[str]:
        tuning = "bandwidth" if self.method == "local" else "λ"
        return [
            f"The search for the {tuning} of the {what} ended at its {'lower' if side < 0 else 'upper'} bound."
            + (" Sharp features may be flattened: try method='likelihood'." if side < 0 and tuning != "λ" else "")
            for what, side in zip(("mean", "covariance"), self._estimate.bound, strict=True)
            if side
        ]

    def _choose(self, asked: Any) -> tuple[int, str]:
        model = self._model
        if isinstance(asked, str):
            chosen = self._steps.estimate("count", Chosen, _by_criterion, self._estimator, self._estimate, model, asked)
            return chosen.count, f"by {asked.upper()}"
        if checks.is_whole(asked):
            if asked > model.rank:
                self._tell(f"n_components={asked}, but only {model.rank} have a positive eigenvalue. Those are kept.")
            return min(asked, model.rank), "as asked"
        if asked is None and self.method != "local":
            return _above_noise(self._estimator, self._estimate, model), "those that stand above the noise"
        share = 0.99 if asked is None else asked
        reached = np.cumsum(model.variances) >= share * model.variances.sum() * (1 - 1e-14)
        return int(np.argmax(reached)) + 1, f"to explain {100 * share:g}% of the variance"

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        if changes.get("method", self._estimator.method) != self._estimator.method:
            return {"bandwidth": None, "basis": None, "penalty": None, "lam": None}
        bases, given = self._estimator.bases, self._options["penalty"]
        kept = (
            {} if bases is None else kept_penalty("penalty", bases.covariance, changes.get("lam"), changes.get("basis"))
        )
        if kept.get("penalty") is None or bases is None:
            return kept
        return {"penalty": {"covariance": bases.penalty}} if given is None else {}

    def _subjects(self, new: Any) -> tuple[Layout, Sample]:
        if new is None:
            return self._curves.layout, self._estimator.design.sample
        basis = self._model.basis
        domain = None if basis.periodic else (basis.start, basis.start + basis.width)
        return new_sample(self._curves, new_curves(new, self._curves), domain)

    def _resampled(self) -> Array:
        sample = self._estimator.design.sample
        return sample.order[sample.counts[sample.order] > 0]

    def _replicate(self, rows: Array) -> Predictor:
        model = Components.of(self._model.basis, self._estimator.again(self._estimate, rows))
        return Predictor(model, model.basis, model.mean, model.factor, model.factor)

    def _jackknife(self) -> Any:
        return self._steps.run("jackknife", lambda _: super(FPCAFit, self)._jackknife(), self._estimate)

    @cached_property
    def _grid(self) -> Target:
        return self._own_grid(self._model.basis)

    def _index(self, name: str = "component") -> Dimension:
        taken = {*self._curves.data.dims, *self._curves.data.coords}
        return Dimension.of(second(name, taken), np.arange(1, self._count + 1), {"long_name": "component"})

    def _on_grid(self, coef: Array, target: Target | None = None) -> Array:
        target = target or self._grid
        return target.blank(self._model.basis.evaluate(coef, target.finite))

    def _attrs(self, long_name: str) -> dict[Any, Any]:
        return {"long_name": long_name, **({"time_unit": "days"} if self._curves.axis.is_time else {})}

    @property
    def n_components(self) -> int:
        """How many components are kept."""
        return self._count

    @property
    def method(self) -> str:
        """The estimator that was used."""
        return self._estimator.method

    @property
    def mean(self) -> xr.DataArray:
        """The mean curve."""
        data, values = self._curves.data, self._on_grid(self._model.mean[None])[0] * self._curves.sample.scale
        return labelled(values, self._grid.dimension, name=data.name, attrs=value_attrs(data, (self._curves.axis, 0)))

    def _covariance(self, target: Target) -> xr.DataArray:
        factor = self._on_grid(self._model.factor.T, target) * self._curves.sample.scale
        twin = target.renamed(second(self._curves.dim, {self._curves.dim, *target.dimension.coords}))
        attrs = {**self._variance_attrs(), "long_name": "covariance"}
        return labelled(factor.T @ factor, target.dimension, twin.dimension, name="covariance", attrs=attrs)

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance of the noise-free curves, from all components with a positive eigenvalue."""
        return self._covariance(self._grid)

    @property
    def components(self) -> xr.DataArray:
        """The eigenfunctions: orthonormal in L² on the axis's scale, and signed so that ∫ φ(u) exp(3u) du > 0.

        Here u runs from 0 to 1 over the domain, so a level is positive and a contrast rises.
        """
        values = self._on_grid(self._model.functions[:, : self._count].T)
        return labelled(
            values, self._index(), self._grid.dimension, name="components", attrs=self._attrs("eigenfunction")
        )

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variances of the scores."""
        values = (self._model.deviations[: self._count] * self._curves.sample.scale) ** 2
        return labelled(values, self._index(), name="eigenvalues", attrs=self._attrs("eigenvalue"))

    @property
    def explained(self) -> xr.DataArray:
        """Each component's fraction of the total variance, which counts those not kept as well."""
        shares = self._model.variances[: self._count] / self._model.variances.sum()
        return labelled(shares, self._index(), name="explained", attrs={"long_name": "fraction of variance"})

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the measurement noise."""
        return self._variance_of(self._estimate.sigma2)

    def _tuning(self, name: str, values: Array) -> xr.DataArray:
        return labelled(values, Dimension.of("smoother", ["mean", "covariance"]), name=name, attrs=self._attrs(name))

    @property
    def bandwidth(self) -> xr.DataArray | None:
        """The bandwidths of the mean and the covariance, for the method "local"."""
        return self._tuning("bandwidth", self._estimate.tuning) if self.method == "local" else None

    @property
    def lam(self) -> xr.DataArray | None:
        """The covariance's λ, for the methods that have one."""
        if self._estimator.bases is None:
            return None
        attrs = self._lam_attrs() | lam_attrs(self._estimator.bases.penalty)
        with np.errstate(over="ignore"):
            return labelled(np.exp(self._estimate.tuning[1]), name="lam", attrs=attrs)

    @property
    def df(self) -> xr.DataArray | None:
        """The covariance's effective degrees of freedom, for the methods that have a λ."""
        if self.method == "local":
            return None
        return labelled(self._estimate.df, name="df", attrs={"long_name": "degrees of freedom"})

    def _scores(self, sample: Sample) -> Any:
        task = partial(self._model.standard_scores, integral=self._predictor.integral)
        standard = blocks_for(sample, self._predictor).map(task, self._model.rank)[:, : self._count]
        return standard * (self._model.deviations[: self._count] * self._curves.sample.scale)

    def transform(self, new: xr.DataArray) -> xr.DataArray:
        """The scores of subjects seen at any times."""
        layout, sample = self._subjects(new)
        return layout.wrap(self._scores(sample), self._index(), name="scores", attrs=self._attrs("score"), last=True)

    @property
    def scores(self) -> xr.DataArray:
        """Each curve's scores."""
        return self.transform(None)  # type: ignore[arg-type]

    @property
    def score_covariance(self) -> xr.DataArray:
        """The covariance of each curve's scores, given its values."""
        (layout, sample), count = self._subjects(None), self._count
        flat = blocks_for(sample, self._predictor).map(partial(_score_covariance, self._model, count), count**2)
        values, index = flat.reshape(-1, count, count) * np.float64(self._curves.sample.scale) ** 2, self._index()
        twin = self._index(f"{index.dim}_2")
        return layout.wrap(
            values, index, twin, name="score_covariance", attrs=self._attrs("covariance of scores"), last=True
        )

    def _rows(self) -> Rows:
        estimator, tuning = self._estimator, self._estimate.tuning
        rows = [("Method", f"{self.method}: {self._prepared.reason}")]
        if estimator.bases is None:
            how = [f"by {rule.upper()}" if isinstance(rule, str) else "given" for rule in estimator.bandwidths]
            rows.append(("Bandwidths", f"mean {tuning[0]:.12g} ({how[0]}), covariance {tuning[1]:.12g} ({how[1]})"))
        else:
            ways = (
                "by marginal likelihood"
                if self.method == "likelihood"
                else "by estimated risk"
                if estimator.dense
                else "by CV"
            )
            bases = estimator.bases
            rows.append(("Basis", specs.describe_basis(bases.basis, estimator.of_covariance[0])))
            rows.append(("Penalty", specs.describe_penalty(bases.penalty)))
            if not bases.shared:
                rows.append(("Mean's basis", specs.describe_basis(bases.mean_basis, estimator.basis)))
                rows.append(("Mean's penalty", specs.describe_penalty(bases.mean_penalty)))
            rows.append(("λ", f"{figure(self.lam)}, {ways if self._prepared.log_lam is None else 'given'}"))
            rows.append(("df", figure(self.df)))
        shares = ", ".join(f"{share:.1%}" for share in self.explained.values[:8]) + (", …" if self._count > 8 else "")
        rows += [("Components", f"{self._count}, {self._how}"), ("Explained", shares)]
        return [*rows, ("Scores", self._options["scores"]), ("σ²", figure(self.sigma2))]

    def _figures(self) -> tuple[float, float]:
        """AIC (35), and the R² of the fitted values about the mean curve."""
        misfits = self._steps.run("misfits", _misfits, self._estimator, self._model)
        count, noise = self._estimator.design.sample.counts.sum(), self._model.sigma2
        log_noise = np.log(2 * np.pi * noise) + 2 * np.log(self._curves.sample.scale)
        return misfits[self._count] / (2 * noise) + count / 2 * log_noise + self._count, 1 - misfits[
            self._count
        ] / misfits[0]

    def _sketch(self, z: Array) -> tuple[xr.DataArray, ...]:
        """On an even grid: the mean, the components, the curve with standard scores z, and the curves' deviation."""
        model, target, data = self._model, Target.even(self._curves.axis, self._curves.domain), self._curves.data
        mean, factor = (
            self._on_grid(part, target) * self._curves.sample.scale for part in (model.mean[None], model.factor.T)
        )
        parts = (mean[0], mean[0] + z @ factor[: len(z)], np.hypot.reduce(factor, axis=0, initial=0))
        centre, made, reach = (labelled(part, target.dimension, name=data.name, attrs=data.attrs) for part in parts)
        functions = self._on_grid(model.functions[:, : self._count].T, target)
        return centre, labelled(functions, self._index(), target.dimension), made, reach

    def _panes(self, kind: str, curves: Any = None) -> list[Pane]:
        own = self._curves
        if kind == "subjects":
            return [self._subject(row) for row in self._select(curves, 4)[:12]]
        if kind in ("mean", "design"):
            rows = self._select(curves, 150 if kind == "mean" else 1000)
            seen = panes.observed(own, rows)
            return [draw.mean(self.mean, own.dim, seen, own.layout.size) if kind == "mean" else draw.design(own, seen)]
        if kind == "covariance":
            surface = self._covariance(Target.even(own.axis, own.domain))
            return [panes.surface("Covariance", surface, surface.dims[0], surface.dims[1])]
        if kind == "scree":
            return [draw.scree(self._model.variances / self._model.variances.sum(), self._count)]
        if kind == "components":
            sized = self.components * np.sqrt(self.eigenvalues)
            return [
                draw.perturbation(self.mean, sized[k], own.dim, k, float(self.explained[k]))
                for k in range(min(self._count, 6))
            ]
        return [draw.scores(self._scores(self._subjects(None)[1].take(spread(own.layout.size, 5000))))]

    def plot(
        self,
        kind: Literal["components", "mean", "design", "covariance", "scree", "scores", "subjects"] = "components",
        *,
        curves: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the components as perturbations of the mean, or another `kind` of plot, and return the axes.

        ``"design"`` shows the pairs of times seen together, and ``"subjects"`` the `curves` chosen by label,
        with their bands.
        """
        checks.choice("kind", kind, ("components", "mean", "design", "covariance", "scree", "scores", "subjects"))
        return show(self._panes(kind, curves), ax)
