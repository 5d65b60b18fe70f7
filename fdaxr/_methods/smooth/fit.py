"""The fit that `smooth` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

import numpy as np
import xarray as xr

from ..._core.bands import pointwise_critical
from ..._core.families import has_link
from ..._curves import checks, specs
from ..._curves.attributes import other_quantity
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import band_dataset, label_noise, variance_attrs
from ..._curves.target import Target
from ..automatic import lam_attrs
from ..checks.finding import Finding
from ..families import described
from ..fit import Fit, Picture, announced
from ..options import owned
from ..summary import Report, describe_data, figure
from .checks import findings
from .model import SmoothModel
from .options import SmoothChanges
from .tuning import criterion_of

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto


class SmoothFit(Fit[SmoothModel]):
    """Smoothed curves, as `fdaxr.smooth` returns them."""

    def refit(self, **changes: Unpack[SmoothChanges]) -> SmoothFit:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        family, basis, penalty, lam, df, shared, adaptive, weights, errors
            As for `fdaxr.smooth`. Those left out stay as they are, but `lam` and `df` replace each other. A value
            of `lam` multiplies this fit's penalty.

        Returns
        -------
        SmoothFit

        Examples
        --------
        >>> import fdaxr
        >>> fit = fdaxr.datasets.growth().height.fda.smooth("age")
        >>> round(fit.refit(df=6).df.mean().item())
        6
        """
        model = self._model
        return announced(SmoothFit(model.refitted(model.options.after(owned(changes), model.record.resolved))))

    @property
    def coef(self) -> xr.DataArray:
        """The coefficients of the basis functions, over the curves and ``basis``."""
        curves, coef = self._model.curves, self._model.record.solved.coef
        index = Dimension.of(second("basis", curves.layout.names), np.arange(coef.shape[1]))
        data = curves.data
        attrs = other_quantity(data.attrs, data.name, "coefficients of {}")
        if has_link(self._model.family):
            attrs.pop("units", None)
        return curves.layout.wrap(coef * curves.sample.scale, index, name=data.name, attrs=attrs, last=True)

    @property
    def lam(self) -> xr.DataArray:
        """The smoothing parameter λ: one value, one for each curve, or if adaptive its values along the curves."""
        model, record, given = self._model, self._model.record, self._model.options.lam
        attrs = lam_attrs(model.curves.axis, record.resolved.penalty)
        with np.errstate(over="ignore"):
            if record.psi is not None:
                grid = Target.grid(model.curves, model.basis)
                return labelled(np.exp(grid.blank(model.log_lam(grid.finite))), grid.dimension, name="lam", attrs=attrs)
            if not model.options.one_lam:
                return model.curves.layout.wrap(np.exp(record.solved.rho - record.log_scale), name="lam", attrs=attrs)
            value = given if checks.is_number(given) else np.exp(model.log_lams[0])
            return labelled(float(value), name="lam", attrs=attrs)

    @property
    def df(self) -> xr.DataArray:
        """The effective degrees of freedom, over the curves: the trace of each one's hat matrix."""
        values = self._model.record.solved.df.copy()
        return self._model.curves.layout.wrap(values, name="df", attrs={"long_name": "degrees of freedom"})

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the measurement noise: one value, or one for each curve if λ is not shared.

        It is the residual sum of squares over its degrees of freedom. A family has one value: Pearson's dispersion,
        which is 1 for counts that follow it; for t, the squared scale.
        """
        model, curves = self._model, self._model.curves
        if has_link(model.family):
            return labelled(model.dispersion, name="sigma2", attrs={"long_name": "dispersion"})
        if model.options.one_lam or model.family is not None:
            return label_noise(curves, model.noise[0])
        noise = model.noise * np.float64(curves.sample.scale) ** 2
        return curves.layout.wrap(noise, name="sigma2", attrs=variance_attrs(curves.data))

    @property
    def deviance(self) -> xr.DataArray:
        """Over the curves, twice the log-likelihood that a perfect fit would gain; for a Gaussian, the squares."""
        return self._model.curves.layout.wrap(self._model.deviances, name="deviance", attrs={"long_name": "deviance"})

    def log_lam(self, *, at: object = None, level: float = 0.95) -> xr.Dataset:
        """log λ along the curves, with an interval by the delta method.

        Parameters
        ----------
        at
            One point or a list of them. By default the data's grid.
        level
            The probability that the interval holds the true value.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper`` over the points, and over the curves if λ is not shared.
            ``se`` is 0 where λ was given or is at a bound.
        """
        model, curves = self._model, self._model.curves
        target = Target.grid(curves, model.basis) if at is None else Target.at(curves.axis, at).covered(model.basis)
        label = labelled if model.options.one_lam else curves.layout.wrap
        attrs = lam_attrs(curves.axis) | {"long_name": "log λ"}
        estimate = label(target.blank(model.log_lam(target.finite)), target.dimension, attrs=attrs)
        se = label(target.blank(model.log_lam_se(target.finite)), target.dimension, attrs=attrs)
        return band_dataset(estimate, se, pointwise_critical(checks.level(level)), level=level)

    def plot(self, *, curves: object = None, deriv: int = 0, ax: Onto = None) -> Drawn:
        """Draw the data and the fit, with 95% bands for up to six curves, and log λ(t) below an adaptive fit.

        Parameters
        ----------
        curves
            Labels of the curves to draw, or a dict of labels by dimension. By default at most 40, evenly spread.
        deriv
            The order of the derivative to draw.
        ax
            The matplotlib axes to draw on. By default a new figure.

        Returns
        -------
        Axes, or an array of two for an adaptive fit
        """
        return self._plot(Picture(curves=curves, deriv=deriv), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        model, record, lazy = self._model, self._model.record, self._model.curves.sample.lazy
        criterion = criterion_of(record.rule)
        how = f"by {criterion.upper()}" if criterion else "given" if record.rule is None else "to match df"
        how += ", shared" if model.options.one_lam else ", for each curve"
        how += f", adaptive with {record.psi.size} B-splines for log λ(t)" if record.psi else ""
        rows = [
            ("Data", describe_data(model.curves)),
            ("Basis", specs.describe_basis(record.resolved.basis, record.basis)),
            ("Penalty", specs.describe_penalty(record.resolved.penalty)),
        ]
        if model.family is not None:
            rows.append(("Family", described(model.family)))
        if model.options.weights is not None:
            rows.append(("Weights", "given"))
        if (serial := record.choices.serial) is not None:
            step = f"{serial.step:.4g}{' days' if model.curves.axis.is_time else ''}"
            rows.append(("Errors", f"AR(1), with a correlation of {serial.correlation:.2f} at a distance of {step}"))
        if lazy and record.choices.lam is None:
            return Report([*rows, ("λ", how), ("Results", "lazy: they are computed with their chunks")])
        df = record.solved.df
        if lazy:
            df = model.held[1].df if model.family else model.problem.tally.df(model.rho) / model.problem.fitted_curves
        noise = "Dispersion" if has_link(model.family) else "σ²"
        return Report([*rows, ("λ", f"{figure(self.lam)}, {how}"), ("df", figure(df)), (noise, figure(self.sigma2))])
