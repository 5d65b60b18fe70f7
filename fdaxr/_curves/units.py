"""pint's quantities as plain numbers with the attribute `units`. pint itself is never imported."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from .._notices import warn
from .checks import brief


def is_quantity(value: object) -> bool:
    return type(value).__module__.startswith("pint") and hasattr(value, "magnitude")


def _held(variable: xr.Variable) -> Any:
    """Its quantity, if it holds one. Asking for `data` would read a file that is opened lazily."""
    held = variable._data  # noqa: SLF001
    return held if is_quantity(held) else None


def _converted(quantity: Any, units: object, argument: str) -> Any:
    try:
        return quantity.to(units) if isinstance(units, str) and units else quantity
    except (TypeError, ValueError, AttributeError, AssertionError):  # pint's errors derive from these
        raise ValueError(
            f"{argument} is in {quantity.units:~C}, which cannot be converted to {brief(units)}, as the fit has it."
        ) from None


def magnitude(value: object, units: object, argument: str) -> Any:
    """A quantity as numbers in these units; anything else as it is."""
    quantity = _held(value.variable) if isinstance(value, xr.DataArray) else value
    return _converted(quantity, units, argument).magnitude if is_quantity(quantity) else value


def _bare(variable: xr.Variable, units: object, argument: str) -> xr.Variable | None:
    if _held(variable) is None:
        return None
    quantity = _converted(_held(variable), units, argument)
    text = units or f"{quantity.units:~C}"
    return xr.Variable(
        variable.dims, quantity.magnitude, variable.attrs | ({"units": text} if text else {}), variable.encoding
    )


def stripped(array: xr.DataArray, argument: str, units: Mapping[Hashable, object] | None = None) -> xr.DataArray:
    """The array without quantities. `units` has those to convert to: for coordinates by name, for values under None."""
    units = units or {}
    given = {
        name: _bare(own, units.get(name), f"{name!r} of {argument}") for name, own in array.coords.variables.items()
    }
    if coords := {name: own for name, own in given.items() if own is not None}:
        array = array.drop_vars(list(coords)).assign_coords(coords)
    if (values := _bare(array.variable, units.get(None), argument)) is not None:
        array, encoding = xr.DataArray(values, array.coords, name=array.name), array.encoding
        array.encoding = encoding
    for name, wanted in units.items():
        found = (array.attrs if name is None else array[name].attrs if name in array.coords else {}).get("units")
        if isinstance(found, str) and isinstance(wanted, str) and found != wanted:
            warn(
                f"{argument if name is None else f'{name!r} of {argument}'} has the units {brief(found)}, and the fit "
                f"{brief(wanted)}. The numbers are taken as they are; only pint's quantities are converted."
            )
    return array


def per(units: object, divisor: object, power: str) -> str:
    """Division binds to the left, so a compound divisor needs brackets."""
    text = str(divisor).partition(" since ")[0]
    simple = re.fullmatch(r"[^\W\d²³¹⁰⁴-⁹]+|%|°\w?", text)
    return f"{units or 1}/{text if simple else f'({text})'}{power}"
