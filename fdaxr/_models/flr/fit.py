"""The fit that `flr` returns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core.arrays import Array, dot, symmetric_root
from ..._core.covariance.components import Components, Predictor
from ..._core.covariance.moments import Estimate
from ..._curves import checks
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..._curves.labels import Dimension, Layout, labelled, second
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..._plots import panes
from ..._plots.draw import show
from ..._plots.marks import GREY, Pane, Rule
from ..fpca.fit import FPCAFit
from ..fpca.prediction import ScoreFit
from ..fpca.preparation import prepare
from ..summary import Rows, describe_data, figure
from .link import Joint, correlations, fit_jointly, subjects, useful_count, x_rows

_PAIRED = ("n_components", "method", "scores", "bandwidth", "basis", "penalty", "lam")
_CLEARLY_OVER = 1.1
_SPARSE = 12  # values in the median curve


def _predictor(
    x: Components, y: Components, link: tuple[Array, Array | None], counts: tuple[int, int], whole: bool, integral: bool
) -> Predictor:
    """(12). If the link is `whole`, components beyond the counts are known to matter too."""
    linked, offset = link
    kept = y.factor[:, : counts[1]] @ linked[:, : counts[1]].T * (np.arange(x.rank) < counts[0])
    return Predictor(x, y.basis, y.mean, kept, y.factor @ linked.T if whole else kept, integral, offset)


def _nothing_yet(*_: Any) -> dict[bytes, Any]:
    return {}


class FLRFit(ScoreFit):
    """A regression of curves on curves through their components. See `fdaxr.flr`."""

    _kind = "flr"
    _inputs = ("x",)

    def _fit(self, x: Curves, seed: Any, **paired: Any) -> None:
        steps = self._steps
        both = [
            steps.run(f"load {name}", Curves.in_memory, part, "flr") for name, part in (("x", x), ("y", self._curves))
        ]
        split = {name: checks.pair(name, paired[name]) for name in _PAIRED}
        options = [{**{name: split[name][i] for name in _PAIRED}, "seed": seed} for i in (0, 1)]
        for curves, own in zip(both, options, strict=True):
            curves.require(curves=3, purpose="flr")
            FPCAFit._read_count(own["n_components"])
        self._x_rows = x_rows(both[1].layout, both[0].layout)
        self._pairs = steps.run("subjects", subjects, both[1], both[0], self._x_rows)
        inner = [steps.nested("x"), steps.nested("y")]
        first, other = map(prepare, both, options, inner)
        estimators, estimates = (first.estimator, other.estimator), (first.estimate, other.estimate)
        self._log_lams = (first.log_lam, other.log_lam)
        # The scores of dense curves are as good as known, and a joint fit would add only time.
        self._joint = all(own.method == "likelihood" for own in estimators) and (
            all(own["method"] == "likelihood" for own in options)
            or all(own.design.typical <= _SPARSE for own in estimators)
        )
        if self._joint:
            least = options[1]["n_components"] if checks.is_whole(options[1]["n_components"]) else 0
            least = least if least > estimates[0].factor.shape[1] else 0
            joint = steps.estimate(
                "joint", Joint, fit_jointly, estimators, estimates, self._log_lams, self._pairs, least
            )
            inner = [own.with_estimate("covariance", half) for own, half in zip(inner, joint.halves, strict=True)]
        for own, estimator in zip(options, estimators, strict=True):
            if own["n_components"] is None and estimator.method == "local":
                own["n_components"] = "aic"
        if options[1]["n_components"] is None:  # a regression can find what is too faint to show in a covariance
            options[1]["n_components"] = 0.999
        self._x, self._y = (FPCAFit(*parts, nested=True) for parts in zip(both, options, inner, strict=True))
        if options[0]["n_components"] is None and self._x.method != "local" and not self._joint:
            self._x = self._x.refit(n_components=self._useful_count())
            self._x._how = "the number that best predicts Y, leaving subjects out"
        # The jackknife's estimates do not depend on the numbers of components.
        self._refitted = steps.run("refitted", _nothing_yet, joint if self._joint else estimates, self._pairs)
        self._counts = (self._x.n_components, self._y.n_components)
        self._estimators, self._estimates = estimators, (self._x._estimate, self._y._estimate)
        models = (self._x._model, self._y._model)
        link = correlations(estimators, self._estimates, models, self._pairs, self._counts, self._joint)
        self._linked = link[0]
        self._predictor = _predictor(*models, link, self._counts, self._joint, options[0]["scores"] == "integral")
        self._remark()

    def _useful_count(self) -> int:
        pairs = self._pairs[(self._pairs >= 0).all(axis=1)]
        scores = [
            fit._scores(fit._subjects(None)[1])[rows] for fit, rows in zip((self._x, self._y), pairs.T, strict=True)
        ]
        # Y is judged at its points: in L² a long gap would count for more than all of them.
        points = self._curves.distinct[:: -(-len(self._curves.distinct) // 500)]
        functions = self._y._model.basis.evaluate(self._y._model.functions[:, : self._y.n_components].T, points)
        scores[1] = scores[1] @ symmetric_root(functions @ functions.T)
        return useful_count(*(part / np.abs(part).max() for part in scores))

    def _remark(self) -> None:
        for name, fit, lacking in (("X", self._x, self._pairs[:, 1] < 0), ("Y", self._y, self._pairs[:, 0] < 0)):
            self._notes += [f"{name}: {note}" for note in fit._notes if note not in self._notes]
            if lacking.any():
                self._notes.append(
                    f"{plural(int(lacking.sum()), 'subject')} with only {name} informed that FPCA alone."
                )
        only_y, only_x = (self._pairs < 0).sum(axis=0)
        both = len(self._pairs) - only_x - only_y
        if min(only_x, only_y) > both:
            self._tell(f"Only {both:,} subjects have both X and Y. Do the labels of the others match?")
        if self._x._stalled or self._y._stalled:
            self._stalled.append("the estimate of the covariances")
        if self._explained > _CLEARLY_OVER:
            remedy = "Its β may be too large" + (
                "; try method='likelihood'." if self._y.method != "likelihood" else "."
            )
            self._tell(
                f"R² is reported as 1, since X seems to explain {self._explained:.2f} times Y's variance. {remedy}"
            )
        elif self._explained > 1 + 1e-6:
            self._notes.append("R² is reported as 1: the variance that X leaves came out slightly negative.")

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        now = (self._x.method, self._y.method)
        if checks.pair("method", changes.get("method", now)) != now:
            return dict.fromkeys(_PAIRED[3:])
        pairs = {name: checks.pair(name, changes[name]) for name in ("lam", "basis") if name in changes}
        kept = tuple(
            fit._superseded({name: both[i] for name, both in pairs.items()}).get("penalty", fit._options["penalty"])
            for i, fit in enumerate((self._x, self._y))
        )
        return {"penalty": None if kept == (None, None) else kept}

    def _subjects(self, new: Any) -> tuple[Layout, Sample]:
        if new is not None:
            return self._x._subjects(new)
        return self._curves.layout, self._x._subjects(None)[1].take(self._x_rows)

    def _resampled(self) -> Array:
        return np.arange(len(self._pairs))

    def _estimate_on(self, pairs: Array) -> tuple[tuple[Estimate, Estimate], tuple[Components, Components]]:
        estimators = self._estimators
        if self._joint:
            x, y = fit_jointly(estimators, self._estimates, self._log_lams, pairs, None).halves
        else:
            x, y = (e.again(s, own[own >= 0]) for e, s, own in zip(estimators, self._estimates, pairs.T, strict=True))
        return (x, y), (Components.of(estimators[0].basis, x), Components.of(estimators[1].basis, y))

    def _replicate(self, rows: Array) -> Predictor:
        pairs, key = self._pairs[rows], rows.tobytes()
        if key not in self._refitted:
            self._refitted[key] = self._estimate_on(pairs)
        estimates, (x, y) = self._refitted[key]
        linked = correlations(self._estimators, estimates, (x, y), pairs, self._counts, self._joint)
        return _predictor(x, y, linked, (x.rank, y.rank) if self._joint else self._counts, False, False)

    @property
    def x(self) -> FPCAFit:
        """The components of the predictor; of a joint fit, that half of it."""
        return self._x

    @property
    def y(self) -> FPCAFit:
        """The components of the response."""
        return self._y

    def _of_both(self, name: str) -> xr.DataArray | None:
        x, y = getattr(self._x, name), getattr(self._y, name)
        if x is None or y is None:
            return None
        return labelled([x, y], Dimension.of("variable", ["x", "y"]), name=name, attrs={**x.attrs, **y.attrs})

    @property
    def lam(self) -> xr.DataArray | None:
        """`x.lam` and `y.lam`, if both have one."""
        return self._of_both("lam")

    @property
    def df(self) -> xr.DataArray | None:
        """`x.df` and `y.df`, if both have one."""
        return self._of_both("df")

    @cached_property
    def _slope(self) -> Array:
        """β in the two bases, (Ky, Kx)."""
        x = self._x._model
        return self._predictor.loadings @ (x.functions / x.deviations).T

    def _beta(self, t: Target, s: Target) -> xr.DataArray:
        x, y = self._x, self._y
        values = x._on_grid(y._on_grid(self._slope.T, t).T, s) * (y._curves.sample.scale / x._curves.sample.scale)
        other = s.renamed(second(x._curves.dim, {t.dimension.dim, *t.dimension.coords}))
        return labelled(values, t.dimension, other.dimension, name="beta", attrs=x._attrs("β"))

    @property
    def beta(self) -> xr.DataArray:
        """The regression surface (8), over the response's axis and then the predictor's."""
        return self._beta(self._y._grid, self._x._grid)

    @property
    def intercept(self) -> xr.DataArray:
        """α(t) of (3): the mean of Y less ∫ β(t, s) μ_X(s) ds.

        A regression of scores takes both means over the subjects that have X and Y.
        """
        x, y = self._x._model, self._y._model
        coef = y.mean - self._slope @ x.basis.gram @ x.mean * x.basis.width
        coef += 0 if self._predictor.offset is None else self._predictor.offset
        return self._y.mean.copy(data=self._y._on_grid(coef[None])[0] * self._curves.sample.scale)

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the response's measurement noise."""
        return self._y.sigma2

    @property
    def r2(self) -> xr.DataArray:
        """(16): the part of the variance of Y's components that X explains.

        The variance that is left is estimated by a difference, and taken as 0 where that is negative.
        """
        return labelled(min(self._explained, 1), name="r2", attrs={"long_name": "R²"})

    @property
    def _explained(self) -> float:
        variances = self._y._model.variances[: self._counts[1]]
        return float(
            (self._linked[: self._counts[0], : self._counts[1]] ** 2).sum(axis=0) @ variances / variances.sum()
        )

    def _r2_at(self, points: Array) -> Array:
        design = self._y._model.basis(points)
        explained, total = design @ self._predictor.loadings, design @ self._y._model.factor[:, : self._counts[1]]
        return np.minimum(dot(explained, explained) / np.maximum(dot(total, total), 1e-300), 1)

    @property
    def r2_pointwise(self) -> xr.DataArray:
        """R²(t) of (19)."""
        grid = self._y._grid
        return labelled(grid.blank(self._r2_at(grid.finite)), grid.dimension, name="r2", attrs={"long_name": "R²"})

    @property
    def r2_integrated(self) -> xr.DataArray:
        """(20): the mean of R²(t) over the domain."""
        points = self._y._model.basis.grid(1001)
        return labelled(
            self._r2_at((points[1:] + points[:-1]) / 2).mean(), name="r2", attrs={"long_name": "integrated R²"}
        )

    def _rows(self) -> Rows:
        rows = [("Predictor", describe_data(self._x._curves))]
        rows.append(("Subjects", f"{np.count_nonzero((self._pairs >= 0).all(axis=1)):,} with both X and Y"))
        for name, fit in (("X", self._x), ("Y", self._y)):
            rows += [(f"{label} of {name}", text) for label, text in fit._rows() if label != "Scores"]
        local = self._x.method == self._y.method == "local"
        link = (
            "the joint likelihood"
            if self._joint
            else "the local cross-covariance"
            if local
            else "a regression of the scores"
        )
        return [
            *rows,
            ("β", f"from {link}"),
            ("R²", f"{figure(self.r2, 3)}; integrated {figure(self.r2_integrated, 3)}"),
        ]

    def _panes(self, kind: str, curves: Any = None) -> list[Pane]:
        if kind == "subjects":
            return [self._subject(row) for row in self._select(curves, 4)[:12]]
        if kind == "r2":
            limits = [Rule(y=limit, color=GREY, still=True) for limit in (0, 1)]
            return [panes.curves("Pointwise R²", self.r2_pointwise, self._curves.dim, extra=limits)]
        beta = self._beta(*(Target.even(fit._curves.axis, fit._curves.domain, 61) for fit in (self._y, self._x)))
        return [panes.surface("β", beta, beta.dims[1], beta.dims[0], roles=("predictor", "response"))]

    def plot(self, kind: Literal["beta", "r2", "subjects"] = "beta", *, curves: Any = None, ax: Any = None) -> Any:
        """Draw β, R²(t), or the predicted responses of the `curves` chosen by label, and return the axes."""
        return show(self._panes(checks.choice("kind", kind, ("beta", "r2", "subjects")), curves), ax)
