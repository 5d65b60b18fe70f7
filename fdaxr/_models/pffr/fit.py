"""The fit that `pffr` returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block, slices, symmetric_root
from ..._core.bands import path_length, pointwise_critical, tube_critical
from ..._core.basis import Basis, Spline
from ..._core.regression.design import Design, Sums
from ..._core.regression.solve import FOLDED, Lams, criterion_at, short_of_flat, solve
from ..._curves import checks
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..._curves.formula import find, parse
from ..._curves.labels import Dimension, Layout, labelled
from ..._curves.sample import Sample
from ..._curves.specs import Difference, Fourier
from ..._curves.target import Target, band_dataset
from ..._curves.variables import Scalar, clusters
from ..._notices import warn
from ..._plots import effects as draw
from ..._plots.draw import show
from ..._plots.marks import Pane, spread
from ..automatic import Resolved
from ..fit import Fit
from ..reconstruction import Reconstruction, guessed
from ..summary import Rows, Summary, figure
from . import report
from .bootstrap import Bootstrap, replicates
from .defaults import TermBases, choose_bases, setting, terms_with_lam
from .effects import Effect, everywhere, fine_grid
from .estimation import (
    FOLDS,
    Problem,
    Response,
    choose_lams,
    determine,
    given_rho,
    solve_at,
)
from .format1 import SavedErrors, held_out
from .inference import Unweighted, absorbed_gram, robust_covariance
from .model import Inputs, Model
from .terms import Integral
from .whitening import ErrorModel, estimate_errors


def _response(curves: Curves, sample: Sample, inputs: Inputs, cluster: Any) -> Response:
    if isinstance(cluster, str):
        if cluster not in curves.data.coords:
            raise ValueError(
                f"cluster={checks.brief(cluster)} is not a coordinate of the response. Pass the array itself."
            )
        cluster = curves.data.coords[cluster]
    response = Response(sample, inputs.used, None if cluster is None else clusters(curves, cluster))
    if response.count < 2:
        raise ValueError("cluster puts all curves in one cluster. There must be at least 2, and better 20 or more.")
    return response


def _curves_at(design: Design, coef: Array, deriv: int, inputs: Array, points: Array) -> Array:
    return design.evaluate(coef, inputs, points[0] if len(points) == 1 else points, deriv)


class PFFRFit(Fit):
    """A function-on-function regression. See `fdaxr.pffr`."""

    _kind = "pffr"
    _inputs = ("formula", "data")

    def _fit(
        self,
        formula: str,
        data: Any,
        basis: Any,
        penalty: Any,
        lam: Any,
        errors: Any,
        weights: Any,
        cluster: Any,
        seed: Any,
    ) -> None:
        steps = self._steps
        sample = steps.run("gridded", Sample.gridded, self._weigh(weights, matrix_allowed=False))
        curves = self._curves
        curves.require(curves=2, purpose="pffr")
        gls, seed = checks.choice("errors", errors, ("gls", "independent")) == "gls", checks.whole("seed", seed, 0)
        terms = steps.run("terms", parse, formula, curves.data.name)
        inputs = steps.run("inputs", partial(Inputs, steps=steps), curves, sample, terms, data)
        response = steps.run("response", _response, curves, sample, inputs, cluster)
        arguments = inputs, response, terms, basis, penalty, terms_with_lam(terms, lam)
        bases = self._bases = steps.estimate("bases", TermBases, choose_bases, *arguments)
        model = self._model = steps.run("model", Model, inputs, terms, bases.basis, bases.penalty)
        self._given = given_rho(model, lam)
        default = "auto" if response.count >= FOLDS and not gls else "reml"
        self._criterion = checks.choice("lam", lam, ("auto", "cv", "reml", "gcv")) if isinstance(lam, str) else default
        self._folded = self._criterion in FOLDED
        self._plain = self._problem = steps.run("plain", Problem, response, model)
        record: Any = SavedErrors if "lags" in steps.saved_fields("errors") else ErrorModel
        self._errors = steps.estimate("errors", record, estimate_errors, self._plain) if gls else None
        if self._errors is not None:
            whitener = steps.run("whitener", type(self._errors).whitener, self._errors, curves)
            self._problem = steps.run("whitened", Problem, response, model, whitener)
        self._sums = steps.run("sums", self._add_up, self._problem, seed if self._folded else None)
        judges = self._judges = steps.run("judges", self._add_up, self._plain, seed) if self._folded and gls else None
        self._kept = determine(model, self._sums, self._given)
        self._lams = steps.estimate(
            "lam", Lams, choose_lams, model, self._sums, self._criterion, self._given, self._kept, judges
        )
        self._solution = solve_at(model, self._sums, self._lams, self._kept)
        self._coef = self._solution.coef + self._problem.level
        self._remark([part for part in data.values() if isinstance(part, Curves)])

    @staticmethod
    def _add_up(problem: Problem, seed: int | None) -> Sums:
        return problem.sums(None if seed is None else problem.response.folds(seed))

    def _remark(self, predictors: list[Curves]) -> None:
        model = self._model
        self._notes += [note for curves in predictors for note in curves.notes]
        for message, warns in (*report.on_data(self._problem), *report.on_terms(model, self._kept)):
            if warns:
                self._tell(message)
            else:
                self._notes.append(message)
        for reader in model.source.readers.values():
            if isinstance(reader, Reconstruction) and reader.note:
                self._stalled += reader.stalled
        for label, missed in self._bases.missed.items():
            resolved = Resolved(self._bases.basis[label][0], self._bases.penalty[label][0], missed)
            self._tell_if_limited(resolved, label, "Give a larger basis, or fit a shorter stretch of the curves.")
        if isinstance(self._errors, SavedErrors) and self._errors.lags.size:
            self._notes.append("An earlier release made this fit, and its whitening can bias estimates. Fit it again.")
        if not self._lams.converged:
            self._stalled.append("the search for λ")

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        for option in ("basis", "penalty"):
            value = changes.get(option)
            own = [term.label for term in self._model.terms if option in term.options]
            if own and value is not None and not isinstance(value, Mapping):
                warn(f"{checks.some(own)} keeps the formula's {option}. Change it with {option}={{term: value}}.")
        # A value of λ goes on multiplying the same penalty.
        return (
            {"penalty": self._bases.penalty}
            if self._follows_spacing and any(terms_with_lam(self._model.terms, changes.get("lam")))
            else {}
        )

    @property
    def _follows_spacing(self) -> bool:
        """Whether some default penalty is not the one that a given λ would get."""
        settings = zip(self._model.terms, self._model.directions, strict=True)
        given = self._options["penalty"]
        return any(
            asked is None and own.penalty != Difference(2) and not isinstance(own.spec, Fourier)
            for term, directions in settings
            for own, asked in zip(
                directions, setting("penalty", given, term, self._model.terms)[term.constant :], strict=True
            )
        )

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms, as `effect` and `test` name them."""
        return tuple(term.label for term in self._model.terms)

    @property
    def lam(self) -> xr.DataArray:
        """The λ of each direction of each term."""
        with np.errstate(over="ignore"):
            return labelled(
                np.exp(self._lams.log_lam),
                Dimension.of("penalty", np.array(self._model.labels, str)),
                name="lam",
                attrs=self._lam_attrs() | ({"penalty": repr(self._bases.penalty)} if self._follows_spacing else {}),
            )

    @property
    def df(self) -> xr.DataArray:
        """The effective degrees of freedom of each term."""
        values = [self._solution.df[span].sum() for span in self._model.design.spans]
        return labelled(
            values, Dimension.of("term", list(self.terms)), name="df", attrs={"long_name": "degrees of freedom"}
        )

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the residuals: their smooth part and their noise together."""
        solution = self._solution
        if isinstance(self._errors, ErrorModel):
            solution = replace(solution, rss=self._unweighted.rss(solution.coef))
        return self._variance_of(solution.sigma2)

    @cached_property
    def _unweighted(self) -> Unweighted:
        return self._steps.run("unweighted", Unweighted, self._plain)

    @property
    def r2(self) -> xr.DataArray:
        """The functional R²: one less the residual sum of squares over that about the mean curve."""
        return labelled(self._unweighted.r2(self._solution.coef), name="r2", attrs={"long_name": "R²"})

    @cached_property
    def _held_out(self) -> Problem:
        return self._steps.run("held out", held_out, self._problem, self._options["seed"])

    @cached_property
    def _robust(self) -> Array:
        # A term that the chosen λ has flattened would get the band of a straight line, with no room for a weak bend.
        model, solution, total = self._model, self._solution, self._sums.total
        rho = self._lams.log_lam + model.log_scales
        lower = np.where(np.isnan(self._given), short_of_flat(total.gram[0], model.parts, rho), rho)
        if (lower < rho).any():
            solution = solve(total, model.parts, lower, self._kept)
        absorbed = self._steps.run("absorbed", absorbed_gram, self._problem)
        return robust_covariance(self._held_out, self._sums, solution, lower, absorbed)

    def _covariance(self, kind: str) -> Array:
        if checks.choice("kind", kind, ("robust", "bayes")) == "robust":
            return self._robust
        return self._solution.sigma2 * self._solution.inverse

    @cached_property
    def _basis(self) -> Basis:
        """The most restrictive of the bases along the response."""
        start, stop = self._curves.domain
        bases = [bound.response.basis for bound in self._model.bound if bound.response] or [
            Spline.even(start, stop - start, 4)
        ]
        basis = min(bases, key=lambda basis: (basis.periodic, basis.width, getattr(basis, "degree", 99)))
        # Concurrent and past= terms do not repeat, whatever their basis does.
        return Spline.even(start, stop - start, 4) if basis.periodic and not self._model.design.separable else basis

    def _at_data(self) -> Any:
        target = self._own_target(self._basis)
        return target.blank(self._evaluate(self._model.inputs, target.finite, 0, True) * self._curves.sample.scale)

    def _evaluate(self, inputs: Array, points: Array, deriv: int, own: bool) -> Any:
        sample, design = self._problem.response.sample, self._model.design
        if own and sample.lazy:
            return sample.lazily(
                partial(_curves_at, design, self._coef, deriv), points.shape[-1], inputs, np.atleast_2d(points)
            )
        return design.evaluate(self._coef, inputs, points, deriv)

    def _request(
        self, new: Any, at: Any, deriv: Any, extrapolate: bool, band: bool = False
    ) -> tuple[Layout, Array, Target, int, list[Any]]:
        model, readers = self._model, self._model.source.readers
        numeric = {name: reader.axis for name, reader in readers.items() if isinstance(reader, Scalar) and reader.axis}
        order, *others = self._order(deriv, *numeric, basis=self._basis)
        orders: dict[Hashable, int] = {name: k for name, k in zip(numeric, others, strict=True) if k}
        if (order or orders) and not model.design.separable:
            raise ValueError(
                "deriv does not apply to a model with concurrent or past= terms. Use differentiate on the prediction."
            )
        layout, values = (self._curves.layout, model.source.values) if new is None else model.source.of_new(new)
        inputs = (
            model.inputs if new is None and not orders else model.inputs_of(values, layout.size, orders, extrapolate)
        )
        for name, own in values.items() if band and new is not None else ():
            if isinstance(own, tuple) and (count := guessed(own[0])):
                warn(
                    f"The band is too narrow for {plural(count, 'curve')} of new with few values of "
                    f"{checks.brief(name)}: it takes their reconstruction as known. The band of flr does not."
                )
        lacking = int(np.isnan(inputs).any(axis=1).sum())
        if (
            lacking
            and new is not None
            and not any(bound.grids and not isinstance(bound, Integral) for bound in model.bound)
        ):
            warn(f"The result is NaN for {plural(lacking, 'curve')} of new with a missing variable.")
        return (
            layout,
            inputs,
            self._target(at, self._basis, extrapolate, layout),
            order,
            [(numeric[name], k) for name, k in orders.items()],
        )

    def predict(self, new: Any = None, *, at: Any = None, deriv: Any = 0, extrapolate: bool = False) -> xr.DataArray:
        """The expected response for the fit's own curves, or for `new` data with the formula's variables.

        New predictor curves are reconstructed as the fit's were. ``deriv={"age": 1}`` differentiates along a covariate.
        """
        layout, inputs, target, order, more = self._request(new, at, deriv, extrapolate)
        return self._wrap(layout, self._evaluate(inputs, target.finite, order, new is None), target, order, *more)

    def band(
        self,
        new: Any = None,
        *,
        at: Any = None,
        deriv: Any = 0,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["robust", "bayes"] = "robust",
        extrapolate: bool = False,
    ) -> xr.Dataset:
        """What `predict` gives as `estimate`, with `se`, `lower` and `upper`. See `effect` for the kinds."""
        layout, inputs, target, order, more = self._request(new, at, deriv, extrapolate, band=True)
        design, covariance, level = self._model.design, self._covariance(kind), checks.level(level)
        task, points, sample = (
            partial(_errors, design, covariance, order),
            np.atleast_2d(target.finite),
            self._problem.response.sample,
        )
        se = (
            sample.lazily(task, points.shape[1], inputs, points)
            if new is None and sample.lazy
            else task(inputs, points)
        )
        critical: Any = pointwise_critical(level)
        if checks.flag("simultaneous", simultaneous):
            root, fine = symmetric_root(np.nan_to_num(covariance)), fine_grid(self._basis, 150)
            lengths = [
                path_length(design.explicit(inputs[rows], fine, order) @ root)
                for rows in slices(len(inputs), len(fine) * design.size)
            ]
            critical = layout.wrap(tube_critical(np.concatenate(lengths), level))
        estimate = self._wrap(layout, self._evaluate(inputs, target.finite, order, new is None), target, order, *more)
        return band_dataset(
            estimate, self._wrap(layout, se, target, order), critical, level=level, kind=kind, simultaneous=simultaneous
        )

    def effect(
        self,
        term: str,
        *,
        at: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["robust", "bayes"] = "robust",
    ) -> xr.Dataset:
        """A term's coefficient, surface or smooth function, as `estimate`, `se`, `lower` and `upper`.

        `term` is written as in the formula, without its options, or is ``"intercept"``. `at` gives points of the
        response, or a dict of points by the effect's dimensions. The ``"robust"`` variance holds whatever the
        correlation within curves and clusters; ``"bayes"`` is the paper's, and trusts the model of the errors.
        """
        return self._effect(
            find(self._model.terms, term), at, checks.level(level), checks.flag("simultaneous", simultaneous), kind
        )

    def _effect(
        self,
        place: int,
        at: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: str = "robust",
        size: int | None = None,
    ) -> xr.Dataset:
        bound, span = self._model.bound[place], self._model.design.spans[place]
        whole = everywhere(bound, self._curves) if simultaneous else None
        return Effect.of(bound, self._curves, at, partial(Basis.grid, n=size) if size else None).band(
            self._coef[span], self._covariance(kind)[span, span], level, whole, kind=kind
        )

    def test(self, term: str, *, null: Literal["zero", "linear", "constant"] = "zero") -> xr.Dataset:
        """Test whether a term is zero, linear or constant: `statistic`, `df` and `p_value`.

        It is a score test that holds whatever the correlation within curves and clusters. A coefficient or surface
        is linear or constant in each of its directions; ``s(z)`` and ``te`` are linear in z, or constant in t.
        """
        place = find(self._model.terms, term)
        found = self._unweighted.test(place, checks.choice("null", null, ("zero", "linear", "constant")))
        return xr.Dataset(
            dict(zip(("statistic", "df", "p_value"), found, strict=True)),
            attrs={"term": self.terms[place], "null": null},
        )

    def bootstrap(self, n: int = 200, *, seed: int = 0, client: Any = None) -> Bootstrap:
        """Resample whole curves or clusters `n` times, and choose λ again each time.

        The centring, the reconstructed predictors and the error covariance stay the fit's. With a
        `dask.distributed` `client`, its workers share the refits.
        """
        n, seed = checks.whole("n", n, 2, 100_000), checks.whole("seed", seed, 0)
        response = self._problem.response
        criterion = self._lams.criterion
        member = response.folds(self._options["seed"]) if criterion == "cv" else response.used[:, None]
        arguments = (criterion, self._given, self._lams.log_lam + self._model.log_scales, self._kept)
        problem = self._held_out
        drawn = replicates(problem, self._plain if criterion == "cv" else problem, member, arguments, n, seed, client)
        if problem is not self._problem:  # they scatter about the estimate of their own problem
            drawn += self._solution.coef - solve_at(self._model, problem.sums(), self._lams, self._kept).coef
        result = Bootstrap(self._problem, self._coef, drawn)
        if n - result.failed < 2:
            raise ValueError(f"{result.failed} of {n} replicates could not be fitted. The model needs more curves.")
        if result.failed:
            warn(
                f"{result.failed} of {n} replicates failed and are left out: they lack a rare level, or did not "
                "converge."
            )
        return result

    def pointwise_df(self) -> xr.DataArray:
        """The degrees of freedom that the fit spends at each point: Definition 1 of Reiss et al. (2014)."""
        grid = self._own_grid(self._basis)
        task = partial(self._problem.regression.pointwise_df, self._solution.inverse, grid.finite)
        values = self._problem.blocks.total(task, self._model.inputs)
        return labelled(
            grid.blank(values), grid.dimension, name="pointwise_df", attrs={"long_name": "pointwise degrees of freedom"}
        )

    def _rows(self) -> Rows:
        response = self._problem.response
        how = report.choice_of_lam(response, np.isnan(self._given), self._criterion, self._lams.criterion)
        used = plural(int(response.used.sum()), "curve") + (
            "" if response.clusters is None else f" in {plural(response.count, 'cluster')}"
        )
        errors = "independent" if self._errors is None else f"gls, whitened by {self._errors}"
        rows = [
            ("Terms", " + ".join(self.terms)),
            ("Used", used + ("" if self._options["weights"] is None else ", with weights")),
        ]
        references = dict.fromkeys(pair for bound in self._model.bound for pair in bound.references)
        rows += [("Reference levels", ", ".join(references))] if references else []
        if self._follows_spacing:  # sizes alone would stand for even knots
            rows += [("basis=", repr(self._bases.basis)), ("penalty=", repr(self._bases.penalty))]
        rows += [("Errors", errors), ("λ", how), ("df", figure(self._solution.df.sum()))]
        if response.sample.lazy and "_unweighted" not in self.__dict__:  # the rest would take another pass
            return rows
        return [*rows, ("σ²", figure(self.sigma2)), ("R²", figure(self.r2, 3))]

    def summary(self) -> Summary:
        """Each term's basis, df, λ, test and share of R²; constant coefficients; what was dropped or filled."""
        model, lams, constants = self._model, self.lam.values, [("Coefficient", "Estimate", "SE")]
        table = [("Term", "Basis", "df", "λ", "p (zero)", "Share of R²")]
        for place, (label, df, share) in enumerate(
            zip(self.terms, self.df.values, self._unweighted.shares(self._solution.coef), strict=True)
        ):
            own = np.flatnonzero(np.equal(model.owners, place))
            lam = ", ".join(f"{lams[k]:.3g}" + (" (at bound)" if self._lams.bound[k] else "") for k in own)
            sizes = " × ".join(str(direction.margin.size) for direction in model.directions[place])
            p = self._unweighted.test(place, "zero")[2]
            shown = "< 0.0001" if p < 1e-4 else figure(p, 2)
            table.append((label, sizes, f"{df:.1f}", lam, shown, f"{share:.3f}" if model.terms[place].names else ""))
            if not model.directions[place]:
                effect = self._effect(place)
                names = [f"{label}[{level}]" for dim in effect.dims for level in effect[dim].values] or [label]
                constants += zip(
                    names, map(figure, effect.estimate.values.flat), map(figure, effect.se.values.flat), strict=True
                )
        return self._summary(table, *([constants] if len(constants) > 1 else []))

    def _observed_and_fitted(self, most: int) -> tuple[Block, Array]:
        response = self._problem.response
        rows = np.flatnonzero(response.used)[spread(int(response.used.sum()), most)]
        block, scale = response.sample.block(rows), response.sample.scale
        fitted = self._model.design.evaluate(self._coef, self._model.inputs[rows], block.points)
        return Block(block.points, block.values * scale), fitted * scale

    def plot(
        self, term: str | None = None, *, kind: Literal["effects", "residuals"] = "effects", ax: Any = None
    ) -> Any:
        """Draw one term's effect or all, or the residual curves and their correlation, and return the axes.

        On a surface, lines enclose the regions where the pointwise 95% band excludes zero.
        """
        if term in ("effects", "residuals") and term not in self.terms:  # the other fits take the kind first
            term, kind = None, "effects" if term == "effects" else "residuals"
        if checks.choice("kind", kind, ("effects", "residuals")) == "residuals":
            checks.unused("to kind='residuals'", term=term)
            block, fitted = self._observed_and_fitted(1000)
            return show(draw.residuals(self._curves, Block(block.points, block.values - fitted)), ax)
        places = range(len(self.terms)) if term is None else [find(self._model.terms, term)]
        return show([self._pane(place)[1] for place in places], ax)

    def _pane(self, place: int, size: int = 61) -> tuple[xr.Dataset, Pane]:
        bound = self._model.bound[place]
        band = self._effect(place, size=size if bound.grids else 150)
        categorical = not bound.grids and band.estimate.ndim > (bound.response is not None)
        return band, draw.effect(bound.term.label, band, self._curves.dim, categorical)

    def _score(self) -> str:
        """The criterion that λ is judged by, at this fit."""
        model, kept, rho = self._model, self._kept, self._lams.log_lam + self._model.log_scales
        value = criterion_at(
            self._sums.on(kept), model.parts[:, kept], self._criterion, rho, self._judges and self._judges.on(kept)
        )
        if self._folded:
            return (
                f"held-out RMSE {np.sqrt(np.exp(value / 1000) / self._solution.count) * self._curves.sample.scale:.4g}"
            )
        return f"{self._criterion.upper()} {value:.1f}"


def _errors(design: Design, covariance: Array, deriv: int, inputs: Array, points: Array) -> Array:
    return np.sqrt(design.variances(covariance, inputs, points[0] if len(points) == 1 else points, deriv))
