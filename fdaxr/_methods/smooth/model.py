"""The model of `smooth`: its problem, its noise, and the smooths of other curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block, dot
from ..._core.basis import Basis
from ..._core.differences import LocalNoise, local_noise
from ..._core.families import Family, has_link
from ..._core.noise import Residuals, Unequal
from ..._core.patterns import missed_curves
from ..._core.penalty import Roughness
from ..._curves.axis import outside
from ..._curves.checks import plural
from ..._curves.curves import Curves, cross, new_curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.weights import typical
from ..._notices import warn
from ..cache import Cache
from ..families import pearson, require_possible
from ..model import Model
from ..prediction import Derivative
from .curves import SmoothCurves
from .defaults import lam_family, pilot_of, problem_for, unshared, with_errors
from .estimate import as_gaussian, estimate, weighed
from .families import Observed, held_rows, settle_others
from .options import SmoothOptions
from .record import SmoothRecord
from .serial import calm_noise
from .tuning import Problem, Solved, adapted, criterion_of, per_df
from .variance import Variance

_LOOKED_AT = 6000  # values


def _at_fit(basis: Basis, task: Callable[[Observed, Array], Array], block: Block, coef: Array) -> Array:
    own = Observed.of(block)
    return np.where(np.isnan(coef[:, 0]), np.nan, task(own, own.eta(basis, coef)))[:, None]


def _deviances(family: Family, own: Observed, eta: Array) -> Array:
    return own.deviances(family, eta)


def _working(basis: Basis, family: Family, block: Block, coef: Array) -> Block:
    own = Observed.of(block)
    return own.working(family, own.eta(basis, coef)).whole


class SmoothModel(Model[SmoothOptions, SmoothRecord]):
    KIND = "smooth"
    BANDS = ("robust", "total", "bayes", "delta", "conditional")
    estimate = staticmethod(estimate)

    @cached_property
    def _weighed(self) -> tuple[Curves, Sample]:
        return weighed(self.source, self.options, self.cache)

    @property
    def family(self) -> Family | None:
        return self.record.family

    @cached_property
    def held(self) -> tuple[Observed, Solved]:
        """Under a family, as many curves as its scale needs, and their fits."""
        rows, solved = held_rows(self.sample), self.record.solved
        if len(rows) == len(self.sample):
            solved = Solved.of(np.asarray(solved.table))
        elif self.sample.lazy:
            solved = self._settled(self.sample.take(rows), self._given_rho(rows))
        else:
            solved = solved.take(rows)
        return Observed.of(self.sample.block(rows)), solved

    def per_curve(self, task: Callable[[Observed, Array], Array]) -> Array:
        """Under a family: a number for each curve from its values and their linear predictor. NaN without a fit."""
        return self.sample.blocks().map(partial(_at_fit, self.basis, task), 1, self.record.solved.coef)[:, 0]

    @property
    def deviances(self) -> Array:
        """Of each curve."""
        if self.family is None:
            return self.record.solved.rss * np.float64(self.sample.scale) ** 2
        return self.per_curve(partial(_deviances, self.family))

    @cached_property
    def dispersion(self) -> float:
        """Pearson's; for t, the squared scale."""
        assert self.family is not None
        if self.family.name == "t":
            return self.family.scale
        own, solved = self.held
        mean = self.family.mean(own.eta(self.basis, solved.coef))
        squares = own.spread(own.weights * (own.y - mean) ** 2 / self.family.variance(mean)).sum(axis=1)
        return float(squares @ ~np.isnan(solved.df) / max(np.nansum(solved.count - solved.df), 1))

    @property
    def curves(self) -> Curves:
        return self._weighed[0]

    @property
    def basis(self) -> Basis:
        return self.record.basis

    @cached_property
    def constant(self) -> Problem:
        """With one λ along the curves."""
        return with_errors(self.independent, self.record.choices.serial, self.cache)

    @cached_property
    def independent(self) -> Problem:
        """The same, with independent errors. Under a family, the working problem at the fit."""
        problem = problem_for(self.curves, self._as_gaussian, self.record.resolved, self.options, self.cache)
        if self.family is None:
            return problem
        working = self.sample.derived(partial(_working, self.basis, self.family), self.record.solved.coef)
        return replace(problem, sample=working)

    @property
    def sample(self) -> Sample:
        return self._weighed[1]

    @property
    def default_band(self) -> str:
        return "total" if self.options.of_format_1 else "robust"

    @cached_property
    def _adapted(self) -> tuple[Problem, Array | None]:
        record = self.record
        if record.psi is None or record.choices.lam is None:
            return self.constant, None
        family = lam_family(self.curves, record.resolved, record.psi, self.cache)
        return self.cache.get("adapted", adapted, self.constant, family, record.choices.lam)

    @property
    def problem(self) -> Problem:
        """The one that was solved."""
        return self._adapted[0]

    @property
    def log_lams(self) -> Array:
        """The constant log λ, (1 or n,)."""
        return (self.record.solved.rho if self.record.rho is None else self.record.rho) - self.record.log_scale

    @property
    def rho(self) -> Array:
        """The same on the scale of `problem`, whose solver need not be the one that made a saved record."""
        return self.log_lams + self.constant.rough.log_scale

    @cached_property
    def noise(self) -> Array:
        """σ², (1 or n,)."""
        solved = self.record.solved
        if self.family is not None:  # the bands of counts allow for overdispersion, whatever chose λ
            single = self.held[0].are_single(self.family)
            return np.array([1.0 if single else max(self.dispersion, self.family.least_scale)])
        if not self.options.one_lam:
            return solved.noise
        if self.curves.sample.lazy and isinstance(self.problem.rough, Roughness):  # saves a pass
            return per_df(*self.problem.tally.residual(self.rho))
        rss, left = np.asarray(np.nansum(np.stack([solved.rss, solved.count - solved.df]), axis=1))[:, None]
        return per_df(rss, left)

    @cached_property
    def variance(self) -> Variance:
        record, (problem, slopes) = self.record, self._adapted
        criterion = criterion_of(record.rule)
        return Variance(problem, self.rho, self.noise, criterion, record.choices.lam, slopes, record.solved.bound)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> SmoothCurves:
        if new is None:
            return SmoothCurves(self.curves.layout, deriv, self, self.record.solved)
        layout, sample = self._new_sample(new)
        found = self._smoothed(layout, sample, deriv)
        if not sample.lazy and (missed := self.missed(sample, found.solved, lambda rows: found.solved.coef[rows])):
            which = f"at least {plural(len(missed), 'curve')} of new, such as {layout.title(missed[0])}"
            warn(
                f"The fit misses {which if layout.dims else 'the new curve'}: the residuals are smooth. If that is not "
                "correlated noise, the curves that set λ bend less. Smooth these in a fit of their own."
            )
        return found

    def missed(self, sample: Sample, solved: Solved, coef_of: Callable[[Array], Array]) -> list[int]:
        """The rows of curves that an automatic fit leaves a smooth part of, among some and the worst fitted."""
        if not isinstance(self.record.rule, str) or np.ndim(sample.weights) == 3:
            return []
        most, serial = max(_LOOKED_AT // sample.values.shape[1], 4), self.record.choices.serial
        worst = np.argsort(-np.nan_to_num(np.asarray(solved.noise)), kind="stable")[: most // 2]
        rows = np.union1d(worst, np.linspace(0, len(sample) - 1, most).astype(int))
        with sample.holding(rows):
            block = sample.block(rows)
            residuals = Residuals(block, self.basis.evaluate(coef_of(rows), block.points))
        residuals = residuals.tamed if self.options.family == "t" else pearson(residuals, self.family)
        noise = float(np.median(np.nan_to_num(self.between.variance().noise)))
        found = missed_curves(residuals, noise, serial.decay if serial else None)
        if has_link(self.family):  # a run of zeros leaves smooth residuals too, but small ones
            found &= np.nansum(residuals.weighted.values**2, axis=1) > noise * residuals.seen.sum(axis=1)
        return rows[found].tolist()

    def _smoothed(self, layout: Layout, sample: Sample, deriv: Derivative, rho: Array | None = None) -> SmoothCurves:
        """Other curves, smoothed as the fit's own were. If those had a λ each given, these get `rho` or the median."""
        rule, shared, problem = self.record.rule, self.options.one_lam, replace(self.problem, sample=sample)
        rho = rho if rho is not None or self.record.rho is None else np.nanmedian(self.rho, keepdims=True)
        if self.family is None:
            solved = Solved.of(problem.table(rule, rho))
        else:
            solved = self._settled(sample, rho)
            problem = replace(problem, sample=sample.derived(partial(_working, self.basis, self.family), solved.coef))
        noise, criterion = self.noise if shared or self.family else solved.noise, None if shared else criterion_of(rule)
        variance = Variance(problem, solved.rho, noise, criterion, None, None, solved.bound)
        return SmoothCurves(layout, deriv, self, solved, of_others=variance)

    def _settled(self, sample: Sample, rho: Array | None) -> Solved:
        assert self.family is not None
        return settle_others(sample, self.problem, self.family, self.record.rule, rho)[0]

    @property
    def pilot(self) -> Block:
        return pilot_of(*self._weighed, self._observed_cache)

    @property
    def _observed_cache(self) -> Cache:
        """Under a family, the fit's own holds the pilot of the opening curves."""
        return self.cache if self.family is None else self.cache.nested("observed")

    @property
    def _as_gaussian(self) -> Sample:
        return as_gaussian(*self._weighed, self.options, self.cache)

    @property
    def gaussian_pilot(self) -> Block:
        """The pilot; under a family, that of the opening curves."""
        return pilot_of(self.curves, self._as_gaussian, self.cache)

    @property
    def unshared(self) -> Block | None:
        return unshared(self.curves, self._as_gaussian, self.cache)

    @cached_property
    def between(self) -> SmoothCurves:
        """The pilot's curves: they are at hand even if the data are lazy."""
        pilot, layout = self.pilot, Layout.numbered(len(self.pilot.values))
        if layout.size == len(self.sample) and not self.sample.lazy:
            return SmoothCurves(layout, Derivative(), self, self.record.solved)
        return self._smoothed(layout, Sample.of(pilot), Derivative())

    @cached_property
    def residuals(self) -> Residuals:
        return pearson(Residuals(self.pilot, self.between.values(self.pilot.points)), self.family)

    def _leverage(self) -> Array:
        """Of the pilot's values."""
        pilot, unit = self.pilot, replace(self.between.variance(), noise=np.ones(1))
        return np.minimum(unit.se(pilot.points, 0, "bayes") ** 2 * (1.0 if pilot.weights is None else pilot.weights), 1)

    @property
    def has_plain_noise(self) -> bool:
        """A family or a matrix of weights says all that there is to say of the noise."""
        return self.family is None and (self.sample.weights is None or self.sample.weights.ndim < 3)

    @property
    def typical_df(self) -> float:
        df = self.between.solved.df
        return 1.0 if np.isnan(df).all() else float(np.nanmedian(df))

    @property
    def noise_df(self) -> Array:
        """The degrees of freedom (1,) of a shared σ², as far as the pilot shows them."""
        solved = self.between.solved
        return np.nansum(solved.count - solved.df, keepdims=True)

    @cached_property
    def local_noise(self) -> LocalNoise | None:
        return self.cache.get("local noise", local_noise, self.pilot)

    @cached_property
    def calm_noise(self) -> float:
        """Of correlated errors with one σ²; else 0."""
        serial = self.record.choices.serial
        if serial is None or not self.options.one_lam:
            return 0.0
        return self.cache.get("calm noise", calm_noise, self.independent, self.pilot, serial)

    @cached_property
    def unequal(self) -> Unequal:
        residuals, variance, serial = self.residuals, self.between.variance().noise[:, None], self.record.choices.serial
        if self.family is not None:  # only t comes here. Fisher's weight is in its variance
            nu = self.family.shape
            return Unequal.of(residuals.tamed, variance * (nu + 3) / (nu + 1), by_curve=False)
        if serial is not None:  # the tests of `Unequal` need nearly independent values
            apart = np.arange(residuals.fitted.shape[1]) % int(np.ceil(1.5 / (serial.decay * serial.step))) == 0
            residuals = replace(residuals, fitted=np.where(apart, residuals.fitted, np.nan))
        else:
            residuals = replace(residuals, leverage=self._leverage())
        found = Unequal.of(residuals, variance, by_curve=self.options.one_lam)
        return found if self.options.one_lam or not (found.along or found.by_level) else replace(found, prior_df=0)

    def _new_sample(self, new: object) -> tuple[Layout, Sample]:
        if isinstance(self.options.lam, xr.DataArray):
            raise ValueError(
                "new curves have no λ, since lam was given for each curve. Smooth them in a fit of their own."
            )
        own, weighted = self._weighed
        curves = cross(new_curves(new, own), own.dim, "new", like=own)
        sample = replace(curves.on_axis(own.axis, "new"), scale=own.sample.scale)
        if not self.basis.periodic and (outside(sample.points, self.basis.domain) & ~np.isnan(sample.values)).any():
            raise ValueError("new has values outside the fitted domain. Select those inside, or smooth it on its own.")
        if self.family is not None:
            require_possible(curves, sample, self.family)
        if weighted.weights is not None:  # λ and σ² are in the units of the weights
            sample = replace(sample, weights=np.full((1, sample.values.shape[1]), typical(weighted)))
        return curves.layout, sample

    def _given_rho(self, rows: Array) -> Array | None:
        return None if self.record.rho is None else self.rho[rows % len(self.record.rho)]

    def some(self, rows: Array, deriv: Derivative) -> SmoothCurves:
        layout = Layout.numbered(len(rows))
        if not self.sample.lazy:
            return SmoothCurves(layout, deriv, self, self.record.solved.take(rows), rows)
        # Solved again in memory: each lazy result would read the chunks of these curves anew.
        if self.family is not None:
            return self._smoothed(layout, self.sample.take(rows), deriv, self._given_rho(rows))
        problem = replace(self.problem, sample=self.sample.take(rows))
        if self.options.one_lam:
            return SmoothCurves(layout, deriv, self, Solved.of(problem.table(self.record.rule, self.rho)), rows)
        solved = Solved.of(problem.table(self.record.rule, self._given_rho(rows)))
        variance = Variance(problem, solved.rho, solved.noise, criterion_of(self.record.rule), None, None, solved.bound)
        return SmoothCurves(layout, deriv, self, solved, of_others=variance)

    def _psi_at(self, points: Array) -> Array:
        return np.ones((len(points), 1)) if self.record.psi is None else self.record.psi(points)

    def log_lam(self, points: Array) -> Array:
        """log λ(t) in the axis's units: (m,) if the curves share it, or else (n, m)."""
        record, psi = self.record, self._psi_at(points)
        if not self.options.one_lam:
            return (record.solved.rho - record.log_scale)[:, None] * psi.T
        return psi @ (self.log_lams if record.choices.lam is None else record.choices.lam.log_lam)

    def log_lam_se(self, points: Array) -> Array:
        """The standard error of `log_lam`, by the delta method."""
        covariance, psi = self.variance.of_theta(), self._psi_at(points)
        if not self.options.one_lam:
            return np.sqrt(covariance[:, 0, 0])[:, None] * psi.T
        return np.sqrt(np.maximum(dot(psi @ covariance[0], psi), 0))
