"""The fit that `varying_smoother` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Unpack, get_args

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.attributes import Attrs
from ..._curves.labels import Dimension, labelled
from ..._curves.results import label_r2, variance_attrs
from ..automatic import lam_attrs
from ..checks.finding import Finding
from ..fit import Picture, announced
from ..options import owned
from ..summary import Report
from ..validation import RegressionFit
from .checks import findings
from .model import VaryingModel
from .options import VaryingChanges
from .report import rows_of

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["fits", "data", "surface", "df", "trajectories"]


class VaryingSmootherFit(RegressionFit[VaryingModel]):
    """A smooth dependence on a predictor that varies over locations, as `fdaxr.varying_smoother` returns it."""

    def refit(self, **changes: Unpack[VaryingChanges]) -> VaryingSmootherFit:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        method, basis, predictor_basis, penalty, predictor_penalty, lam, predictor_lam, n_components, cluster, seed
            As for `fdaxr.varying_smoother`. Those left out stay as they are, but another `method` chooses its own
            λs and components. A value of λ multiplies this fit's penalty.
        lam_basis
            Likewise.

        Returns
        -------
        VaryingSmootherFit
        """
        model, choices = self._model, self._model.record.choices
        options = model.options.after(owned(changes), choices.along_t, choices.along_s)
        return announced(VaryingSmootherFit(model.refitted(options)))

    @property
    def method(self) -> str:
        """The estimator that was used, as `varying_smoother` names it."""
        return self._model.options.method

    @property
    def n_components(self) -> int | None:
        """The number of principal components, or None for a method that uses none."""
        return self._model.record.count or None

    @property
    def predictor_lam(self) -> xr.DataArray:
        """The smoothing parameter along the predictor, λ_t.

        It runs over the locations, or for ``"fpc-scores"`` over ``component``. A tensor product has one value, or if
        adaptive five, over ``coefficient``.
        """
        model = self._model
        attrs = lam_attrs(model.curves.axis, model.record.choices.along_t.penalty)
        with np.errstate(over="ignore"):
            values = np.exp(model.record.log_lam_t)
        if model.options.by_location:
            return model.label_locations(values, "lam", attrs)
        numbers = np.arange(len(values))
        if model.options.is_tensor:
            return labelled(values, Dimension.of("coefficient", numbers), name="lam", attrs=attrs).squeeze(drop=True)
        return labelled(values, Dimension.of("component", numbers + 1), name="lam", attrs=attrs)

    @property
    def lam(self) -> xr.DataArray:
        """The smoothing parameter along the locations, λ_s: one value. A method without one gives `predictor_lam`."""
        record, along_s = self._model.record, self._model.record.choices.along_s
        if record.log_lam_s is None:
            return self.predictor_lam
        if along_s is None:
            attrs: Attrs = {"long_name": "smoothing parameter λ, in steps of the grid"}
        else:
            attrs = lam_attrs(self._model.curves.axis, along_s.penalty)
        with np.errstate(over="ignore"):
            return labelled(np.exp(record.log_lam_s), name="lam", attrs=attrs)

    def pointwise_df(self) -> xr.DataArray:
        """How complex the dependence on the predictor is: 2 for a straight line, and more for a clear bend.

        It grows with the evidence for a bend as well as with its shape. `linearity_test` says where one is certain.

        Returns
        -------
        DataArray
            The degrees of freedom, over the locations.
        """
        model = self._model
        return model.label_locations(model.record.df, "pointwise_df", {"long_name": "pointwise degrees of freedom"})

    @property
    def df(self) -> xr.DataArray:
        """The same as `pointwise_df()`, over the locations."""
        return self.pointwise_df()

    def leverage(self) -> xr.DataArray:
        """How far each fitted value moves when its whole curve is raised by 1.

        Returns
        -------
        DataArray
            Over the curves and the locations. Its sum over the curves is the pointwise df.
        """
        return self._model.leverage()

    @property
    def sigma2(self) -> xr.DataArray:
        """The whole variance of the residuals, smooth part and noise together, over the locations."""
        model = self._model
        values = model.noise * np.float64(model.curves.sample.scale) ** 2
        return model.label_locations(values, "sigma2", variance_attrs(model.curves.data))

    @property
    def r2(self) -> xr.DataArray:
        """The functional R²: one less the residual sum of squares over that about the mean curve. One value."""
        return label_r2(self._model.r2)

    def peak(self) -> xr.DataArray:
        """The value of the predictor at which each location is highest.

        Returns
        -------
        DataArray
            Over the locations. Its coordinate ``at_edge`` is True where that is an end of the predictor's range.
        """
        model, axis = self._model, self._model.axis
        where, edge = model.peaks(model.local)
        long_name = f"{axis.attrs.get('long_name', axis.name)} at the peak"
        peak = model.label_locations(where, "peak", {**axis.attrs, "long_name": long_name})
        at_edge = model.label_locations(edge + 0.0, "at_edge", {}) == 1
        return peak.copy(data=axis.decode(peak.values)).assign_coords(at_edge=at_edge.variable)

    def linearity_test(self, *, n: int = 50_000, seed: int = 0) -> xr.Dataset:
        """Test at each location whether the mean is a straight line in the predictor.

        Parameters
        ----------
        n
            Draws from the null distribution of the restricted likelihood ratio. No p-value is below 1 / (n + 1).
        seed
            Of those draws.

        Returns
        -------
        Dataset
            Over the locations: ``statistic``, ``p_value``, and ``p_adjusted`` for the false discovery rate.
        """
        model = self._model
        found = model.tested.linearity(checks.whole("n", n, 1, 10**7), checks.whole("seed", seed, 0))
        names = {
            "statistic": "restricted likelihood ratio",
            "p_value": "p-value",
            "p_adjusted": "p-value, adjusted for the FDR",
        }
        parts = zip(names.items(), found, strict=True)
        return xr.Dataset(
            {name: model.label_locations(part, name, {"long_name": text}) for (name, text), part in parts}
        )

    def plot(self, kind: Plot = "fits", *, locations: object = None, ax: Onto = None) -> Drawn:
        """Draw the fitted curves, coloured by the predictor, or another side of the fit.

        Parameters
        ----------
        kind
            The ``"fits"`` or the ``"data"``, coloured by the predictor; the ``"surface"``; the pointwise ``"df"``;
            or the ``"trajectories"`` of some locations along the predictor, with their peaks. Of a volume, all but
            the last show the middle slice.
        locations
            For ``"trajectories"``: up to six points, or for an image or volume dicts of labels.
        ax
            The matplotlib axes to draw on. By default a new figure.

        Returns
        -------
        Axes
        """
        if checks.choice("kind", kind, get_args(Plot)) != "trajectories":
            checks.unused(f"to kind={kind!r}", locations=locations)
        return self._plot(Picture(kind, locations=locations), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        return Report(rows_of(self._model))
