"""Which attributes of an input are still true of a result, by the CF conventions and NetCDF's."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeVar

import xarray as xr

Attrs = dict[Hashable, object]
Labelled = TypeVar("Labelled", xr.DataArray, xr.Variable)

# Of these very numbers, and of how they were stored. A reader masks whatever a result has outside valid_range.
_OF_THE_NUMBERS = {"valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range", "bounds"}
_OF_THE_NUMBERS |= {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "ancillary_variables"}
_OF_THE_NUMBERS |= {"flag_values", "flag_masks", "flag_meanings"}


def same_quantity(attrs: Mapping[Hashable, object]) -> Attrs:
    """For other values of what the input measures."""
    return {key: value for key, value in attrs.items() if key not in _OF_THE_NUMBERS}


def other_quantity(attrs: Mapping[Hashable, object], name: Hashable, pattern: str) -> Attrs:
    """For what is derived from the input. `pattern` makes its long name of the input's."""
    out = {key: value for key, value in same_quantity(attrs).items() if key not in ("standard_name", "units_metadata")}
    return out | {"long_name": pattern.replace("{}", str(attrs.get("long_name", "value" if name is None else name)), 1)}


def keep_grid_mapping(result: Labelled, source: xr.DataArray) -> Labelled:
    """xarray holds it as an attribute, or in the encoding if it has made a coordinate of it."""
    if "grid_mapping" in source.attrs:
        result.attrs["grid_mapping"] = source.attrs["grid_mapping"]
    elif "grid_mapping" in source.encoding:
        result.encoding = {"grid_mapping": source.encoding["grid_mapping"]}
    return result
