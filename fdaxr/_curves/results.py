"""What results say of themselves: their attributes, and the four variables of a band."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .axis import Axis
from .checks import some
from .curves import Curves
from .labels import labelled

Attrs = dict[Hashable, object]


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
    attrs: Attrs = dict(data.attrs)
    for axis, order in derivatives:
        if axis.is_time:
            attrs["time_unit"] = "days"
        if order:
            power = "" if order == 1 else str(order).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
            attrs["long_name"] = f"d{power}({attrs.get('long_name', data.name or 'value')})/d({axis.name}){power}"
            units = attrs.pop("units", None)
            if units or axis.unit:
                attrs["units"] = f"{units or 1}/{axis.unit or axis.name}{power}"
            for key in ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range"):
                attrs.pop(key, None)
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
    out = xr.Dataset(
        {name: (part.dims, part.data, dict(estimate.attrs)) for name, part in parts.items()}, estimate.coords
    )
    # NetCDF has no booleans.
    return out.assign_attrs({**estimate.attrs, **{k: int(v) if isinstance(v, bool) else v for k, v in attrs.items()}})
