"""The fit that `fpca` of a Dataset returns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.datasets import by_variable
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import value_attrs
from ..._notices import about
from ..fit import AnyFit, Picture, model_of
from ..fpca import FPCAFit
from ..fpca.labels import mean_on
from ..options import owned
from ..summary import Rows, describe_data, figure, percentages
from .base import Several
from .joint import PARTS, JointModel, Subjects, counts_for

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["components", "mean", "scree", "scores", "subjects"]


class JointFPCA(Several[FPCAFit]):
    """Principal components of several variables together: xᵢⱼ(t) = μⱼ(t) + Σ ρᵢₖ ψₖⱼ(t) for subject i and variable j.

    Each variable's curve is predicted from the subject's values of all.
    """

    def __init__(self, model: JointModel) -> None:
        super().__init__(model.fits)
        self._model = model

    @cached_property
    def _predictors(self) -> Mapping[Hashable, AnyFit]:
        return {name: FPCAFit(self._model.variable(k)) for k, name in enumerate(self._parts)}

    def _new(self, new: object) -> Subjects:
        return self._model.subjects(super()._new(new))

    def refit(self, **options: Any) -> JointFPCA:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        options
            Those of `fpca` of a Dataset. What is left out stays as it is, also in a dict by variable.

        Returns
        -------
        JointFPCA
        """
        model, fits = self._model, dict(self._parts)
        if not options:  # a saved fit keeps its number of components, which today's rule may not choose
            return JointFPCA(model)
        joint: dict[str, Any] = {key: options.pop(key) for key in ("n_components", "weights") if key in options}
        changed = model.options.changed(owned(joint))
        if unknown := [key for key in ("scores", "cluster") if key in options]:
            raise TypeError(f"refit cannot change {checks.some(unknown)} for several variables.")
        if (count := counts_for(changed, len(fits))) != counts_for(model.options, len(fits)) or len(fits) == 1:
            options["n_components"] = count
        for name, own in by_variable(options, fits, PARTS).items():
            with about(name):
                fits[name] = fits[name].refit(**own) if own else fits[name]
        return JointFPCA(JointModel.estimated(fits, changed, None if options else model.record))

    @property
    def n_components(self) -> int:
        """How many components are kept."""
        return self._model.record.count

    @property
    def _index(self) -> Dimension:
        taken = {own for part in self._model.parts for own in (*part.curves.data.dims, *part.curves.data.coords)}
        name = second("component", {*taken, *self._parts})
        return Dimension.of(name, np.arange(1, self.n_components + 1), {"long_name": "component"})

    @property
    def mean(self) -> xr.Dataset:
        """Each variable's mean curve."""
        return xr.Dataset({name: mean_on(model_of(fit), self._grid(name)) for name, fit in self._parts.items()})

    @property
    def components(self) -> xr.Dataset:
        """Each variable's piece ψⱼ of the components, in its own unit. They are orthonormal in Σⱼ weightⱼ ∫ ψⱼ²."""
        found, joint = {}, self._model.joint
        for k, (name, part) in enumerate(zip(self._parts, self._model.parts, strict=True)):
            grid, curves = self._grid(name), part.curves
            values = part.at(joint.functions(k)[:, : self.n_components].T, grid) * curves.sample.scale
            attrs = {**value_attrs(curves.data, (curves.axis, 0)), "long_name": f"eigenfunction of {name}"}
            attrs.pop("standard_name", None)
            found[name] = labelled(values, self._index, grid.dimension, attrs=attrs)
        return xr.Dataset(found)

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variances of the scores, over ``component``."""
        values = self._model.joint.deviations[: self.n_components] ** 2
        return labelled(values, self._index, name="eigenvalues", attrs={"long_name": "eigenvalue"})

    @property
    def explained(self) -> xr.DataArray:
        """The fractions of the total weighted variance, over ``component``."""
        shares = self._model.shares[: self.n_components]
        return labelled(shares, self._index, name="explained", attrs={"long_name": "fraction of variance"})

    @property
    def weights(self) -> dict[Hashable, float]:
        """What multiplies each variable's variance."""
        scales = np.array([own.curves.sample.scale for own in self._model.parts])
        return dict(zip(self._parts, ((self._model.record.sizes / scales) ** 2).tolist(), strict=True))

    @property
    def sigma2(self) -> xr.Dataset:
        """The variance of each variable's noise."""
        return xr.Dataset({name: fit.sigma2 for name, fit in self._parts.items()})

    def transform(self, new: xr.Dataset | None) -> xr.DataArray:
        """The scores of other subjects.

        Parameters
        ----------
        new
            A Dataset with all the variables, seen at any times. One that was not measured is all NaN.

        Returns
        -------
        DataArray
            Over the dimensions that count the curves of `new`, and ``component``.
        """
        subjects = self._new(new)
        values = subjects.scores[:, : self.n_components]
        return subjects.layout.wrap(values, self._index, name="scores", attrs={"long_name": "score"}, last=True)

    @property
    def scores(self) -> xr.DataArray:
        """How much of each component each subject has, over the curves and ``component``."""
        return self.transform(None)

    def plot(self, kind: Plot = "components", *, curves: object = None, ax: Onto = None) -> Drawn:
        """Draw the components, or another side of the fit.

        Parameters
        ----------
        kind
            The first ``"components"`` as changes of each variable's mean; each ``"mean"`` over its data; the
            ``"scree"`` of the variances; the first two ``"scores"``; or some ``"subjects"`` with their bands.
        curves
            Labels of the curves to draw, or a dict of labels by dimension. By default some, evenly spread.
        ax
            The matplotlib axes to draw on, one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        return self._plot(Picture(checks.choice("kind", kind, get_args(Plot)), curves), ax)

    @property
    def _title(self) -> str:
        return f"joint fpca of {', '.join(map(str, self._parts))}"

    def _rows(self) -> Rows:
        model, weights = self._model, self.weights
        rows = [
            (str(name), f"{describe_data(model_of(fit).curves)}; weight {figure(weights[name])}")
            for name, fit in self._parts.items()
        ]
        return [
            *rows,
            ("Components", f"{model.record.count}, {model.record.count_reason}"),
            ("Explained", percentages(model.shares, model.record.count)),
            ("Convergence", "converged" if model.record.converged else "not converged"),
            *(("Note", note) for note in model.record.notes),
        ]


def joint_of(fit: JointFPCA) -> JointModel:
    return fit._model  # noqa: SLF001
