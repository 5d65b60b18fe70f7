"""The fit that `fpca` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Unpack, get_args

import numpy as np
import xarray as xr

from ..._core.families import has_link
from ..._curves import checks
from ..._curves.labels import Dimension, labelled
from ..._curves.results import axis_attrs, label_noise
from ..automatic import lam_attrs
from ..checks.finding import Finding
from ..fit import Fit, Picture, announced
from ..options import owned
from ..summary import Report, describe_data
from .checks import findings
from .labels import component_index, components_on, covariance_on, mean_on
from .level import Level
from .model import FPCAModel
from .options import FPCAChanges
from .report import rows_of

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["components", "mean", "design", "covariance", "scree", "scores", "subjects", "between", "within"]


class FPCAFit(Fit[FPCAModel]):
    """Principal components of curves, as `fdaxr.fpca` returns them.

    Its functions are given on the data's grid, or on 101 even points if each curve has its own. Under a family with
    a link, the mean, the covariance, the components and the scores are on the scale of that link.
    """

    def refit(self, **changes: Unpack[FPCAChanges]) -> FPCAFit:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        n_components, method, bandwidth, basis, penalty, lam, scores, cluster, seed, family
            As for `fdaxr.fpca`. Those left out stay as they are, but another `method` starts from its own defaults.
            A value of `lam` multiplies this fit's penalty.

        Returns
        -------
        FPCAFit
        """
        model = self._model
        options = model.options.after(owned(changes), model.record.method, model.record.choices.bases)
        return announced(FPCAFit(model.refitted(options)))

    @property
    def n_components(self) -> int:
        """How many components are kept."""
        return self._model.record.count

    @property
    def method(self) -> str:
        """The estimator that was used: ``"spline"``, ``"likelihood"`` or ``"local"``."""
        return self._model.record.method

    @property
    def mean(self) -> xr.DataArray:
        """The mean curve, over the points."""
        return mean_on(self._model, self._model.grid)

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance of the noise-free curves, over the points twice. It holds all components, kept or not."""
        return covariance_on(self._model, self._model.grid)

    @property
    def components(self) -> xr.DataArray:
        """The eigenfunctions φ, over ``component`` and the points.

        They are orthonormal in L² on the axis's scale, and signed so that ∫ φ(u) exp(3u) du > 0, where u runs from
        0 to 1 over the domain. So a level is positive, and a contrast rises.
        """
        return components_on(self._model, self._model.grid)

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variances of the scores, over ``component``."""
        model = self._model
        values = (model.record.components.deviations[: self.n_components] * model.curves.sample.scale) ** 2
        attrs = axis_attrs(model.curves.axis, "eigenvalue")
        return labelled(values, component_index(model), name="eigenvalues", attrs=attrs)

    @property
    def explained(self) -> xr.DataArray:
        """The fractions of the total variance, over ``component``. The total counts those not kept as well."""
        shares, index = self._model.shares[: self.n_components], component_index(self._model)
        return labelled(shares, index, name="explained", attrs={"long_name": "fraction of variance"})

    @property
    def between(self) -> Level | None:
        """How clusters differ: their `components`, `eigenvalues`, `explained` and `scores`. None without `cluster`."""
        return None if self._model.record.split is None else Level(self._model, 0)

    @property
    def within(self) -> Level | None:
        """How the curves of one cluster differ, with the same members as `between`. None without `cluster`."""
        return None if self._model.record.split is None else Level(self._model, 1)

    @property
    def icc(self) -> xr.DataArray | None:
        """The share of the curves' variance, without the noise, that is between clusters. None without `cluster`."""
        if self._model.record.split is None:
            return None
        return labelled(self._model.icc, name="icc", attrs={"long_name": "share of the variance between clusters"})

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the noise: one value. Under a family its dispersion, or for t the squared scale."""
        model = self._model
        if has_link(model.family):
            return labelled(model.family.scale, name="sigma2", attrs={"long_name": "dispersion"})
        return label_noise(
            model.curves, (model.record.choices.estimate.sigma2 if model.family is None else model.family.scale)
        )

    @property
    def deviance(self) -> xr.DataArray:
        """Over the curves, twice the log-likelihood that a perfect fit would gain; for a Gaussian, the squares."""
        return self._model.curves.layout.wrap(self._model.deviances, name="deviance", attrs={"long_name": "deviance"})

    @property
    def bandwidth(self) -> xr.DataArray | None:
        """The bandwidths of the mean and the covariance, over ``smoother``; None unless the method is "local"."""
        if self.method != "local":
            return None
        model, index = self._model, Dimension.of("smoother", ["mean", "covariance"])
        attrs = axis_attrs(model.curves.axis, "bandwidth")
        return labelled(model.record.choices.estimate.tuning, index, name="bandwidth", attrs=attrs)

    @property
    def lam(self) -> xr.DataArray | None:
        """The covariance's smoothing parameter λ: one value, or None for the method "local"."""
        choices = self._model.record.choices
        if choices.bases is None:
            return None
        attrs = lam_attrs(self._model.curves.axis, choices.bases.penalty)
        with np.errstate(over="ignore"):
            return labelled(np.exp(choices.estimate.tuning[1]), name="lam", attrs=attrs)

    @property
    def df(self) -> xr.DataArray | None:
        """The covariance's effective degrees of freedom: one value, or None for the method "local"."""
        if self.method == "local":
            return None
        return labelled(self._model.record.choices.estimate.df, name="df", attrs={"long_name": "degrees of freedom"})

    def transform(self, new: xr.DataArray | None) -> xr.DataArray:
        """The scores of other curves.

        Parameters
        ----------
        new
            Curves seen at any times. Values outside the fitted domain are left out, with a warning.

        Returns
        -------
        DataArray
            Over the dimensions that count the curves of `new`, and ``component``.
        """
        model = self._model
        (layout, sample), attrs = model.subjects(new), axis_attrs(model.curves.axis, "score")
        return layout.wrap(model.scores(sample), component_index(model), name="scores", attrs=attrs, last=True)

    @property
    def scores(self) -> xr.DataArray:
        """How much of each component each curve has, over the curves and ``component``."""
        return self.transform(None)

    @property
    def score_covariance(self) -> xr.DataArray:
        """The covariance of each curve's scores given its values, over the curves, ``component``, ``component_2``."""
        model, index = self._model, component_index(self._model)
        twin, attrs = component_index(model, f"{index.dim}_2"), axis_attrs(model.curves.axis, "covariance of scores")
        values = model.score_covariance()
        return model.curves.layout.wrap(values, index, twin, name="score_covariance", attrs=attrs, last=True)

    def plot(self, kind: Plot = "components", *, curves: object = None, ax: Onto = None) -> Drawn:
        """Draw the components, or another side of the fit.

        Parameters
        ----------
        kind
            ``"components"`` as changes of the mean; the ``"mean"`` over the data; the ``"design"``, which is the
            pairs of times seen together; the ``"covariance"``; the ``"scree"`` of the variances; the first two
            ``"scores"``; or some ``"subjects"`` with their bands. With `cluster`, also the components ``"between"``
            and ``"within"`` clusters.
        curves
            Labels of the curves to draw, or a dict of labels by dimension. By default some, evenly spread.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        if kind in ("between", "within") and self._model.record.split is None:
            raise ValueError(f"kind={kind!r} needs a fit with cluster.")
        return self._plot(Picture(checks.choice("kind", kind, get_args(Plot)), curves), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        return Report([("Data", describe_data(self._model.curves)), *rows_of(self._model)])
