"""The fit that `smooth` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core import adaptive as varying
from ..._core.arrays import Array, dot
from ..._core.banded import BandedRoughness
from ..._core.bands import pointwise_critical
from ..._core.basis import Spline
from ..._core.search import HELD, Tally, cautious, profile
from ..._core.smoother import tally_of
from ..._core.tabulated import Tabulated
from ..._curves import checks, specs
from ..._curves.axis import outside
from ..._curves.checks import plural
from ..._curves.curves import cross, new_curves
from ..._curves.labels import Dimension, Layout, labelled, second
from ..._curves.target import Target, band_dataset
from ..._curves.weights import typical
from ..._plots import panes
from ..._plots.draw import show
from ..._plots.marks import Pane, position, sampled
from ..automatic import kept_penalty, lam_attrs
from ..fit import Fit, evaluate
from ..summary import Rows, figure
from .defaults import Wish, choose_basis, find_ceiling, problem_for
from .tuning import BOUND, COUNT, DF, RHO, RSS, Problem, SharedLam, choose_adaptive, choose_shared, criterion_of
from .variance import KINDS, Variance


class SmoothFit(Fit):
    """Smoothed curves. See `fdaxr.smooth`."""

    _kind = "smooth"

    def _fit(self, basis: Any, penalty: Any, lam: Any, df: Any, shared: Any, adaptive: Any, weights: Any) -> None:
        steps, sample = self._steps, self._weigh(weights, matrix_allowed=True)
        self._curves.require(purpose="Smoothing")
        self._shared = checks.flag("shared", shared) and not isinstance(lam, xr.DataArray)
        self._rule, log_lam = self._read_lam(lam, df)
        wish = Wish(basis, penalty, df if log_lam is None else None, log_lam, self._shared, adaptive is not False)
        self._resolved = resolved = choose_basis(self._curves, sample, wish, steps)
        self._spec = resolved.basis
        self._basis, rule = steps.run("placed", self._curves.support.place, resolved.basis, resolved.penalty)
        self._problem = self._constant = problem_for(sample, self._basis, rule, wish, steps)
        self._rough = self._problem.rough
        self._require_values(lam, df)
        given = None if log_lam is None else log_lam + self._rough.log_scale
        self._psi = self._read_adaptive(adaptive)
        self._tell_if_limited(resolved, "the curves", "Leave out adaptive, or give a larger basis.")
        self._chosen: SharedLam | None = None
        self._slopes: Array | None = None
        if self._rule is not None and self._shared:
            ceiling = find_ceiling(self._curves, sample, steps) if self._rule == "auto" else np.inf
            self._require_fit(self._fitted_curves)
            if self._psi is None:
                arguments = (self._problem, self._rule, self._fitted_curves, ceiling)
                self._chosen = steps.estimate("lam", SharedLam, choose_shared, *arguments)
                given = self._chosen.log_lam + self._rough.log_scale
            else:
                given = self._adapt(steps.run("family", varying.Adaptive, self._basis, rule, self._psi), ceiling)
        self._rho: Any = given  # None where each curve finds its own
        self._solved = self._problem.solve(self._rule, given)
        if not sample.lazy:
            self._require_fit(float(np.sum(~np.isnan(self._solved[:, DF]))))
            self._remark()

    def _read_lam(self, lam: Any, df: Any) -> tuple[str | float | None, Any]:
        """Return a criterion or a df to aim for, or else the given log λ."""
        if df is not None:
            if not (isinstance(lam, str) and lam in ("auto", "reml")):
                raise ValueError(f"lam={checks.brief(lam)} and df={checks.brief(df)} both set λ. Give only one.")
            return checks.number("df", df), None
        if isinstance(lam, str):
            return checks.choice("lam", lam, ("auto", "reml", "gcv")), None
        if isinstance(lam, xr.DataArray):
            values = np.asarray(self._curves.layout.flatten(checks.real_values("lam", lam), "lam"), float)
            if (values < 0).any() or np.isinf(values).any():
                raise ValueError("lam must be finite and not negative for every curve.")
        else:
            values = np.array([checks.number("lam", lam)])
        with np.errstate(divide="ignore"):
            return None, np.log(values)

    def _require_values(self, lam: Any, df: Any) -> None:
        """What can be checked of a given λ or df only once the penalty is known."""
        low, high = self._rough.nullity, min(self._basis.size, len(self._curves.distinct))
        if df is not None and not low <= df <= high:
            raise ValueError(
                f"df={df} must lie between {low}, which the penalty leaves free, and {high}, "
                "which the basis and the number of points allow."
            )
        if isinstance(lam, xr.DataArray):
            missing = np.asarray(self._curves.layout.flatten(lam.isnull(), "lam"))
            if missing.any() and missing[self._curves.sample.counts > low].any():
                raise ValueError("lam is NaN for a curve that has data. Give every such curve a value.")

    def _read_adaptive(self, adaptive: Any) -> Spline | None:
        if isinstance(adaptive, bool) and not adaptive:
            return None
        if not isinstance(self._rule, str) or not self._shared:
            raise ValueError(
                "adaptive estimates one λ(t) for all curves: it needs shared=True, and lam='reml' or 'gcv'."
            )
        basis = self._basis
        if self._rough.nullity == basis.size:
            raise ValueError("adaptive needs a basis with functions that the penalty acts on. Use a larger basis.")
        if adaptive is True:
            size = int(np.clip(basis.size * 2 // 3, 4, varying.DEFAULT_SIZE))
            even, count = getattr(self._spec, "knots", None) != "data", size + 1 - (0 if basis.periodic else 3)
            breaks: tuple[float, ...] = tuple(np.linspace(0, 1, count) if even else basis.fine(count))
        else:
            breaks = specs.interior_breaks(
                adaptive, self._curves.axis, basis.start, basis.start + basis.width, "adaptive"
            )
            checks.whole("The number of knots in adaptive", len(breaks) - 2, 0, 50)
        return Spline(basis.start, basis.width, basis.periodic, breaks)

    def _adapt(self, family: varying.Adaptive, ceiling: float) -> Array:
        """Estimate λ(t). The penalty that it gives is then smoothed with like any other."""
        if self._rule == "auto" and cautious(self._constant.tally, ceiling)[1][0] == HELD:
            self._rule = "gcv"  # λ(t) would go back to where REML takes the curves' shape for noise
        self._chosen = self._steps.estimate(
            "adaptive", SharedLam, choose_adaptive, self._constant, family, criterion_of(self._rule)
        )
        if not self._chosen.converged:
            self._stalled.append("the search for λ(t)")
        theta = self._chosen.log_lam + self._rough.log_scale
        rough, self._slopes = family.at(theta), family.slopes(theta)
        self._problem = Problem(self._constant.sample, self._basis, rough)
        return np.array([rough.log_scale])

    @property
    def _fitted_curves(self) -> float:
        tally, size, null = self._problem.tally, self._basis.size, self._rough.nullity
        return float(tally.copies.sum() / size if isinstance(tally, Tally) and not null else tally.fixed[0] / null)

    def _require_fit(self, curves: float) -> None:
        if not curves:
            raise ValueError(
                f"No curve of {self._curves.title} can be smoothed: this penalty needs at least "
                f"{max(self._rough.nullity, 1)} distinct points in a curve. Use a penalty of lower order."
            )

    def _remark(self) -> None:
        solved, size = self._solved, self._basis.size
        failed = np.isnan(solved[:, DF])
        if failed.any():
            empty = np.count_nonzero(solved[:, COUNT] == 0)
            self._notes.append(
                f"{plural(int(failed.sum()), 'curve')} could not be fitted and came out NaN: "
                f"{empty} empty, {int(failed.sum()) - empty} with too few points."
            )
        exact = 0 if self._shared else int(np.count_nonzero(self.sigma2.isnull()) - failed.sum())
        if exact:
            self._notes.append(
                f"The fit passes through every value of {plural(exact, 'curve')}: their σ² and bands are NaN."
            )
        bound = solved[~failed, BOUND] if self._chosen is None else self._chosen.bound
        if isinstance(self._rule, float) and bound.any():
            self._tell(f"df={self._rule:g} is out of reach for some curves, which got the nearest df that they allow.")
        elif not isinstance(self._rule, str):
            self._notes.append("λ was given, so the delta term of the bands is zero.")
        elif (bound == HELD).any():
            self._notes.append(
                "λ is below REML's, which would take the shape of the curves for noise: they share that detail, or "
                "have too few values to tell. The delta term of the bands is zero there."
            )
        elif bound.any():
            where = " or ".join(word for word, side in (("lower", -1), ("upper", 1)) if (bound == side).any())
            what = "λ" if self._psi is None else "Part of λ(t)"
            which = "" if self._shared else f" for {plural(int(np.count_nonzero(bound)), 'curve')}"
            self._notes.append(f"{what} is at its {where} bound{which}; the delta term of the bands is zero there.")
        if isinstance(self._rule, str) and np.nanmax(solved[:, DF]) > 0.9 * size and size < self._curves.census.most:
            self._notes.append(f"df is close to the {size} functions of the basis; a larger basis may fit better.")

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        kept = kept_penalty("penalty", self._resolved, changes.get("lam", "reml"), changes.get("basis"))
        return kept | ({"df": None} if "lam" in changes else {"lam": "auto"} if changes.get("df") is not None else {})

    @property
    def coef(self) -> xr.DataArray:
        """The coefficients of the basis functions, for each curve."""
        layout, data = self._curves.layout, self._curves.data
        index = Dimension.of(second("basis", layout.names), np.arange(self._basis.size))
        return layout.wrap(
            self._solved[:, :RHO] * self._curves.sample.scale, index, name=data.name, attrs=data.attrs, last=True
        )

    @property
    def lam(self) -> xr.DataArray:
        """λ: one value, one for each curve, or if adaptive its values along the curves."""
        attrs = self._lam_attrs() | lam_attrs(self._resolved.penalty)
        with np.errstate(over="ignore"):
            if self._psi is not None:
                target = self._own_grid(self._basis)
                return labelled(np.exp(target.blank(self._log_lam(target))), target.dimension, name="lam", attrs=attrs)
            if self._shared:
                given = self._options["lam"]
                value = given if checks.is_number(given) else np.exp(self._rho[0] - self._rough.log_scale)
                return labelled(float(value), name="lam", attrs=attrs)
            return self._curves.layout.wrap(
                np.exp(self._solved[:, RHO] - self._rough.log_scale), name="lam", attrs=attrs
            )

    @property
    def df(self) -> xr.DataArray:
        """Each curve's effective degrees of freedom: the trace of its hat matrix."""
        return self._curves.layout.wrap(self._solved[:, DF] + 0, name="df", attrs={"long_name": "degrees of freedom"})

    @cached_property
    def _noise(self) -> Any:
        """σ² on the sample's scale: one, or one for each curve."""
        if self._shared and isinstance(self._rough, BandedRoughness):  # its table is only an interpolation
            rss, count, df = np.asarray(
                np.nansum(self._solved[:, [RSS, COUNT, DF]] + 0 * self._solved[:, [DF]], axis=0)
            )
            rss, left = np.array([rss]), np.array([count - df])
        elif self._shared:
            rss, left = self._problem.tally.residual(self._rho)
        else:
            rss, left = self._solved[:, RSS], self._solved[:, COUNT] - self._solved[:, DF]
        return rss / np.where(left > 1e-9, left, np.nan)

    @property
    def sigma2(self) -> xr.DataArray:
        """The residual sum of squares over its degrees of freedom: pooled, or for each curve if λ is not shared."""
        if self._shared:
            return self._variance_of(self._noise[0])
        noise = self._noise * np.float64(self._curves.sample.scale) ** 2
        return self._curves.layout.wrap(noise, name="sigma2", attrs=self._variance_attrs())

    @cached_property
    def _variance(self) -> Variance:
        criterion = criterion_of(self._rule)
        rho = self._solved[:, RHO] if self._rho is None else self._rho
        return Variance(self._problem, rho, self._noise, criterion, self._chosen, self._slopes, self._solved[:, BOUND])

    def _evaluate(self, solved: Any, target: Target, deriv: int = 0) -> Any:
        return evaluate(self._basis, solved[:, :RHO], target.finite, deriv)

    def _at_data(self) -> Any:
        target, scale = self._own_target(self._basis), self._curves.sample.scale
        return target.blank(self._evaluate(self._solved if scale == 1 else self._solved * scale, target))

    def _for(self, new: Any) -> tuple[Layout, Any, Variance | None]:
        """Smooth new curves as the fit's own were smoothed."""
        if new is None:
            return self._curves.layout, self._solved, None
        if not self._shared and self._rule is None and isinstance(self._options["lam"], xr.DataArray):
            raise ValueError(
                "new curves have no λ, since lam was given for each curve. Smooth them in a fit of their own."
            )
        basis, curves = self._basis, cross(new_curves(new, self._curves), self._curves.dim, "new")
        sample = replace(curves.on_axis(self._curves.axis, "new"), scale=self._curves.sample.scale)
        beyond = outside(sample.points, (basis.start, basis.start + basis.width)) & ~np.isnan(sample.values)
        if not basis.periodic and beyond.any():
            raise ValueError("new has values outside the fitted domain. Select those inside, or smooth it on its own.")
        if self._problem.sample.weights is not None:  # λ and σ² are in the units of the weights
            sample = replace(sample, weights=np.full((1, sample.values.shape[1]), typical(self._problem.sample)))
        problem = Problem(sample, basis, self._problem.rough)
        solved = problem.solve(self._rule, self._rho)
        left = solved[:, COUNT] - solved[:, DF]
        noise = self._noise if self._shared else solved[:, RSS] / np.where(left > 1e-9, left, np.nan)
        criterion = None if self._shared else criterion_of(self._rule)
        return curves.layout, solved, Variance(problem, solved[:, RHO], noise, criterion, None, None, solved[:, BOUND])

    def predict(
        self, new: xr.DataArray | None = None, *, at: Any = None, deriv: int = 0, extrapolate: bool = False
    ) -> xr.DataArray:
        """The smoothed curves, or their derivative, at any points.

        `new` curves are smoothed with this fit's basis, shared λ and mean weight. Outside the fitted domain the
        result is NaN, unless the basis is periodic or `extrapolate` continues each curve as a straight line.
        """
        (order,) = self._order(deriv, basis=self._basis)
        layout, solved, _ = self._for(new)
        target = self._target(at, self._basis, extrapolate, layout)
        return self._wrap(layout, self._evaluate(solved, target, order), target, order)

    def band(
        self,
        new: xr.DataArray | None = None,
        *,
        at: Any = None,
        deriv: int = 0,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["total", "bayes", "delta", "conditional"] = "total",
        extrapolate: bool = False,
    ) -> xr.Dataset:
        """What `predict` gives as `estimate`, with `se`, `lower` and `upper`.

        The variance is ``"conditional"`` on λ; by the ``"delta"`` method, which allows for λ being estimated;
        the posterior given λ (``"bayes"``); or the ``"total"``, Bayesian + max(delta − conditional, 0).
        A `simultaneous` band holds over the whole domain of each curve, whatever `at` is.
        """
        (order,) = self._order(deriv, basis=self._basis)
        level, kind = checks.level(level), checks.choice("kind", kind, KINDS)
        layout, solved, variance = self._for(new)
        variance = variance or self._variance
        target = self._target(at, self._basis, extrapolate, layout)
        critical: Any = pointwise_critical(level)
        if checks.flag("simultaneous", simultaneous):
            critical = layout.wrap(variance.critical(order, kind, level))
        estimate = self._wrap(layout, self._evaluate(solved, target, order), target, order)
        se = self._wrap(layout, variance.se(target.finite, order, kind), target, order)
        return band_dataset(estimate, se, critical, level=level, kind=kind, simultaneous=simultaneous)

    def _psi_at(self, target: Target) -> Array:
        if self._psi is None:
            return np.ones((len(target.points), 1))
        return self._psi(target.finite)

    def _log_lam(self, target: Target) -> Array:
        assert self._chosen is not None
        return self._psi_at(target) @ self._chosen.log_lam

    def log_lam(self, *, at: Any = None, level: float = 0.95) -> xr.Dataset:
        """log λ(t) with its interval by the delta method. `se` is 0 where λ was given or is at a bound."""
        target = self._own_grid(self._basis) if at is None else self._target(at, self._basis)
        psi, attrs = self._psi_at(target), {**self._lam_attrs(), "long_name": "log λ"}
        if self._shared:
            theta = self._rho - self._rough.log_scale if self._chosen is None else self._chosen.log_lam
            parts = (psi @ theta, np.sqrt(np.maximum(dot(psi @ self._variance.of_theta()[0], psi), 0)))
            estimate, se = (labelled(target.blank(part), target.dimension, attrs=attrs) for part in parts)
        else:
            each = (self._solved[:, RHO] - self._rough.log_scale, np.sqrt(self._variance.of_theta()[:, 0, 0]))
            wrap = self._curves.layout.wrap
            estimate, se = (wrap(target.blank(part[:, None] * psi.T), target.dimension, attrs=attrs) for part in each)
        return band_dataset(estimate, se, pointwise_critical(checks.level(level)), level=level)

    def _rows(self) -> Rows:
        how = (
            f"by {str(criterion_of(self._rule)).upper()}"
            if isinstance(self._rule, str)
            else "given"
            if self._rule is None
            else "to match df"
        )
        how += ", shared" if self._shared else ", for each curve"
        how += f", adaptive with {self._psi.size} B-splines for log λ(t)" if self._psi else ""
        rows = [("Basis", specs.describe_basis(self._spec, self._basis))]
        rows += [("Penalty", specs.describe_penalty(self._resolved.penalty))]
        rows += [("Weights", "given")] if self._options["weights"] is not None else []
        if self._problem.sample.lazy and self._chosen is None:
            return [*rows, ("λ", how), ("Results", "lazy: they are computed with their chunks")]
        df = self._problem.tally.df(self._rho) / self._fitted_curves if self._problem.sample.lazy else self.df
        return [*rows, ("λ", f"{figure(self.lam)}, {how}"), ("df", figure(df)), ("σ²", figure(self.sigma2))]

    def _shown(self, rows: Array, deriv: int = 0, kind: str | None = "total") -> Pane:
        """Some curves over their data, at the cost of those curves alone."""
        curves = self._curves
        target, layout = Target.even(curves.axis, curves.domain, 300), Layout.numbered(len(rows))
        fit: Any = self._wrap(layout, self._evaluate(np.asarray(self._solved[rows]), target, deriv), target, deriv)
        if kind is not None and len(rows) <= 6:
            se = self._wrap(layout, self._variance.take(rows).se(target.points, deriv, kind), target, deriv)
            fit = band_dataset(fit, se, pointwise_critical(0.95))
        names = [curves.layout.title(row) for row in rows]
        title = names[0] if len(rows) == 1 else sampled("Smoothed curves", len(rows), curves.layout.size)
        return panes.curves(
            title, fit, curves.dim, None if deriv else panes.observed(curves, rows), names, zero=deriv > 0
        )

    def _tally_for(self, row: int) -> Tally | Tabulated:
        """The problem that decides this curve's constant λ."""
        if self._shared:
            return self._constant.tally
        blocks = self._constant.blocks
        assert blocks.prepare is not None
        return tally_of(blocks.prepare(blocks.sample.block(np.array([row]))))

    def _own_log_lam(self, row: int) -> float:
        return float((self._rho[0] if self._shared else self._solved[row, RHO]) - self._rough.log_scale)

    def _profile(self, row: int, criterion: str) -> tuple[Array, Array, float]:
        """Values of log λ in the axis's units, the criterion there, and the best log λ."""
        key = (self._constant, None if self._shared else row, criterion)
        rho, scores, best = self._steps.run("profile", lambda *_: profile(self._tally_for(row), criterion), *key)
        return rho - self._rough.log_scale, scores, best - self._rough.log_scale

    def _residuals_of(self, row: int) -> tuple[Array, Array]:
        """One curve's positions on a plot, and its residuals."""
        block = self._curves.sample.block(np.array([row]))
        fitted = self._basis.evaluate(np.asarray(self._solved[[row], :RHO]), block.points)
        return position(self._curves.axis, block.points)[0], (block.values - fitted) * self._curves.sample.scale

    def _figures(self, row: int) -> tuple[float, float]:
        """One curve's df and R²."""
        values, residuals = self._curves.sample.block(np.array([row])).values, self._residuals_of(row)[1]
        seen = ~np.isnan(values + residuals)
        spread = values[seen].var() if seen.any() else 0
        r2 = 1 - np.mean((residuals[seen] / self._curves.sample.scale) ** 2) / spread if spread else np.nan
        return float(self._solved[row, DF]), float(r2)

    def plot(self, *, curves: Any = None, deriv: int = 0, ax: Any = None) -> Any:
        """Draw the data and the fit, with 95% bands for up to six curves, and log λ(t) below an adaptive fit.

        `curves` picks curves by label; by default at most 40 are drawn. Returns the axes.
        """
        shown = [self._shown(self._select(curves), self._order(deriv, basis=self._basis)[0])]
        if self._psi is not None:
            shown.append(panes.curves("", self.log_lam(), self._curves.dim))
        return show(shown, ax, stacked=True)
