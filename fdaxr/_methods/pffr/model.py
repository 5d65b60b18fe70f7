"""The effects and the expected responses of a `pffr`, with their variance."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block
from ..._core.bands import widening
from ..._core.basis import Basis, Spline
from ..._core.families import Family, has_link
from ..._core.noise import Unequal
from ..._core.regression.robust import at_least
from ..._core.regression.solve import criterion_at, plausible, short_of_flat, solve
from ..._core.regression.sums import Sums
from ..._curves.axis import Axis
from ..._curves.checks import plural, some
from ..._curves.curves import Curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.specs import Difference, Fourier
from ..._curves.weights import typical
from ..._formulas import quoted
from ..._notices import warn
from ..model import Model, residual_variance
from ..prediction import Derivative, Predicted, require_degree
from .design import TermDesign
from .effects import Effect, everywhere
from .estimate import Data, add_up, eased_by, estimate, plain_problem, read_data, reweighted, solved_problem
from .format1 import held_out
from .hypotheses import Hypothesis, Outcome
from .inference import Unweighted, absorbed, robust_covariance
from .inputs import Values
from .mixed import for_prediction, for_tests
from .options import PFFRChanges, PFFROptions, lam_given, setting
from .problem import Problem, given_rho
from .random import GroupCurves, InGroups, know_evened, know_groups
from .record import PFFRRecord
from .terms import Bound, Smooth
from .variance import ResidualNoise, Responses
from .whitening import ErrorModel
from .working import Reweighted

_DOUBT_OF_FOLDS = np.log(4)  # how far below the λ of cross-validation a band allows for


class PFFRModel(Model[PFFROptions, PFFRRecord]):
    KIND = "pffr"
    BANDS = ("robust", "bayes")
    estimate = staticmethod(estimate)

    @cached_property
    def data(self) -> Data:
        return read_data(self.source, self.options, self.cache, self.record.choices.predictors)

    @property
    def family(self) -> Family | None:
        return self.record.family

    @cached_property
    def _observed(self) -> Problem:
        return plain_problem(self.data, self.record.choices.bases, self.cache, self.record.codings)

    @cached_property
    def reweighted(self) -> Reweighted:
        return reweighted(self.data, self._observed, self.options.family, self.cache)

    @cached_property
    def _misfits(self) -> Array:
        assert self.family is not None
        return self.reweighted.misfits(self.family, self.record.solution.coef)

    @cached_property
    def plain(self) -> Problem:
        """With independent errors. Under a family, the working problem at the fit."""
        if self.family is None:
            return self._observed
        return self.reweighted.problem(self.family, self.record.solution.coef)

    @cached_property
    def problem(self) -> Problem:
        """The one that was solved."""
        choices = self.record.choices
        return solved_problem(self.data, self.plain, (choices.errors, choices.random), self.options.errors, self.cache)

    @cached_property
    def held_out(self) -> Problem:
        """The one whose residuals give variances."""
        return self.cache.get("held out", held_out, self.problem, self.options.seed)

    @cached_property
    def unweighted(self) -> Unweighted:
        return self.cache.get("unweighted", Unweighted, self.plain, self.options.of_format_1)

    @cached_property
    def tested(self) -> Unweighted:
        """The problem that tests use."""
        groups, random = self.data.random, self.record.choices.random
        if groups is None or random is None:
            return self.unweighted
        return self.cache.get("tested", Unweighted, self.cache.get("even", for_tests, self.plain, groups, random))

    @cached_property
    def groups(self) -> GroupCurves | None:
        design, random = self.data.random, self.record.choices.random
        if design is None or random is None:
            return None
        problem = self.cache.get("fitted covariance", for_prediction, self.plain, design, random)
        assert problem.sharing is not None
        known = self.cache.get("known", know_groups, problem)
        evened = partial(self.cache.get, "evened", know_evened, self.plain, design, random)
        return GroupCurves(random, problem.sharing, known, self.record.solution.coef, evened)

    @property
    def eased(self) -> Array | float:
        return eased_by(self.data, self.plain, self.record.choices.random, self.options, self.cache)

    @property
    def design(self) -> TermDesign:
        return self._observed.design

    @property
    def curves(self) -> Curves:
        return self.design.source.curves

    @property
    def covariates(self) -> Mapping[Hashable, Axis]:
        return {own.name: own.axis for own in self.design.source.scalars if own.axis}

    @cached_property
    def basis(self) -> Basis:
        """The most restrictive of those along the response."""
        start, stop = self.curves.domain
        plain = Spline.even(start, stop - start, 4)
        bases = [bound.response.basis for bound in self.design.bound if bound.response] or [plain]
        bases.sort(key=lambda basis: -len(getattr(basis, "bridges", ())))
        basis = min(bases, key=lambda basis: (basis.periodic, basis.width, getattr(basis, "degree", 99)))
        # Concurrent and past= terms do not repeat, whatever their basis does.
        return plain if basis.periodic and not self.design.matrix.separable else basis

    def along(self, bound: Bound) -> Array:
        """A term's functions along the response, at a few even points."""
        return bound.response(self.basis.grid(12)) if bound.response else np.ones((1, 1))

    @property
    def rho(self) -> Array:
        return self.record.choices.lams.log_lam + self.design.log_scales

    @property
    def given_rho(self) -> Array:
        """NaN for those that were chosen."""
        return given_rho(self.design, self.options.lam)

    @property
    def follows_spacing(self) -> bool:
        """Whether some default penalty is not the one that a given λ would get."""
        terms, bases = self.design.terms, self.record.choices.bases
        for term in (own for own in terms if own.label not in bases.plates):
            asked = setting("penalty", self.options.penalty, term.options.penalty, term, terms)[term.constant :]
            for given, spec, penalty in zip(asked, bases.basis[term.label], bases.penalty[term.label], strict=True):
                if given is None and penalty != Difference(2) and not isinstance(spec, Fourier):
                    return True
        return False

    def options_after(self, changes: PFFRChanges) -> PFFROptions:
        """The options of a refit. A value of λ goes on multiplying the same penalty."""
        terms, options = self.design.terms, self.options
        for option, value, own in (
            ("basis", changes.get("basis"), [term.label for term in terms if term.options.basis is not None]),
            ("penalty", changes.get("penalty"), [term.label for term in terms if term.options.penalty is not None]),
        ):
            if own and value is not None and not isinstance(value, Mapping):
                warn(f"{some(own)} keeps the formula's {option}. Change it with {option}={{term: value}}.")
        if self.follows_spacing and any(lam_given(terms, changes.get("lam"))):
            options = replace(options, penalty=self.record.choices.bases.penalty)
        if changes.get("errors", "") is None and not options.SCALAR:
            changes = changes | {"errors": options.default_errors(self.source.data.name)}
        return options.changed(changes)

    @property
    def _sums(self) -> tuple[Sums, Sums | None]:
        return add_up(self.plain, self.problem, self.record.criterion, self.options.seed, self.cache)

    @property
    def score(self) -> float:
        """The criterion that λ is judged by, at this fit."""
        (sums, judges), kept = self._sums, self.record.kept
        parts = self.design.parts[:, kept]
        return criterion_at(sums.on(kept), parts, self.record.criterion, self.rho, judges and judges.on(kept))

    @cached_property
    def sigma2(self) -> float:
        solution, family = self.record.solution, self.family
        if family is not None:
            return family.tuned(*self.reweighted.fit_held(family, solution.coef, solution.df.sum())).scale
        if isinstance(self.record.choices.errors, ErrorModel) or self.record.choices.random:
            solution = replace(solution, rss=self.unweighted.rss(solution.coef))
        return solution.sigma2

    @property
    def deviance(self) -> float:
        if self.family is None:
            return self.unweighted.rss(self.record.solution.coef) * float(np.float64(self.sample.scale) ** 2)
        return float(self._misfits[0])

    @property
    def r2(self) -> float:
        """On the response's scale."""
        if self.family is None:
            return self.unweighted.r2(self.record.solution.coef)
        total = self.unweighted.total
        return float(1 - self._misfits[1] / total) if total > 0 else np.nan

    @property
    def _by_folds(self) -> bool:
        return self.record.choices.lams.criterion == "cv" and not self.options.of_format_1

    @cached_property
    def _robust(self) -> Array:
        # A term that the chosen λ has flattened would get the band of a straight line, with no room for a weak bend.
        record, parts, rho, (sums, _) = self.record, self.design.parts, self.rho, self._sums
        solution, kept, chosen = record.solution, record.kept, np.isnan(self.given_rho)
        lower = np.where(chosen, short_of_flat(sums.total.gram[0], parts, rho), rho)
        by_reml = record.choices.lams.criterion == "reml" and not self.options.of_format_1
        uncertain = by_reml or self._by_folds
        lower = lower - _DOUBT_OF_FOLDS * chosen * self._by_folds
        if by_reml:
            scale = self.family.scale if has_link(self.family) else None
            lower = plausible(sums.on(kept).total, parts[:, kept], lower, chosen, scale)
        # An effect between groups keeps some bias. The variance of a fit that is hardly smoothed makes room for that.
        lower = lower - 3 * self.eased
        if (lower < rho).any():
            solution = solve(sums.total, parts, lower, kept)
        taken = self.cache.get("absorbed", absorbed, self.problem, self.options.of_format_1)
        shift = (solution.coef - record.solution.coef) * (uncertain and not np.any(self.eased))
        # Cross-validation seeks out small residuals, so there they count as those of units that were left out.
        found = robust_covariance(self.held_out, sums, solution, lower, taken, self._by_folds) + np.outer(shift, shift)
        if self.least_scale:
            return at_least(found, self.least_scale * solution.inverse, kept & ~parts.any(axis=0))
        return found

    @cached_property
    def least_scale(self) -> float:
        """Where events are few, the residuals cannot show how counts vary, but their family can."""
        return min(self.sigma2, 1) if self.family is not None and self.family.counts else 0.0

    def test(self, place: int, null: str, kind: str = "score") -> Outcome:
        penalty = self.tested.penalty
        if self._by_folds:  # by REML the other terms would follow each unit, and leave nothing to test
            penalty = np.maximum(penalty, np.exp(np.minimum(self.rho, 600)) @ self.design.parts)
        hypothesis = Hypothesis(self.tested, place, null, penalty)
        if has_link(self.family):
            hypothesis = hypothesis.reweighted(self.reweighted, self.family)
        return hypothesis.by_likelihood() if kind == "lrt" else hypothesis.by_scores(self.least_scale)

    def covariance(self, kind: str) -> Array:
        """Of the coefficients."""
        solution, family = self.record.solution, self.family
        if kind == "robust":
            return self._robust
        return (family.scale if family and family.counts else solution.sigma2) * solution.inverse

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        design, sample = self.design, self.sample
        if (deriv.along or deriv.across) and not design.matrix.separable:
            raise ValueError(
                "deriv does not apply to a model with concurrent, past= or ThinPlate terms. Use differentiate on the "
                "prediction."
            )
        random, layout, values = self.data.random, self.curves.layout, design.source.values
        if new is not None:
            layout, values = design.source.of_new(new, random.names if random else ())
        own = new is None and not deriv.across
        inputs = design.inputs if own else design.inputs_of(values, deriv.across, extrapolate)
        lacking = 0 if new is None else int(np.isnan(inputs).any(axis=1).sum())
        if lacking and not any(isinstance(bound, Smooth) for bound in design.bound):  # those have said why
            warn(f"The result is NaN for {plural(lacking, 'curve')} of new with a missing variable.")
        responses = self._responses(layout, deriv, inputs, values)
        if random is not None:
            codes = random.codes if new is None else random.codes_of(new, layout)
            responses = self._in_groups(responses, values, codes, random.covariates(values, deriv.across))
        return (
            replace(responses, chunks=sample if sample.lazy else None)
            if new is None
            else replace(responses, new=values)
        )

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        inputs = np.where(self.plain.response.used[rows, None], self.design.inputs_at(rows), np.nan)
        values, random = self.design.source.values.take(rows), self.data.random
        responses = self._responses(Layout.numbered(len(rows)), deriv, inputs, values)
        if random is None:
            return responses
        return self._in_groups(responses, values, random.codes[rows], random.inputs[rows, : len(random.columns)])

    def altered(self, row: int, covariates: Mapping[Hashable, float]) -> Predicted:
        """One subject with other covariates: numbers on their axes, or the indices of levels."""
        curves = {name: (sample, rows[[row]]) for name, (sample, rows) in self.design.source.values.curves.items()}
        values = Values(1, {name: np.array([float(value)]) for name, value in covariates.items()}, curves)
        inputs = self.design.inputs_of(values, {}, extrapolate=True)
        responses = replace(self._responses(Layout.numbered(1), Derivative(), inputs, values), new=values)
        random = self.data.random
        if random is None:
            return responses
        return self._in_groups(responses, values, random.codes[[row]], random.covariates(values, {}))

    def _in_groups(self, responses: Responses, values: Values, codes: Array, z: Array) -> Responses:
        assert self.groups is not None
        require_degree(self.groups.random.basis, responses.deriv.along)
        return InGroups(
            **vars(responses), groups=self.groups, codes=codes, z=z, by_covariates=lambda: self._noise.of_curves(values)
        )

    def _responses(self, layout: Layout, deriv: Derivative, inputs: Array, values: Values) -> Responses:
        offset = self.data.offset
        return Responses(
            layout,
            deriv,
            self.design.matrix,
            self.basis,
            self.record.coef,
            self.covariance,
            inputs,
            self.covariates,
            self.error_df,
            partial(self._scatter, values),
            link=self.family,
            offset=None if offset is None else partial(offset.at, offset.inputs(values, deriv.across)),
        )

    @property
    def units_of_curves(self) -> tuple[Array, Array | None]:
        return self.data.response.order, self.data.response.clusters

    @property
    def prior_weights(self) -> xr.DataArray:
        curves, weights = self.curves, self.weighted.weights
        if weights is None:
            return super().prior_weights
        whole = np.zeros((curves.layout.size, curves.points.shape[-1]))
        whole[:, slice(None) if curves.columns is None else curves.columns] = weights
        return curves.like_data(whole)

    @property
    def sample(self) -> Sample:
        return self.data.response.sample

    @property
    def weighted(self) -> Sample:
        """The same as the data hold it: `sample` may have been put on a grid."""
        return self.data.weighted

    @cached_property
    def _per_curve(self) -> float:
        """About the degrees of freedom that the smoothest function along the response takes across the curves."""
        df = self.record.solution.df
        return sum(
            np.sqrt(df[span].sum()) if bound.plate else bound.table(df[span])[:, 0].sum()
            for bound, span in zip(self.design.bound, self.design.matrix.spans, strict=True)
        )

    def error_df(self, kind: str) -> tuple[float, float]:
        """Those of the variance's estimate, and the factor by which the standard errors allow for that already."""
        units = self.plain.response.count
        return (max(units - self._per_curve, 2), widening(units - 1)) if kind == "robust" else (np.inf, 1.0)

    @cached_property
    def residual_variance(self) -> tuple[float, Unequal]:
        return residual_variance(self, self._per_curve)

    @cached_property
    def _noise(self) -> ResidualNoise:
        return ResidualNoise.of(self.residuals, self.design.source.values.take(self.some_rows))

    def _scatter(self, values: Values, points: Array, level: Array) -> Array:
        relative = self._noise.of_curves(values) * self._noise.at(points, level)
        return self.residual_variance[0] / typical(self.sample) * relative

    @property
    def without_terms(self) -> PFFROptions | None:
        if self.data.offset is None:
            return None
        offsets = [f"offset({quoted(name)})" for name in self.data.offset.names]
        return replace(self.options, formula=" + ".join(["1", *offsets]), basis=None, penalty=None, lam=None)

    def effect(
        self,
        place: int,
        at: object = None,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: str = "robust",
        size: int | None = None,
    ) -> xr.Dataset:
        """The band of a term. With `size`, on that many even points in each direction."""
        bound, span = self.design.bound[place], self.design.matrix.spans[place]
        effect = Effect.of(bound, self.curves, at, partial(Basis.grid, n=size) if size else None)
        if has_link(self.family):
            attrs = {key: own for key, own in effect.attrs.items() if key != "units"}
            effect = replace(effect, attrs=attrs | {"long_name": f"{attrs['long_name']} ({self.family.link})"})
        whole = everywhere(bound, self.curves) if simultaneous else None
        return effect.band(
            self.record.coef[span], self.covariance(kind)[span, span], level, whole, kind, self.error_df(kind)
        )

    def pointwise_df(self, points: Array) -> Array:
        task = partial(self.problem.regression.pointwise_df, self.record.solution.inverse, points)
        return self.problem.blocks.total(task, self.problem.inputs)

    def observed_and_fitted(self, rows: Array) -> tuple[Block, Array]:
        """Some curves of the response and their fitted values, in the data's units."""
        sample = self.plain.response.sample
        block = sample.block(rows)
        own = self.some(rows, Derivative())
        fitted = own.response(own.values(block.points))
        return Block(block.points, block.values * sample.scale), fitted * sample.scale
