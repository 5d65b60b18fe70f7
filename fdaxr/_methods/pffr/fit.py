"""The fit that `pffr` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Unpack, cast, get_args

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.labels import Dimension, labelled
from ..._curves.results import label_noise, label_r2
from ..._curves.target import Target
from ..._formulas import find
from ..automatic import lam_attrs
from ..checks.finding import Finding
from ..fit import Fit, Picture, announced
from ..options import owned
from ..summary import Report
from .bootstrap import Bootstrap, Client, bootstrap
from .checks import findings
from .model import PFFRModel
from .options import PFFRChanges
from .random import band_of, variances_of
from .report import constant_table, rows_of, term_table

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["effects", "residuals", "random", "variances"]


class PFFRFit(Fit[PFFRModel]):
    """A regression of curves on curves and covariates, as `fdaxr.pffr` returns it."""

    def refit(self, **changes: Unpack[PFFRChanges]) -> PFFRFit:
        """Fit the same formula again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        basis, penalty, lam, errors, weights, cluster, seed
            As for `fdaxr.pffr`. Those left out stay as they are. A value of `lam` multiplies this fit's penalty.

        Returns
        -------
        PFFRFit
        """
        return announced(PFFRFit(self._model.refitted(self._model.options_after(owned(changes)))))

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
        """The whole variance about the fixed effects, its smooth parts and its noise together: one value."""
        return label_noise(self._model.curves, self._model.sigma2)

    @property
    def r2(self) -> xr.DataArray:
        """The functional R²: one less the residual sum of squares over that about the mean curve. One value.

        It counts the fixed effects alone, without the groups' own curves.
        """
        return label_r2(self._model.unweighted.r2(self._model.record.solution.coef))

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

    def random(self, group: str, *, at: object = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Each group's own curve, which adds to the fixed effects, with a band for its error.

        Parameters
        ----------
        group
            What stands behind a bar in the formula. For ``subject/session`` it is ``"subject"`` or ``"session"``.
        at
            Points of the response.
        level
            The probability that the band holds the group's true curve.
        simultaneous
            Make it hold over the whole domain of each curve at once, rather than point by point.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``, over the response's points and the groups. If the term has
            slopes they run over ``term`` too, and its ``"intercept"`` is at the mean of each number.

        Examples
        --------
        >>> import fdaxr
        >>> data = fdaxr.simulate.mixed(subjects=20)
        >>> data.y.fda.pffr("dose + (1 | subject)", data, dim="t").random("subject").estimate.dims
        ('t', 'subject')
        """
        model, groups = self._model, self._model.groups
        if groups is None:
            raise ValueError("The formula gives no groups curves of their own. Add a term such as (1 | subject).")
        curves, simultaneous = model.curves, checks.flag("simultaneous", simultaneous)
        target = Target.grid(curves, model.basis) if at is None else Target.at(curves.axis, at).covered(model.basis)
        place = groups.sharing.design.find(group)
        return band_of(groups, place, curves, target, model.covariance("robust"), checks.level(level), simultaneous)

    @property
    def variances(self) -> xr.DataArray | None:
        """The variances over ``level`` and the points: the groups', a ``"curve"``'s about those, the ``"noise"``.

        A slope's, such as ``"subject: time"``, is for one unit of its variable. None without a term with a bar.
        """
        model = self._model
        design, random = model.data.random, model.record.choices.random
        if design is None or random is None:
            return None
        return variances_of(random, design, model.curves, Target.grid(model.curves, model.basis))

    def test(self, term: str, *, null: Literal["zero", "linear", "constant"] = "zero") -> xr.Dataset:
        """Test a term, by a score test that holds whatever the correlation within curves and clusters.

        Parameters
        ----------
        term
            As written in the formula, without its options; or ``"intercept"``.
        null
            What the term is under the null hypothesis. A coefficient or surface is linear or constant in each of
            its directions; ``s(z)`` and ``te`` are linear in z, or constant along the response.

        Returns
        -------
        Dataset
            ``statistic``, ``df`` and ``p_value``, one value each.
        """
        place = find(self._model.design.terms, term)
        found = self._model.tested.test(place, checks.choice("null", null, ("zero", "linear", "constant")))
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

    def pointwise_df(self) -> xr.DataArray:
        """The degrees of freedom that the fit spends at each point, as Reiss et al. (2014) define them.

        Returns
        -------
        DataArray
            Over the response's points.
        """
        grid = Target.grid(self._model.curves, self._model.basis)
        values = grid.blank(self._model.pointwise_df(grid.finite))
        return labelled(
            values, grid.dimension, name="pointwise_df", attrs={"long_name": "pointwise degrees of freedom"}
        )

    def plot(self, term: str | None = None, *, kind: Plot = "effects", ax: Onto = None) -> Drawn:
        """Draw the effects with their 95% bands, or the residuals.

        On a surface, lines enclose the regions where the pointwise band excludes zero.

        Parameters
        ----------
        term
            The one to draw. By default all.
        kind
            The ``"effects"``, or the curves of the ``"residuals"`` and their correlation. With a term such as
            ``(1 | subject)``, also the groups' ``"random"`` curves and the levels' ``"variances"``.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        if term in get_args(Plot) and term not in self.terms:  # the other fits take the kind first
            kind, term = cast(Plot, term), None
        if checks.choice("kind", kind, get_args(Plot)) != "effects":
            checks.unused(f"to kind={kind!r}", term=term)
        if kind in ("random", "variances") and self._model.data.random is None:
            raise ValueError(f"kind={kind!r} needs a term such as (1 | subject) in the formula.")
        return self._plot(Picture(kind, term=term), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        tables = [term_table(self._model), constant_table(self._model)] if whole else []
        return Report(rows_of(self._model, whole), [table for table in tables if len(table) > 1])
