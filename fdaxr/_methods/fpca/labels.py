"""The functions of an `fpca` with their labels, on the fit's grid or on that of a picture."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..._core.families import has_link
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import axis_attrs, value_attrs, variance_attrs
from ..._curves.target import Target
from ..prediction import on_link
from .model import FPCAModel


def component_index(model: FPCAModel, name: str = "component", count: int | None = None) -> Dimension:
    data = model.curves.data
    numbers = np.arange(1, (model.record.count if count is None else count) + 1)
    return Dimension.of(second(name, {*data.dims, *data.coords}), numbers, {"long_name": "component"})


def mean_on(model: FPCAModel, target: Target) -> xr.DataArray:
    curves = model.curves
    values = model.at(model.record.components.mean[None], target)[0] * curves.sample.scale
    attrs = value_attrs(curves.data, (curves.axis, 0))
    attrs = on_link(attrs, curves.data.name, model.family) if has_link(model.family) else attrs
    return labelled(values, target.dimension, name=curves.data.name, attrs=attrs)


def components_on(model: FPCAModel, target: Target) -> xr.DataArray:
    values = model.at(model.record.components.functions[:, : model.record.count].T, target)
    attrs = axis_attrs(model.curves.axis, "eigenfunction")
    return labelled(values, component_index(model), target.dimension, name="components", attrs=attrs)


def covariance_on(model: FPCAModel, target: Target) -> xr.DataArray:
    curves = model.curves
    factor = model.at(model.record.components.factor.T, target) * curves.sample.scale
    twin = target.renamed(second(curves.dim, {curves.dim, *target.dimension.coords}))
    attrs = variance_attrs(curves.data, "covariance")
    attrs = {"long_name": f"covariance of the {model.family.link}"} if has_link(model.family) else attrs
    return labelled(factor.T @ factor, target.dimension, twin.dimension, name="covariance", attrs=attrs)
