"""The fit that `register` returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, Unpack, get_args

import numpy as np
import xarray as xr

from ..._core.joining import mean_of
from ..._curves import checks, specs
from ..._curves.curves import cross
from ..._curves.labels import labelled, require_array
from ..._curves.results import axis_attrs, value_attrs
from ..._curves.target import Target
from ..checks.finding import Finding
from ..fit import Fit, Picture, announced
from ..options import owned
from ..prediction import Derivative, Prediction
from ..smooth.fit import SmoothFit
from ..summary import Report, describe_data, figure
from .checks import findings
from .model import RegisterModel
from .options import RegisterChanges

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["all", "before", "aligned", "warps"]


class RegisterFit(Fit[RegisterModel]):
    """Aligned curves, as `fdaxr.register` returns them.

    `predict` and `band` give the aligned curves at any points of the common time; with `deriv`, each curve's own
    derivative, aligned. Bands take the warps as known.
    """

    def refit(self, **changes: Unpack[RegisterChanges]) -> RegisterFit:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        kind, landmarks, deriv, period, basis, lam
            As for `fdaxr.register`. Those left out stay as they are, but another `kind` starts from its own defaults.

        Returns
        -------
        RegisterFit
        """
        model = self._model
        return announced(RegisterFit(model.refitted(model.options.after(owned(changes)))))

    @property
    def fitted(self) -> xr.DataArray:
        """The smoothed curves before they are aligned, with the dimensions of the input."""
        return SmoothFit(self._model.smooth).fitted

    @property
    def aligned(self) -> xr.DataArray:
        """The smoothed curves in common time, y(h(t)). They are NaN where a warp leads well beyond a curve's values."""
        return self.predict()

    @property
    def mean(self) -> xr.DataArray:
        """The mean of the aligned curves, over the points."""
        curves = self._model.curves
        target = Target.default(curves)
        values = target.blank(mean_of(self._model.predicted(None, Derivative(), False).values(target.finite)))
        attrs = value_attrs(curves.data, (curves.axis, 0))
        return labelled(values * curves.sample.scale, target.dimension, name=curves.data.name, attrs=attrs)

    @property
    def warps(self) -> xr.DataArray:
        """h(t), over the curves and the points: when each curve reaches what the mean reaches at t."""
        return self.warps_of()

    def warps_of(
        self, new: xr.DataArray | None = None, *, at: object = None, landmarks: xr.DataArray | str | None = None
    ) -> xr.DataArray:
        """The warps at any points, of the fit's own curves or of new ones.

        Parameters
        ----------
        new, landmarks
            As for `transform`. By default the fit's own curves.
        at
            One point of the common time, or a list of them. By default the data's grid.

        Returns
        -------
        DataArray
            Points of each curve's own axis; dates if that holds dates, in UTC if it has a zone.
        """
        model, axis = self._model, self._model.curves.axis
        own = model.of_new(new, Derivative(), False, landmarks)
        target = Target.default(model.curves) if at is None else Target.at(axis, at, own.layout).covered(model.basis)
        attrs = {**axis.attrs, "long_name": f"own {axis.attrs.get('long_name', axis.name)}"}
        return own.layout.wrap(
            axis.decode(target.blank(own.warps(target.finite))), target.dimension, name="warps", attrs=attrs
        )

    @property
    def shifts(self) -> xr.DataArray:
        """How late each curve is: the mean of h(t) − t, in the axis's units, or days for dates.

        Smooth warps hold the ends still, so this understates the delay of a peak. ``kind="shift"`` does not.
        """
        basis, curves = self._model.record.basis, self._model.curves
        nodes, weights = basis.quadrature()
        attrs = axis_attrs(curves.axis, "shift") | ({"units": curves.axis.unit} if "units" in curves.axis.attrs else {})
        values = basis.width * self._model.record.coef @ (weights @ basis.unit(nodes))
        return curves.layout.wrap(values, name="shifts", attrs=attrs)

    @property
    def timing(self) -> xr.DataArray:
        """The share of the variation between the curves that alignment removes; with `deriv`, between derivatives."""
        return labelled(self._model.timing, name="timing", attrs={"long_name": "share of the variation that is timing"})

    @property
    def lam(self) -> xr.DataArray | None:
        """The stiffness λ of the warps: one value, or None with landmarks."""
        lam = self._model.lam
        return None if lam is None else labelled(float(lam), name="lam", attrs={"long_name": "stiffness of the warps"})

    def transform(self, new: xr.DataArray, *, landmarks: xr.DataArray | str | None = None) -> xr.DataArray:
        """Align other curves to this fit's mean, each with a warp of its own.

        Parameters
        ----------
        new
            Curves of the same kind, within the fitted domain.
        landmarks
            Theirs, if the fit has landmarks.

        Returns
        -------
        DataArray
            The aligned curves, at the points of `aligned`. `warps_of` gives their warps.
        """
        model = self._model
        own = model.of_new(new, Derivative(), False, landmarks)
        return Prediction(model.curves, own, Target.default(model.curves)).estimate()

    def apply(self, other: xr.DataArray, *, at: object = None) -> xr.DataArray:
        """Align another variable of the same subjects, by the warps that they already have.

        Parameters
        ----------
        other
            Curves along the same axis, at any points, matched by label. They are smoothed first.
        at
            One point of the common time, or a list of them. By default the grid of `other`.

        Returns
        -------
        DataArray
            Over the curves of `other`, and the points.
        """
        model = self._model
        units = {model.curves.dim: model.curves.axis.attrs.get("units")}
        smooth, own = model.applied(
            cross(require_array("other", other, units), model.curves.dim, "other").in_memory("apply")
        )
        curves = smooth.curves
        target = Target.default(curves) if at is None else Target.at(curves.axis, at, own.layout)
        return Prediction(curves, own, target.covered(model.basis)).estimate()

    def plot(self, kind: Plot = "all", *, curves: object = None, ax: Onto = None) -> Drawn:
        """Draw what was aligned, before and after, with its mean; and the warps.

        Parameters
        ----------
        kind
            ``"before"``, ``"aligned"`` or ``"warps"`` for one of the three.
        curves
            Labels of the curves to draw, or a dict of labels by dimension. By default at most 100, evenly spread.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of three
        """
        return self._plot(Picture(checks.choice("kind", kind, get_args(Plot)), curves), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        model, record, options = self._model, self._model.record, self._model.options
        how = "shifts" if options.kind == "shift" else "smooth"
        how += f", around a period of {model.basis.width:.6g}" * model.basis.periodic
        how += "" if record.targets is None else f", by {checks.plural(len(record.targets), 'landmark')}"
        aligned = f"derivative {options.deriv} of the curves" if options.deriv else "the curves"
        rows = [
            ("Data", describe_data(model.curves)),
            ("Aligned", f"{aligned}, smoothed to {np.nanmedian(record.smoothed.solved.df):.3g} df"),
            ("Warps", how),
        ]
        if record.spec is not None:
            rows.append(("Basis", specs.describe_basis(record.spec, record.basis)))
        if model.lam is not None:
            rows.append(("λ", f"{figure(model.lam)}, {'by marginal likelihood' if options.lam is None else 'given'}"))
        return Report([*rows, ("Shifts", figure(self.shifts, 3)), ("Timing", f"{model.timing:.1%} of the variation")])
