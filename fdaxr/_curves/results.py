"""What results say of themselves: their attributes, and the four variables of a band."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .attributes import Attrs, keep_grid_mapping, other_quantity, same_quantity
from .axis import Axis
from .checks import some
from .curves import Curves
from .labels import labelled
from .units import per


def axis_attrs(axis: Axis, long_name: str) -> Attrs:
    """For a quantity whose size depends on the unit of the axis."""
    return {"long_name": long_name, **({"time_unit": "days"} if axis.is_time else {})}


def variance_attrs(data: xr.DataArray, long_name: str = "noise variance") -> Attrs:
    units = data.attrs.get("units")
    return {"long_name": long_name, **({"units": f"({units})²"} if units else {})}


def label_noise(curves: Curves, variance: float) -> xr.DataArray:
    """Label a noise variance that was found on the scale of the sample."""
    return labelled(variance * np.float64(curves.sample.scale) ** 2, name="sigma2", attrs=variance_attrs(curves.data))


def label_r2(value: float, long_name: str = "R²") -> xr.DataArray:
    return labelled(value, name="r2", attrs={"long_name": long_name})


def value_attrs(data: xr.DataArray, *derivatives: tuple[Axis, int]) -> Attrs:
    """The input's attributes, with name and units changed to fit any derivatives."""
    attrs = same_quantity(data.attrs)
    for axis, order in derivatives:
        if axis.is_time:
            attrs["time_unit"] = "days"
        if order:
            power = "" if order == 1 else str(order).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
            attrs = other_quantity(attrs, data.name, f"d{power}({{}})/d({axis.name}){power}")
            units = attrs.pop("units", None)
            if units or axis.unit:
                attrs["units"] = per(units, axis.unit or axis.name, power)
    return attrs


def band_dataset(
    estimate: xr.DataArray, se: xr.DataArray, critical: float | xr.DataArray, **attrs: object
) -> xr.Dataset:
    """The four variables of every band. `critical` is a number, or an array over some of the dimensions."""
    half = se.variable * (critical.variable if isinstance(critical, xr.DataArray) else critical)
    parts = {"estimate": estimate.variable, "se": se.variable}
    parts |= {"lower": estimate.variable - half, "upper": estimate.variable + half}
    clashes = [name for name in parts if name in estimate.coords]
    if clashes:
        raise ValueError(f"A band has its own {some(clashes)}. Rename the data's coordinate of that name.")
    names = {"se": "standard error of {}", "lower": "lower limit of {}", "upper": "upper limit of {}"}
    own = {name: other_quantity(estimate.attrs, estimate.name, pattern) for name, pattern in names.items()}
    # Its new name would no longer say what it is.
    own["estimate"] = {**({} if estimate.name is None else {"long_name": str(estimate.name)}), **estimate.attrs}
    variables = {name: xr.Variable(part.dims, part.data, own[name]) for name, part in parts.items()}
    for variable in variables.values():
        keep_grid_mapping(variable, estimate)
    shared = {key: value for key, value in estimate.attrs.items() if key not in ("standard_name", "grid_mapping")}
    # NetCDF has no booleans.
    shared |= {key: int(value) if isinstance(value, bool) else value for key, value in attrs.items()}
    return xr.Dataset(variables, estimate.coords, shared)
