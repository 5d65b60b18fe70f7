"""What varying smoothers on lines and in volumes share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core.arrays import Array, slices
from ..._core.bands import pointwise_critical
from ..._core.penalty import roughness
from ..._curves import checks, specs
from ..._curves.axis import Axis
from ..._curves.checks import brief, plural
from ..._curves.labels import Dimension, Layout
from ..._curves.sample import Sample
from ..._curves.specs import Support
from ..._curves.target import Target, band_dataset, value_attrs
from ..._curves.variables import from_table
from ..._plots import trajectories as draw
from ..._plots.draw import show
from ..._plots.marks import Pane
from ..automatic import Request, Resolved, kept_penalty
from ..fit import Fit, require_degree
from ..smooth.tuning import Problem
from ..summary import Rows, figure
from .defaults import MOST_ALONG_PREDICTOR, along_predictor, read_penalty
from .separate import FOLDS, Separate

METHODS = (
    "separate",
    "2s-pen",
    "2s-fpc",
    "2s-penfpc",
    "fpc-scores",
    "tp-ols",
    "tp-gls",
    "tp-ols-adapt",
    "tp-gls-adapt",
)
PLOTS = ("fits", "data", "surface", "df", "trajectories")


def has_lam(method: str) -> bool:
    """Whether the method has a λ_s."""
    return method not in ("separate", "2s-fpc", "fpc-scores")


class VaryingSmootherFit(Fit):
    """A smooth dependence on a predictor that varies over locations. See `fdaxr.varying_smoother`."""

    _kind = "varying_smoother"
    _inputs = ("predictor",)
    _axis: Axis  # of the predictor
    _t: Array  # every subject's predictor, with NaN for those left out
    _methods: tuple[str, ...] = METHODS
    _method: str
    _count = 0
    _separate: Separate
    _along_t: Resolved
    _along_s: Resolved | None = None  # without a basis along the locations

    @property
    @abstractmethod
    def _local(self) -> Array:
        """(L, Kt): the coefficients of each location's trajectory."""

    @abstractmethod
    def _by_location(self, values: Array, name: str, attrs: Mapping[Hashable, Any]) -> xr.DataArray: ...

    @abstractmethod
    def _predict(
        self, new: Any, at: Any, deriv: Any, extrapolate: bool, band: tuple[float, bool, str] | None
    ) -> Any: ...

    @abstractmethod
    def _df(self) -> Array: ...

    @abstractmethod
    def _held_out(self, held: Array) -> tuple[float, int]:
        """The squared error on some subjects of a fit to the others, and how many values that is."""

    @abstractmethod
    def _locations(self, locations: Any) -> tuple[Array, list[str]]:
        """The rows of the locations to plot, and their names."""

    @abstractmethod
    def _overview(self, kind: str) -> Pane: ...

    @abstractmethod
    def leverage(self) -> xr.DataArray:
        """How far each fitted value moves when its whole curve is raised by 1; it sums to the pointwise df."""

    @property
    @abstractmethod
    def predictor_lam(self) -> xr.DataArray:
        """λ_t: for each location or component, one value, or the five coefficients of an adaptive one."""

    @property
    @abstractmethod
    def lam(self) -> xr.DataArray:
        """λ_s, or for a method without one, λ_t."""

    @property
    def _has_lam(self) -> bool:
        return has_lam(self._method)

    def _read_lams(self, lam: Any, predictor_lam: Any) -> tuple[float | None, Any]:
        """Return a given log λ_s, and a given λ_t."""
        if isinstance(lam, tuple):
            checks.unused("when lam is a pair", predictor_lam=predictor_lam)
            lam, predictor_lam = checks.pair("lam", lam)
        elif not has_lam(self._method) and lam is not None:
            checks.unused(f"together with lam, since {self._method!r} has one λ", predictor_lam=predictor_lam)
            lam, predictor_lam = None, lam
        if isinstance(lam, str):
            checks.choice("lam", lam, ("reml" if "tp" in self._method else "cv",))
            lam = None
        if isinstance(predictor_lam, str):
            checks.choice("predictor_lam", predictor_lam, ("reml",))
            predictor_lam = None
        if not has_lam(self._method):
            checks.unused(f"to method={self._method!r}", lam=lam)
        return None if lam is None else float(np.log(max(checks.number("lam", lam), 1e-300))), predictor_lam

    def _log_values(self, values: Any) -> Array:
        """The logarithms of a given λ_t, where NaN stands for a location that has none."""
        given = np.asarray([checks.number("predictor_lam", values)] if np.ndim(values) == 0 else values, float)
        if (given < 0).any() or np.isinf(given).any():
            raise ValueError("predictor_lam must be finite and not negative.")
        with np.errstate(divide="ignore"):
            return np.log(given)

    def _step_one(self, sample: Sample, size: int, lam: Any, most: int = MOST_ALONG_PREDICTOR) -> Problem:
        distinct = np.unique(sample.points)
        if len(distinct) < 3:
            raise ValueError(
                f"varying_smoother needs at least 3 curves with distinct values of {self._axis.name!r}, and found "
                f"{len(distinct)}."
            )
        steps, basis = self._steps, self._options["predictor_basis"]
        penalty = read_penalty("predictor_penalty", self._options["predictor_penalty"])
        support = steps.run("predictor", Support, self._axis, distinct, len(distinct))
        most, given = min(most, len(sample.points) // 2), lam is not None
        zero = given and bool(np.any(np.asarray(lam) == 0))
        request = Request(basis, penalty, min(size, most), most, 2, given, "predictor_basis", unpenalized=zero)
        self._along_t = steps.estimate("predictor_basis", Resolved, along_predictor, support, sample, request)
        specs.require_dense(self._along_t.basis, "predictor_basis")
        placed, rule = support.place(self._along_t.basis, self._along_t.penalty, "predictor_basis")
        return steps.run("problem", Problem, sample, placed, roughness(placed, rule))

    def _folds(self, seed: int) -> Array:
        """The subjects in use, dealt at random in their order along the predictor, with ties broken by their values."""
        sample = self._separate.problem.sample
        if len(sample.points) < FOLDS:
            raise ValueError(
                f"Cross-validation needs at least {FOLDS} curves, and there are {len(sample.points)}. Give lam or "
                "n_components."
            )
        return self._steps.run("folds", _deal, sample, seed)

    def _remark(self, gaps: str | None) -> None:
        valid, counts = self._separate.valid, self._separate.counts
        if not valid.any():
            raise ValueError(
                f"No location has values for 2 distinct values of {self._axis.name!r}, so nothing can be fitted."
            )
        if not valid.all():
            empty = int(np.count_nonzero(counts == 0))
            self._notes.append(
                f"{plural(int((~valid).sum()), 'location')} had no smooth of their own: {empty:,} empty, "
                f"{int((~valid).sum()) - empty:,} with too few values."
            )
        missing = int(np.sum(len(self._separate.t.points) - counts[valid]))
        if gaps or missing:
            self._notes.append(
                gaps or f"{plural(missing, 'value')} missing: each location was smoothed on the curves that have it."
            )

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        given = next((changes[name] for name in ("lam", "predictor_lam") if changes.get(name) is not None), None)
        kept = kept_penalty("predictor_penalty", self._along_t, given, changes.get("predictor_basis"))
        if self._along_s is not None:
            kept |= kept_penalty("penalty", self._along_s, given, changes.get("basis"))
        return kept | self._superseded_lams(changes)

    def _superseded_lams(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        method = changes.get("method", self._method)
        if method == self._method and isinstance(self._options["lam"], tuple):
            pair = dict(zip(("lam", "predictor_lam"), self._options["lam"], strict=True))
            return {} if isinstance(changes.get("lam"), tuple) else pair
        if method == self._method and isinstance(changes.get("lam"), tuple):
            return {"predictor_lam": None}
        if method == self._method:
            return {"predictor_lam": None} if "lam" in changes and not has_lam(method) else {}
        return {
            "lam": None,
            "predictor_lam": None,
            "n_components": None,
            **({"basis": None, "penalty": None} if method == "separate" else {}),
        }

    @property
    def method(self) -> str:
        """The estimator that was used."""
        return self._method

    @property
    def n_components(self) -> int | None:
        """The number of principal components, for the methods that use them."""
        return self._count or None

    def _new_points(self, new: Any, extrapolate: bool, taken: set[Hashable]) -> tuple[Layout, Array]:
        """Values of the predictor with their labels; NaN outside the fitted domain."""
        name, basis = self._axis.name, self._separate.t.basis
        new = from_table(new, self._curves)
        if isinstance(new, xr.Dataset | Mapping):
            if name not in new:
                raise ValueError(f"new must hold the predictor {brief(name)}.")
            new = new[name]
        if not isinstance(new, xr.DataArray):
            target = Target.at(self._axis, new, argument="new")
            new = xr.DataArray(target.dimension.coords[name], target.dimension.coords)
            new = new[0] if target.dimension.scalar else new
        if taken & set(new.dims):
            raise ValueError(f"new must not run along the locations' {checks.some(taken & set(new.dims))}.")
        target = Target(self._axis, self._axis.encode(new, "new").ravel(), Dimension(name, {}))
        if not (checks.flag("extrapolate", extrapolate) or basis.periodic):
            target = target.within((basis.start, basis.start + basis.width))
        return Layout(
            new.assign_coords({name: new.variable}) if name not in new.coords else new, new.dims
        ), target.points

    def _design(self, t: Array, deriv: int = 0) -> Array:
        basis = self._separate.t.basis
        require_degree(basis, deriv)
        return basis(np.where(np.isnan(t), basis.start, t), deriv) + 0 * t[:, None]

    def _each_location(self, level: float, simultaneous: bool) -> float:
        """The multiplier of a band; a simultaneous one by Bonferroni's bound over the locations."""
        return pointwise_critical(1 - (1 - level) / self._separate.valid.sum() if simultaneous else level)

    def predict(self, new: Any = None, *, at: Any = None, deriv: Any = 0, extrapolate: bool = False) -> xr.DataArray:
        """f at the curves' own values of the predictor, or at `new` ones, and at the locations `at`.

        ``deriv=1`` differentiates along the locations, and ``deriv={"age": 1}`` along the predictor.
        """
        return self._predict(new, at, deriv, extrapolate, None)

    def band(
        self,
        new: Any = None,
        *,
        at: Any = None,
        deriv: Any = 0,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["total", "conditional"] = "total",
        extrapolate: bool = False,
    ) -> xr.Dataset:
        """What `predict` gives as `estimate`, with `se`, `lower` and `upper`. Residual curves may be correlated.

        ``"conditional"`` is the sampling variance at fixed tuning (Appendix G), and ``"total"`` also allows for
        bias and for an estimated precision. A `simultaneous` band holds over all locations, at each value of the
        predictor.
        """
        request = (
            checks.level(level),
            checks.flag("simultaneous", simultaneous),
            checks.choice("kind", kind, ("total", "conditional")),
        )
        estimate, se, critical = self._predict(new, at, deriv, extrapolate, request)
        return band_dataset(estimate, se, critical, level=level, kind=kind, simultaneous=simultaneous)

    def pointwise_df(self) -> xr.DataArray:
        """The degrees of freedom that the dependence on the predictor takes at each location (Definition 1)."""
        return self._by_location(self._df(), "pointwise_df", {"long_name": "pointwise degrees of freedom"})

    @property
    def df(self) -> xr.DataArray:
        """The same as `pointwise_df()`."""
        return self.pointwise_df()

    @cached_property
    def _squares(self) -> Array:
        return self._separate.squares(self._local)

    def _noise(self) -> Array:
        left = self._separate.counts - self._df()
        return self._squares[:, 0] / np.where(left > 1e-9, left, np.nan)

    @property
    def sigma2(self) -> xr.DataArray:
        """The residual variance at each location."""
        values = self._noise() * np.float64(self._curves.sample.scale) ** 2
        return self._by_location(values, "sigma2", self._variance_attrs())

    def _sums_of_squares(self) -> Array:
        return self._squares.sum(axis=0)

    @property
    def r2(self) -> xr.DataArray:
        """The functional R² of (38)."""
        residual, total = self._sums_of_squares()
        return xr.DataArray(1 - residual / total if total > 0 else np.nan, name="r2", attrs={"long_name": "R²"})

    def _peaks(self, coef: Array) -> tuple[Array, Array]:
        basis = self._separate.t.basis
        seen, where, edge = self._separate.t.points, np.empty(len(coef)), np.empty(len(coef), bool)
        grid = basis.grid(401) if basis.periodic else np.linspace(seen.min(), seen.max(), 401)
        design = basis(grid).T
        for rows in slices(len(coef), len(grid)):
            values = np.nan_to_num(coef[rows] - coef[rows, :1] * basis.constant) @ design
            best = values.argmax(axis=1)
            edge[rows] = ((best == 0) | (best == len(grid) - 1)) & (not basis.periodic)
            low, middle, high = np.take_along_axis(values, np.clip(best[:, None] + [-1, 0, 1], 0, len(grid) - 1), 1).T
            bend = np.where(edge[rows] | (low + high >= 2 * middle), np.inf, low + high - 2 * middle)
            where[rows] = grid[best] + (low - high) / (2 * bend) * (grid[1] - grid[0])
        return where + 0 * coef[:, 0], edge & ~np.isnan(coef[:, 0])

    def peak(self) -> xr.DataArray:
        """The predictor's value at which each location is highest; the coordinate `at_edge` flags an end."""
        where, edge = self._peaks(self._local)
        attrs = {**self._axis.attrs, "long_name": f"{self._axis.attrs.get('long_name', self._axis.name)} at the peak"}
        peak = self._by_location(where, "peak", attrs)
        return peak.copy(data=self._axis.decode(peak.values)).assign_coords(
            at_edge=(self._by_location(edge + 0.0, "at_edge", {}) == 1).variable
        )

    def linearity_test(self, *, n: int = 50_000, seed: int = 0) -> xr.Dataset:
        """Test at each location that the mean is linear in the predictor, by the restricted likelihood ratio.

        Gives `statistic`, `p_value`, and `p_adjusted` for the false discovery rate. One null distribution of `n`
        draws serves all locations, so no p-value is below 1 / (n + 1).
        """
        if self._separate.t.rough.nullity != 2 or not (self._separate.t.roughness > 0).any():
            raise ValueError("linearity_test needs a predictor_basis of B-splines that is not periodic, and can bend.")
        found = self._separate.linearity(checks.whole("n", n, 1, 10**7), checks.whole("seed", seed, 0))
        names = {
            "statistic": "restricted likelihood ratio",
            "p_value": "p-value",
            "p_adjusted": "p-value, adjusted for the FDR",
        }
        return xr.Dataset(
            {
                name: self._by_location(part, name, {"long_name": text})
                for (name, text), part in zip(names.items(), found, strict=True)
            }
        )

    def _value_attrs(self, *derivatives: tuple[Axis, int]) -> dict[Hashable, Any]:
        return value_attrs(self._curves.data, *derivatives)

    def _common_rows(self, middle: Rows) -> Rows:
        t, axis = self._separate.t, self._axis
        rows = [
            (
                "Predictor",
                f"{axis.name} from {axis.show(t.points.min())} to {axis.show(t.points.max())}, "
                f"{plural(len(t.points), 'curve')}",
            )
        ]
        rows += [("Method", self._method), ("Predictor's basis", specs.describe_basis(self._along_t.basis, t.basis))]
        rows += [("Predictor's penalty", specs.describe_penalty(self._along_t.penalty)), *middle]
        rows += [("Pointwise df", figure(self._df(), 3))]
        return rows if self._separate.problem.sample.lazy else [*rows, ("R²", figure(self.r2, 3))]

    def _trajectories(self, rows: Array, names: list[str]) -> Pane:
        """Some locations against the predictor, over their data, with the peaks marked."""
        t, scale, coef = self._separate.t, self._curves.sample.scale, self._local[rows]
        grid, (where, edge) = t.basis.grid(120), self._peaks(coef)
        peaks = np.where(edge, np.nan, where), scale * np.einsum("lk,lk->l", self._design(where), coef)
        values = self._separate.problem.sample.block(rows).values * scale
        return draw.trajectories(
            self._axis, self._curves.data, names, (t.points, values), (grid, scale * coef @ t.basis(grid).T), peaks
        )

    def plot(
        self,
        kind: Literal["fits", "data", "surface", "df", "trajectories"] = "fits",
        *,
        locations: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the rainbow plot of the fits or of the data, the surface, the pointwise df, or trajectories.

        Trajectories are drawn at `locations`, with their peaks. For an image or volume these are dicts of labels,
        and the other plots show the middle slice. Returns the axes.
        """
        if checks.choice("kind", kind, PLOTS) == "trajectories":
            return show([self._trajectories(*self._locations(locations))], ax)
        checks.unused(f"to kind={kind!r}", locations=locations)
        return show([self._overview(kind)], ax)


def _deal(sample: Sample, seed: int) -> Array:
    t, ties = sample.points, np.zeros(len(sample.points))
    if len(np.unique(t)) < len(t):
        ties = sample.blocks().total(_distances)
    folds = np.empty(len(t), int)
    folds[np.lexsort((ties, t))] = np.random.default_rng(seed).permutation(len(t)) % FOLDS
    return folds


def _distances(block: Any) -> Array:
    """Each subject's squared distance from the mean, which no change of units reorders."""
    values, seen = np.nan_to_num(block.values), block.seen
    return (
        ((values - values.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)) * seen) ** 2
    ).sum(axis=0)
