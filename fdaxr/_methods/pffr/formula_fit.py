"""What the fits of `pffr` and `pfr` share: terms, with their effects and tests."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.labels import Dimension, labelled
from ..._curves.results import label_noise, label_r2
from ..._formulas import find
from ..._notices import warn
from ..automatic import lam_attrs
from ..checks.finding import Finding
from ..summary import Report
from ..validation import RegressionFit
from .bootstrap import Bootstrap, Client, bootstrap
from .checks import findings
from .model import PFFRModel
from .report import constant_table, rows_of, term_table

_FEWEST_TESTED = 8  # units. The test goes by the signs of their scores, and fewer have too few patterns of signs


class FormulaFit(RegressionFit[PFFRModel]):
    """A regression with a formula."""

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms, as `effect` and `test` name them."""
        return tuple(term.label for term in self._model.design.terms)

    @property
    def lam(self) -> xr.DataArray:
        """The smoothing parameters λ, over ``penalty``: one for each direction of each term."""
        model, choices = self._model, self._model.record.choices
        attrs = lam_attrs(model.curves.axis)
        if model.follows_spacing:
            attrs["penalty"] = repr(choices.bases.penalty)
        index = Dimension.of("penalty", np.array(model.design.labels, str))
        with np.errstate(over="ignore"):
            return labelled(np.exp(choices.lams.log_lam), index, name="lam", attrs=attrs)

    @property
    def df(self) -> xr.DataArray:
        """The effective degrees of freedom, over ``term``."""
        values = [self._model.record.solution.df[span].sum() for span in self._model.design.matrix.spans]
        index = Dimension.of("term", list(self.terms))
        return labelled(values, index, name="df", attrs={"long_name": "degrees of freedom"})

    @property
    def sigma2(self) -> xr.DataArray:
        """The whole variance about the fixed effects, its smooth parts and its noise together: one value.

        With a link it is Pearson's dispersion, 1 for counts that follow their family; for t, the squared scale.
        """
        return label_noise(self._model.curves, self._model.sigma2)

    @property
    def deviance(self) -> xr.DataArray:
        """Twice the log-likelihood that a perfect fit would gain; for a Gaussian, the residual sum of squares."""
        return labelled(self._model.deviance, name="deviance", attrs={"long_name": "deviance"})

    @property
    def r2(self) -> xr.DataArray:
        """The functional R²: one less the residual sum of squares over that about the mean curve. One value.

        It counts the fixed effects alone, without the groups' own curves.
        """
        return label_r2(self._model.r2)

    def effect(
        self,
        term: str,
        *,
        at: object = None,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: Literal["robust", "bayes"] = "robust",
    ) -> xr.Dataset:
        """A term's coefficient, surface or smooth function, with a confidence band.

        Parameters
        ----------
        term
            As written in the formula, without its options; or ``"intercept"``.
        at
            Points of the response, or a dict of points by the effect's dimensions.
        level
            The probability that the band holds the true value.
        simultaneous
            Make it hold over the term's whole domain at once, rather than point by point.
        kind
            ``"robust"`` holds whatever the correlation within curves and clusters. ``"bayes"`` is the paper's, and
            trusts the model of the errors.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``. They run over the response's points, unless the term is
            in ``c(...)``; and then over the predictor's points, the covariate, or the levels of a category.

        Examples
        --------
        >>> import fdaxr
        >>> fit = fdaxr.datasets.growth().height.fda.pffr("sex", dim="age")
        >>> fit.effect("sex").estimate.dims
        ('age', 'sex')
        """
        model, simultaneous = self._model, checks.flag("simultaneous", simultaneous)
        place = find(model.design.terms, term)
        return model.effect(place, at, checks.level(level), simultaneous, checks.choice("kind", kind, model.BANDS))

    def test(
        self,
        term: str,
        *,
        null: Literal["zero", "linear", "constant"] = "zero",
        kind: Literal["score", "lrt"] = "score",
    ) -> xr.Dataset:
        """Test a term, by default with a score test that holds whatever the correlation within curves and clusters.

        Parameters
        ----------
        term
            As written in the formula, without its options; or ``"intercept"``.
        null
            What the term is under the null hypothesis. A coefficient or surface is linear or constant in each of
            its directions; ``s(z)`` and ``te`` are linear in z, or constant along the response.
        kind
            ``"lrt"`` is the paper's restricted likelihood ratio test. It holds only if all errors are independent
            and normal, also within a curve, so `pffr` must have been told ``errors="independent"``.

        Returns
        -------
        Dataset
            ``statistic``, ``df`` and ``p_value``, one value each. The null distribution of ``"lrt"`` is simulated:
            it has no ``df``, and its least p-value is 1e-4.
        """
        model, place = self._model, find(self._model.design.terms, term)
        if checks.choice("kind", kind, ("score", "lrt")) == "lrt":
            options, grouped = model.options, model.data.response.clusters is not None
            if options.family != "gaussian" or grouped or not (options.SCALAR or options.errors == "independent"):
                raise ValueError(
                    "kind='lrt' needs a Gaussian fit with errors='independent', and without clusters or groups. "
                    "The default test holds without those."
                )
        found = model.test(place, checks.choice("null", null, ("zero", "linear", "constant")), kind)
        response = model.data.response
        if kind == "score" and response.count < _FEWEST_TESTED and found[2] > 0.05:
            warn(
                f"With only {response.count} {'curves' if response.clusters is None else 'clusters'}, the test can "
                "give a p-value above 0.05 however large the effect is. Look at the band of effect() too."
            )
        values = dict(zip(("statistic", "df", "p_value"), found, strict=True))
        return xr.Dataset(values, attrs={"term": self.terms[place], "null": null})

    def bootstrap(self, n: int = 200, *, seed: int = 0, client: Client | None = None) -> Bootstrap:
        """Resample whole curves or clusters, and choose λ again each time.

        The centring, the reconstructed predictors and the covariance of the errors stay the fit's.

        Parameters
        ----------
        n
            The number of replicates.
        seed
            Of the resampling.
        client
            A `dask.distributed.Client`, or another executor, whose workers are to share the refits.

        Returns
        -------
        Bootstrap
            Its `effect` gives the bands.
        """
        return bootstrap(self._model, checks.whole("n", n, 2, 100_000), checks.whole("seed", seed, 0), client)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        tables = [term_table(self._model), constant_table(self._model)] if whole else []
        return Report(rows_of(self._model, whole), [table for table in tables if len(table) > 1])
