"""Varying smoothers on a line of locations."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Array, dot, slices, symmetric_root, trapezoid_weights
from ..._core.bands import path_length, pointwise_critical, tube_critical
from ..._core.basis import Spline
from ..._core.penalty import roughness
from ..._core.regression.errors import Banded
from ..._core.varying.fpc import Projection
from ..._core.varying.surface import Directions, Operator
from ..._core.varying.tensor import ADAPTIVE_SIZE
from ..._curves import checks, specs
from ..._curves.axis import Axis
from ..._curves.checks import plural, some
from ..._curves.labels import Dimension, labelled, matched
from ..._curves.specs import Support
from ..._curves.target import Target
from ..._curves.variables import Scalar
from ..._notices import FdaxrWarning
from ..._plots import panes
from ..._plots import trajectories as draw
from ..._plots.marks import Pane, spread
from ..automatic import Request, Resolved, lam_attrs
from ..steps import Steps
from ..summary import Rows, figure
from .defaults import MOST_ALONG_PREDICTOR, along_locations, read_penalty
from .estimators import (
    choose_penalty,
    choose_projection,
    held_out_covariance,
    moved_by_whitening,
    tensor_product,
    two_step,
)
from .fit import METHODS, VaryingSmootherFit, has_lam
from .separate import FOLDS, Chosen, Separate
from .table import Table, completed

_MOST_TENSOR = 900  # coefficients that the default bases of a tensor product may grow to


class LineFit(VaryingSmootherFit):
    def _fit(
        self,
        predictor: xr.DataArray,
        method: Any,
        basis: Any,
        predictor_basis: Any,
        penalty: Any,
        predictor_penalty: Any,
        lam: Any,
        predictor_lam: Any,
        n_components: Any,
        seed: Any,
    ) -> None:
        curves, steps = self._curves, self._steps
        self._method, seed = checks.choice("method", method, METHODS), checks.whole("seed", seed, 0)
        curves.require(curves=3, purpose="varying_smoother")
        log_lam, predictor_lam = self._read_lams(lam, predictor_lam)
        self._axis = steps.run("axis", Axis.of, predictor, predictor.name)
        self._t = Scalar(predictor.name, self._axis).read(predictor, curves.layout)
        table = self._table = steps.run("table", Table, curves, self._t)
        sizes = [getattr(spec, "n", spec) for spec in (basis, predictor_basis)]
        if all(map(checks.is_whole, sizes)) and min(sizes) > 0:  # before either is built
            checks.whole("The product of basis and predictor_basis", sizes[0] * sizes[1], 1, checks.MAX_COEFFICIENTS)
        budget = _MOST_TENSOR if "tp" in method else checks.MAX_COEFFICIENTS
        most = min(
            MOST_ALONG_PREDICTOR, max(budget // (sizes[0] if checks.is_whole(sizes[0]) and sizes[0] > 0 else 30), 15)
        )
        problem = self._step_one(table.by_location, 15, predictor_lam, most)
        given = None if predictor_lam is None else self._given_t(predictor_lam)
        located = method in ("separate", "2s-pen", "2s-fpc", "2s-penfpc") and given is not None
        self._separate = steps.run(
            "separate", Separate, problem, given + problem.rough.log_scale if located and given is not None else None
        )
        if "fpc" not in method:
            checks.unused(f"to method={method!r}", n_components=n_components)
        self._how: dict[str, str] = {"λ_t": "by REML" if given is None else "given", "λ_s": "given"}
        self._operator: Operator | None = None
        self._whitener: Banded | None = None
        self._log_lam, self._count = log_lam, 0
        self._remark(f"The values were pooled at {plural(len(table.grid), 'location')}." if table.scattered else None)
        lost = np.flatnonzero(np.isnan(self._t) & (curves.sample.counts > 0))
        if lost.size:
            self._tell(
                f"Dropped {plural(len(lost), 'curve')} without {self._axis.name!r}: "
                f"{some(lost, name=curves.layout.label)}."
            )
        if method == "separate":
            checks.unused("to method='separate', which smooths along the predictor only", basis=basis, penalty=penalty)
            self._theta = self._separate.coef.T
            self._basis: Any = Spline(
                table.grid[0], np.ptp(table.grid), False, tuple((table.grid - table.grid[0]) / np.ptp(table.grid)), 1
            )
            return
        support = steps.run("locations", Support, curves.axis, table.grid, len(table.grid))
        start, fixes = 25 if "tp" in method else 30, log_lam is not None and not support.even
        request = Request(basis, read_penalty("penalty", penalty), start, budget // problem.basis.size, 2, fixes)
        # The choice does not depend on λ_t, so a move of that keeps it.
        choose = partial(along_locations, t=self._separate.t)
        self._along_s = steps.estimate("basis", Resolved, choose, support, table.by_location, request)
        specs.require_dense(self._along_s.basis)
        self._basis, rule = support.place(self._along_s.basis, self._along_s.penalty)
        self._tell_if_limited(self._along_s, "the locations", "Use a smaller predictor_basis, or method='separate'.")
        checks.whole(
            "The product of basis and predictor_basis",
            self._basis.size * problem.basis.size,
            1,
            checks.MAX_COEFFICIENTS,
        )
        s = steps.run("s", Directions, self._basis, roughness(self._basis, rule), table.grid[self._separate.valid])
        if method == "2s-pen":
            self._two_step(s, seed)
            return
        t = steps.run("t", Directions, problem.basis, problem.rough, problem.sample.points)
        self._complete = steps.run("complete", completed, table, self._separate)
        if "fpc" in method:
            given = given[self._separate.valid] if given is not None and located and len(given) > 1 else given
            self._project(t, s, None if given is None else given + problem.rough.log_scale, n_components, seed)
        else:
            self._tensor(t, s, given)
        assert self._operator is not None
        level = self._complete.mean()
        self._theta = self._operator(self._complete, level) + level * np.outer(
            problem.basis.constant, self._basis.constant
        )

    @cached_property
    def _pooled(self) -> Target | None:
        """The locations of results, if they are not the data's own."""
        own = not (self._curves.ragged or self._table.scattered)
        return None if own else Target.on(self._curves.axis, self._table.grid)

    def _given_t(self, lam: Any) -> Array:
        """A given log λ_t, in the order of the grid if it is one for each location."""
        along = self._pooled or Target.default(self._curves)
        if isinstance(lam, xr.DataArray) and lam.dims == (along.dimension.dim,) and "tp" not in self._method:
            reference = labelled(along.points, along.dimension)
            values = self._log_values(matched(reference, lam, lam.dims, "predictor_lam").values)
            order = np.argsort(along.points)
            return values[order][np.minimum(np.searchsorted(along.points[order], self._table.grid), len(order) - 1)]
        values = self._log_values(lam)
        if (
            np.isnan(values).any()
            or values.ndim > 1
            or not (
                len(values) == 1
                or self._method == "fpc-scores"
                or ("adapt" in self._method and len(values) == ADAPTIVE_SIZE)
            )
        ):
            raise ValueError(
                f"predictor_lam={checks.brief(lam)} must be one number, or shaped like a {self._method!r} fit's "
                "predictor_lam."
            )
        return values

    def _two_step(self, s: Directions, seed: int) -> None:
        if self._log_lam is None:
            self._log_lam = self._steps.estimate(
                "cv", Chosen, choose_penalty, self._separate, s, self._folds(seed)
            ).log_lam
            self._how["λ_s"] = "by five-fold cross-validation"
        self._operator = two_step(self._separate, s, self._log_lam)
        self._theta = self._separate.coef[self._separate.valid].T @ self._operator.gather
        if (self._separate.counts < len(self._table.rows))[self._separate.valid].any():
            self._tell_if_extrapolated()

    def _tell_if_extrapolated(self) -> None:
        """Where a location lacks the curves with extreme predictors, its smooth goes on as a straight line."""
        t, values = self._separate.t, self._table.by_location.values
        low, high = (float(end(values)) / self._curves.sample.scale for end in (np.nanmin, np.nanmax))
        ends = t.basis(np.array([t.points.min(), t.points.max()])) @ self._local.T
        if np.abs(ends - (low + high) / 2).max() > (high - low) + 1e-9 * abs(high):
            self._tell(
                f"The fit is far outside the data at extreme values of {self._axis.name!r}, since many locations have "
                "no values there. Use a transform of it that is less skewed, such as its log or rank, or use pffr "
                "with s(...)."
            )

    def _project(self, t: Directions, s: Directions, given: Array | None, asked: Any, seed: int) -> None:
        if self._options["basis"] is not None and self._basis.size > max(len(s.points), 4):
            raise ValueError(
                f"basis has {self._basis.size} functions, but {self._method!r} projects on them, and there are "
                f"only {len(s.points)} locations."
            )
        whole = self._projection = self._steps.run("projection", Projection, t, s, self._complete, given)
        penalized, rank = self._method == "2s-penfpc", whole.functions.shape[1]
        asked = (0.99 if penalized else None) if asked is None or asked == "cv" else asked
        count = None
        if checks.is_whole(asked):
            count, self._how["Components"] = min(checks.whole("n_components", asked, 1), rank), "as asked"
            if asked > rank:
                self._tell(f"n_components={asked}, but the responses have only {rank}. Those are used.")
        elif asked is not None:
            if not (checks.is_number(asked) and 0 < asked <= 1):
                raise ValueError(
                    f"n_components={checks.brief(asked)} must be a count, a fraction between 0 and 1, or 'cv'."
                )
            count, self._how["Components"] = whole.count_for(asked), f"to explain {100 * asked:g}% of the variance"
        if count is None or (penalized and self._log_lam is None):
            chosen = self._steps.estimate(
                "cv", Chosen, choose_projection, whole, self._method, count, self._folds(seed)
            )
            self._how["λ_s" if penalized else "Components"] = "by five-fold cross-validation"
            count, self._log_lam = chosen.count, chosen.log_lam
        self._count = count
        self._operator = whole.operator(
            self._method, count, -np.inf if self._log_lam is None else self._log_lam + s.rough.log_scale
        )

    def _tensor(self, t: Directions, s: Directions, given: Array | None) -> None:
        size = ADAPTIVE_SIZE if "adapt" in self._method else 1
        fixed = np.r_[
            np.nan if self._log_lam is None else self._log_lam, np.resize(np.nan if given is None else given, size)
        ]
        try:
            self._operator, self._lams, self._whitener = tensor_product(
                t, s, self._complete, self._method, fixed, self._steps
            )
        except np.linalg.LinAlgError:
            raise ValueError(
                "The data and the given lam do not determine the surface. Use larger λs or smaller bases."
            ) from None
        if (
            self._whitener
            and np.isnan(fixed).all()
            and moved_by_whitening(t, s, self._complete, self._operator, self._steps)
        ):
            self._tell(
                "Whitening has moved the fit far from the data, as it does where the curves are smoother in places "
                "than the basis can follow. Use method='2s-pen' or 'tp-ols'."
            )
        self._how["λ_s"] = "by REML" if self._log_lam is None else "given"
        self._log_lam = self._lams.log_lam[0]
        if not self._lams.converged:
            self._stalled.append("the search for λ")

    def _along(self, coef: Array, points: Array, deriv: int = 0) -> Array:
        """Rows of coefficients along s, at shared or own points. Separate smooths are joined by straight lines."""
        if self._operator is not None:
            return self._basis.evaluate(coef, points, deriv)
        grid, own = self._table.grid, np.atleast_2d(points)
        left = np.clip(np.searchsorted(grid, own, "right") - 1, 0, len(grid) - 2)
        along = (own - grid[left]) / (grid[left + 1] - grid[left])
        first, last = (np.take_along_axis(coef, left + step, 1) for step in (0, 1))
        if deriv:
            return (last - first) / (grid[left + 1] - grid[left])
        return np.where(along == 0, first, np.where(along == 1, last, first + along * (last - first)))

    def _values(self, t: Array, points: Array, orders: list[int], lazy: bool = False) -> Any:
        design = self._design(t, orders[1])
        if points.ndim == 2:
            return self._along(design @ self._theta, points, orders[0])
        surface = self._along(self._theta, points, orders[0])
        return self._curves.sample.lazily(partial(_times, surface), len(points), design) if lazy else design @ surface

    @cached_property
    def _local(self) -> Array:
        return self._along(self._theta, self._table.grid).T

    def _at_data(self) -> Any:
        target = self._own_target(self._basis)
        return target.blank(
            self._values(self._inside(), target.finite, [0, 0], self._curves.sample.lazy) * self._curves.sample.scale
        )

    def _inside(self) -> Array:
        """The subjects' predictor; a curve without values may lie outside the fitted range."""
        basis = self._separate.t.basis
        return (
            Target(self._axis, self._t, Dimension("", {}))
            .within((basis.start, basis.start + basis.width), quiet=True)
            .points
        )

    def _by_location(self, values: Array, name: str, attrs: Mapping[Hashable, Any]) -> xr.DataArray:
        grid, own = self._table.grid, self._pooled or Target.default(self._curves)
        place = np.minimum(np.searchsorted(grid, own.finite), len(grid) - 1)
        return labelled(
            np.where(grid[place] == own.points, values[place], np.nan), own.dimension, name=name, attrs=attrs
        )

    def _df(self) -> Array:
        if self._operator is None:
            return self._separate.df
        # Theorem 6(b) as it stands also holds where step 1 met gaps.
        own = (
            self._separate.df[self._separate.valid] @ self._operator.gather
            if self._method == "2s-pen"
            else self._operator.df()
        )
        return self._along(own[None], self._table.grid)[0]

    def leverage(self) -> xr.DataArray:
        if self._method in ("separate", "2s-pen"):
            coef = self._separate.leverage().T
            coef = coef if self._operator is None else coef[:, self._separate.valid] @ self._operator.gather
        else:
            assert self._operator is not None
            coef = self._operator.leverage()
        target = self._pooled or self._own_target(self._basis)
        values = np.full((self._curves.layout.size, len(target.points)), np.nan)
        values[self._table.rows] = target.blank(self._along(coef, target.finite))
        return self._curves.layout.wrap(
            values, target.dimension, name="leverage", attrs={"long_name": "pointwise leverage"}
        )

    @property
    def predictor_lam(self) -> xr.DataArray:
        scale, attrs = self._separate.t.rough.log_scale, self._lam_attrs() | lam_attrs(self._along_t.penalty)
        with np.errstate(over="ignore"):
            if "tp" in self._method:
                values = np.exp(self._lams.log_lam[1:])
                return labelled(
                    values, Dimension.of("coefficient", np.arange(len(values))), name="lam", attrs=attrs
                ).squeeze(drop=True)
            if self._method == "fpc-scores":
                values = np.exp(self._projection.score_rho[: self._count] - scale)
                return labelled(values, Dimension.of("component", np.arange(self._count) + 1), name="lam", attrs=attrs)
            rho = self._separate.rho.copy()
            if self._count:
                rho[self._separate.valid] = self._projection.location_rho
            return self._by_location(np.exp(rho - scale), "lam", attrs)

    @property
    def lam(self) -> xr.DataArray:
        if not has_lam(self._method) or self._log_lam is None:
            return self.predictor_lam
        with np.errstate(over="ignore"):
            return labelled(
                np.exp(self._log_lam),
                name="lam",
                attrs=self._lam_attrs() | lam_attrs(self._along_s and self._along_s.penalty),
            )

    def _noise(self) -> Array:
        table, noise = self._table, super()._noise()
        if not table.scattered:
            return noise
        # The table averages a curve's values in a bin, which would hide some of their noise.
        block, size = self._curves.sample.block(table.rows), len(table.grid)
        residuals = (block.values - self._values(self._t[table.rows], block.points, [0, 0]))[block.seen]
        left = np.bincount(table.bins, minlength=size) - self._df()
        return np.bincount(table.bins, residuals**2, size) / np.where(left > 1e-9, left, np.nan)

    def _sums_of_squares(self) -> Array:
        if not self._table.scattered:
            return trapezoid_weights(self._table.grid) @ self._squares
        block = self._curves.sample.block(self._table.rows)
        coef = self._design(self._t[self._table.rows]) @ self._theta
        mean = np.broadcast_to(coef.mean(axis=0), coef.shape)
        return np.array([np.nansum((block.values - self._along(part, block.points)) ** 2) for part in (coef, mean)])

    @cached_property
    def _conditional(self) -> Array:
        """The covariance of Θ by Appendix G."""
        assert self._operator is not None
        return self._operator.covariance(self._errors[0])

    @cached_property
    def _total(self) -> Array:
        assert self._operator is not None
        operator, (residuals, bias) = self._operator, self._errors
        if self._whitener is not None and len(residuals) >= FOLDS:
            covariance = held_out_covariance(operator, self._whitener, residuals, self._folds(self._options["seed"]))
        else:  # a direction that step 1 shrinks by h has the Bayesian variance h, where Appendix G has h²
            covariance = replace(operator, shrink=np.sqrt(operator.shrink)).covariance(residuals)
        return covariance + np.outer(bias, bias)

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """R, with RᵀR the covariance of a residual curve; and an estimate of the bias of Θ."""
        assert self._operator is not None
        operator, n = self._operator, len(self._table.rows)
        rows = self._separate.valid
        if self._method == "2s-pen":
            self._curves.in_memory("band", load=False)
            values = self._table.by_location.block().values[rows].T
        else:
            values = self._complete
        fitted = operator.t.basis(operator.t.points) @ self._local[rows].T
        seen = np.count_nonzero(~np.isnan(values), axis=0)
        # Fewer values mean both a smaller sum of squares and a larger variance.
        residuals = np.nan_to_num(values - fitted) * np.sqrt(n / seen / np.maximum(seen - self._df()[rows], 1))
        level = fitted.mean()
        centred = self._theta - level * np.outer(operator.t.basis.constant, self._basis.constant)
        return residuals, operator(fitted, level) - centred

    def _predict(self, new: Any, at: Any, deriv: Any, extrapolate: bool, band: tuple[float, bool, str] | None) -> Any:
        curves, orders = self._curves, self._order(deriv, self._axis.name, basis=self._basis)
        layout, t = (
            (curves.layout, self._inside())
            if new is None
            else self._new_points(new, extrapolate, {curves.dim, curves.along})
        )
        target = self._target(at, self._basis, extrapolate, layout)
        points, lazy = target.finite, new is None and curves.sample.lazy
        estimate = self._wrap(layout, self._values(t, points, orders, lazy), target, orders[0], (self._axis, orders[1]))
        if band is None:
            return estimate
        level, simultaneous, kind = band
        if self._operator is None:
            if orders[0]:
                raise ValueError(
                    "Separate smooths have no band for a derivative along the locations. Use method='2s-pen'."
                )
            own = self._separate.se(np.nan_to_num(t, nan=self._separate.t.basis.start), orders[1], kind).T
            return (
                estimate,
                self._wrap(layout, self._along(own, points) + 0 * t[:, None], target),
                self._each_location(level, simultaneous),
            )
        covariance = (self._total if kind == "total" else self._conditional).reshape(2 * self._theta.shape)
        design, se, lengths = self._design(t, orders[1]), np.empty((len(t), points.shape[-1])), np.zeros(len(t))
        for rows in slices(len(t), self._basis.size * max(self._theta.size, points.shape[-1], 200)):
            each = np.einsum("iatb,it->iab", np.tensordot(design[rows], covariance, 1), design[rows])
            along = self._basis(points if points.ndim == 1 else points[rows], orders[0])
            se[rows] = np.sqrt(np.maximum(dot(along @ each, along), 0))
            if simultaneous:
                lengths[rows] = path_length(
                    self._basis.unit(self._basis.fine(max(200, 3 * self._basis.size)), orders[0])
                    @ symmetric_root(np.nan_to_num(each))
                )
        critical = layout.wrap(tube_critical(lengths, level)) if simultaneous else pointwise_critical(level)
        return estimate, self._wrap(layout, se, target), critical

    def _held_out(self, held: Array) -> tuple[float, int]:
        curves, rows = self._curves, self._table.rows[held]
        t = self._t.copy()
        t[rows] = np.nan
        predictor = curves.layout.wrap(self._axis.decode(t), name=self._axis.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FdaxrWarning)
            other = LineFit(curves, {**self._options, "predictor": predictor}, Steps())
        block = curves.sample.block(rows)
        moved = other._axis.encode(self._axis.decode(self._t[rows]), "predictor")
        errors = (block.values - other._values(moved, block.points, [0, 0])) * curves.sample.scale
        return float(np.nansum(errors**2)), int(np.count_nonzero(~np.isnan(errors)))

    def _rows(self) -> Rows:
        rows = []
        if self._along_s is not None:
            rows += [("Basis", specs.describe_basis(self._along_s.basis, self._basis))]
            rows += [("Penalty", specs.describe_penalty(self._along_s.penalty))]
        rows += [("λ_t", f"{figure(self.predictor_lam)}, {self._how['λ_t']}")]
        rows += [("λ_s", f"{figure(self.lam)}, {self._how['λ_s']}")] if has_lam(self._method) else []
        rows += [("Components", f"{self._count}, {self._how['Components']}")] if self._count else []
        if self._whitener is not None:
            rows.append(("Precision", f"{plural(self._whitener.bands, 'band')} beside its diagonal"))
        return self._common_rows(rows)

    def _locations(self, locations: Any) -> tuple[Array, list[str]]:
        grid, axis = self._table.grid, self._curves.axis
        rows = (
            spread(len(grid), 7)[1::2]
            if locations is None
            else np.abs(grid - Target.at(axis, locations, argument="locations").points[:6, None]).argmin(axis=1)
        )
        return rows, [f"{axis.name} {axis.show(grid[row])}" for row in rows]

    def _overview(self, kind: str) -> Pane:
        curves, grid, basis = self._curves, self._table.grid, self._separate.t.basis
        if kind == "df":
            return draw.degrees(curves.axis, grid, self._df(), self._separate.df)
        if kind == "data":
            rows = self._table.rows[spread(len(self._table.rows), 200)]
            return draw.rainbow(
                "Data",
                curves.data,
                curves.axis,
                self._axis,
                *panes.observed(curves, rows),
                self._t[rows],
                len(self._table.rows),
            )
        points = grid[spread(len(grid), 300)]
        t = basis.grid(9 if kind == "fits" else 80)
        values = self._values(t, points, [0, 0]) * curves.sample.scale
        if kind == "fits":
            return draw.rainbow(
                "Fits", curves.data, curves.axis, self._axis, draw.positions(curves.axis, points), values, t, len(t)
            )
        surface = labelled(
            values,
            Target.on(self._axis, t).dimension,
            Target.on(curves.axis, points).dimension,
            name=curves.data.name,
            attrs=curves.data.attrs,
        )
        return panes.surface("Surface", surface, curves.dim, self._axis.name, diverging=False)


def _times(surface: Array, design: Array) -> Array:
    return design @ surface
