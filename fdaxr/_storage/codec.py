"""Values as JSON plus NetCDF variables, and back. Only the types listed here are ever built from a file."""

from __future__ import annotations

import datetime
import json
import re
from collections.abc import Hashable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasMultiIndex

from .._core.arrays import Array
from .._curves.checks import brief
from .._curves.curves import Curves, cross
from .._curves.sample import is_lazy
from .._curves.specs import SPECS
from .._notices import warn
from . import zones

_UNITS = {
    "D": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_CLOCK = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_INDEXES = ("PandasIndex", "NDPointIndex")  # of coordinates that are no dimensions
_INLINE = 16  # numbers: more go into a variable of their own
_SINCE = "microseconds since 1970-01-01"


def _is_cftime(value: object) -> bool:
    return type(value).__module__.startswith("cftime")


def _times(values: Array) -> tuple[Array, dict[str, Any], dict[str, Any]]:
    """In the coarsest unit that loses nothing, since other programs know no nanoseconds."""
    kind, missing = values.dtype.kind, np.isnat(values)
    unit = next((own for own in _UNITS if (values.astype(f"{kind}8[{own}]") == values)[~missing].all()), "ns")
    attrs: dict[str, Any] = {"units": _UNITS[unit]}
    if kind == "M":
        attrs = {"units": f"{_UNITS[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}
    if missing.any():
        attrs["_FillValue"] = np.iinfo("i8").min
    return values.astype(f"{kind}8[{unit}]").astype("i8"), attrs, {"dtype": values.dtype.str, "unit": unit}


class Writer:
    def __init__(self, records: Mapping[str, type]) -> None:
        self._names = {record: name for name, record in records.items()}
        self._written: dict[int, tuple[Array, str]] = {}  # by identity: records share some of their arrays
        self.variables: dict[str, xr.Variable] = {}
        self.coordinates: list[str] = []
        self._taken = {"data", "fitted"}

    def _fresh(self, name: Hashable) -> str:
        """The name itself if NetCDF allows it and it is free, else one like it."""
        stem = re.sub(r"[^\w.-]", "_", str(name))[:100]
        stem = found = stem if stem[:1].isalpha() else f"v{stem}"
        while found in self._taken:
            found = f"{stem}_{len(self._taken)}" if found == stem else found + "_"
        self._taken.add(found)
        return found

    def primary(self, curves: Curves, fitted: Any) -> Any:
        """The response, under names that make sense to a reader without fdaxr."""
        entry = self._array(curves.observed, "", "data")
        self.coordinates = [part["variable"] for part in entry["coords"]]
        stored = self.variables["data"]
        self.variables["fitted"] = xr.Variable(stored.dims, fitted, stored.attrs)
        return {"type": "curves", "array": entry, "dim": self.encode(curves.dim)}

    def _array(self, array: xr.DataArray, prefix: str, name: str) -> dict[str, Any]:
        dims = {dim: self._fresh(f"{prefix}{dim}") for dim in array.dims}
        groups = list(array.xindexes.group_by_index())
        stacked = {own.dim: list(own.index.names) for own, _ in groups if isinstance(own, PandasMultiIndex)}
        # The levels have their dtypes only in the index.
        levels = {
            name: xr.Variable(
                (dim,), array.xindexes[dim].to_pandas_index().get_level_values(name).array, array[name].attrs
            )
            for dim, names in stacked.items()
            for name in names
        }
        others = [
            [type(own).__name__, list(names)]
            for own, names in groups
            if type(own).__name__ in _INDEXES and not set(names) <= set(array.dims)
        ]
        coords = [
            self._variable(key, part, dims, dims[key] if part.dims == (key,) else self._fresh(f"{prefix}{key}"))
            for key, part in {**array.coords.variables, **levels}.items()
            if key not in stacked
        ]
        own = self._variable(array.name, array.variable, dims, name)
        mapping = array.encoding.get("grid_mapping")
        more = {"stacked": stacked, "indexes": others, "encoding": {"grid_mapping": mapping} if mapping else {}}
        return {"type": "array", **own, "coords": coords, **{key: self.encode(part) for key, part in more.items()}}

    def _variable(
        self, name: Hashable, variable: xr.Variable, dims: Mapping[Hashable, str], stored: str
    ) -> dict[str, Any]:
        values, attrs, how = self._stored(variable)
        for key in ("long_name", "units"):
            text = variable.attrs.get(key)
            if isinstance(text, str) and text.isprintable():
                # Readers fail on "days since surgery".
                attrs.setdefault(key, re.sub(r" since (?!\d+-\d).*", "", text) if key == "units" else text)
        self.variables[stored] = xr.Variable([dims[dim] for dim in variable.dims], values, attrs)
        return {
            "name": self.encode(name),
            "dims": self.encode(variable.dims),
            "attrs": self.encode(variable.attrs),
            "variable": stored,
            **how,
        }

    def _stored(self, variable: xr.Variable) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        """The values as NetCDF can hold them, their attributes there, and how to restore them."""
        dtype: Any = variable.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "fiub" and dtype.itemsize <= 8:
            native = np.dtype("i1" if dtype.kind == "b" else "f4" if dtype == np.float16 else dtype.newbyteorder("="))
            return variable.to_base_variable().data.astype(native, copy=False), {}, {"dtype": dtype.str}
        if not isinstance(dtype, np.dtype):
            return self._extension(variable.to_index_variable().to_index())
        values = variable.values
        if dtype.kind in "mM":
            return _times(values)
        if values.size and all(map(_is_cftime, values.flat)):
            import cftime

            first = values.flat[0]
            ticks = np.reshape(cftime.date2num(values.ravel(), _SINCE), values.shape).astype("i8")
            return (
                ticks,
                {"units": _SINCE, "calendar": first.calendar},
                {"calendar": first.calendar, "year_zero": bool(first.has_year_zero)},
            )
        return self._objects(values)

    def _extension(self, index: pd.Index) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        dtype = index.dtype
        if isinstance(dtype, pd.DatetimeTZDtype):
            values, attrs, how = _times(index.tz_convert(None).to_numpy())
            return values, attrs, {**how, "zone": zones.describe(dtype.tz)}
        values, attrs, how = self._objects(np.array(index.astype(object), object))
        if isinstance(dtype, pd.CategoricalDtype):
            return (
                values,
                attrs,
                {**how, "categories": self.encode(list(dtype.categories)), "ordered": bool(dtype.ordered)},
            )
        return values, attrs, {**how, "extension": "interval" if isinstance(dtype, pd.IntervalDtype) else str(dtype)}

    def _objects(self, values: Any) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        if all(isinstance(value, str) and value.isprintable() for value in values.flat):
            return values.astype(str), {}, {"dtype": "U" if values.dtype.kind == "U" else "O"}
        text = np.array([json.dumps(self.encode(value)) for value in values.astype(object).flat])
        return text.reshape(values.shape), {}, {"dtype": "json"}

    def encode(self, value: Any) -> Any:
        if (is_lazy(value) or isinstance(value, np.ndarray | np.generic)) and not isinstance(value, str | xr.DataArray):
            return self._numpy(value)
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple) and len(value) > _INLINE and all(isinstance(item, float) for item in value):
            return {"type": "tuple", "variable": self._values(np.array(value))}
        if isinstance(value, tuple | list | range):
            return {
                "type": "list" if isinstance(value, list) else "tuple",
                "items": [self.encode(item) for item in value],
            }
        if isinstance(value, Mapping):
            return {"type": "dict", "items": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if isinstance(value, Curves):
            return {"type": "curves", "array": self.encode(value.observed), "dim": self.encode(value.dim)}
        if isinstance(value, xr.DataArray):
            name = self._fresh(f"input_{value.name}")
            return self._array(value, f"{name}.", name)
        if type(value) in SPECS.values():
            return {
                "type": type(value).__name__,
                **{field.name: self.encode(getattr(value, field.name)) for field in fields(value)},
            }
        if type(value) in self._names:
            parts = {field.name: self.encode(getattr(value, field.name)) for field in fields(value)}
            return {"type": "record", "name": self._names[type(value)], "fields": parts}
        return self._label(value)

    def _values(self, array: Array) -> str:
        """The name of a variable that holds these numbers."""
        if id(array) not in self._written:
            name = self._fresh("values")
            self.variables[name] = xr.Variable([self._fresh(f"{name}.{k}") for k in range(array.ndim)], array)
            self._written[id(array)] = array, name
        return self._written[id(array)][1]

    def _numpy(self, value: Any) -> Any:
        if is_lazy(value) or (value.dtype.kind == "f" and value.size > _INLINE):
            return {"type": "numpy", "variable": self._values(value)}
        array, scalar = np.asarray(value), isinstance(value, np.generic)
        items = (array.astype("i8") if array.dtype.kind in "mM" else array).ravel().tolist()
        return {
            "type": "numpy",
            "dtype": array.dtype.str,
            "shape": list(array.shape),
            "scalar": scalar,
            "items": [self.encode(item) for item in items],
        }

    def _label(self, value: Any) -> Any:
        if value is pd.NaT or value is pd.NA:
            return None
        if _is_cftime(value):
            return {"type": "cftime", "calendar": value.calendar, "items": [getattr(value, part) for part in _CLOCK]}
        if isinstance(value, datetime.date):
            kind = (
                "timestamp"
                if isinstance(value, pd.Timestamp)
                else "datetime"
                if isinstance(value, datetime.datetime)
                else "date"
            )
            zone = {"zone": zones.describe(value.tz)} if kind == "timestamp" and value.tz else {}  # type: ignore[attr-defined]
            return {"type": kind, "text": value.isoformat(), **zone}
        if isinstance(value, datetime.timedelta):
            return {"type": "timedelta", "text": str(pd.Timedelta(value))}
        if isinstance(value, pd.Interval):
            return {
                "type": "interval",
                "items": [self.encode(part) for part in (value.left, value.right, value.closed)],
            }
        if isinstance(value, pd.Period):
            return {"type": "period", "items": [str(value), value.freqstr]}
        if isinstance(value, bytes):
            return {"type": "bytes", "text": value.hex()}
        if isinstance(value, complex):
            return {"type": "complex", "items": [value.real, value.imag]}
        warn(f"{brief(value)} is of a type that cannot be saved without pickle, and is saved as its text.")
        return str(value)


def _cftime(calendar: str, *clock: int) -> Any:
    import cftime

    sample = cftime.num2date(0, _SINCE, calendar)  # of the class that xarray expects for this calendar
    return type(sample)(*clock)


_FROM_TEXT: dict[str, Any] = {
    "timestamp": pd.Timestamp,
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "timedelta": pd.Timedelta,
    "bytes": bytes.fromhex,
}


def _object_array(items: list[Any], shape: Any) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


class Reader:
    def __init__(self, dataset: xr.Dataset, records: Mapping[str, type]) -> None:
        self._dataset, self._records = dataset, records

    def decode(self, entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        kind = entry["type"]
        if kind == "dict":
            return {self.decode(key): self.decode(item) for key, item in entry["items"]}
        if kind == "curves":
            return cross(self.decode(entry["array"]), self.decode(entry["dim"]), quiet=True)
        if kind == "array":
            return self._array(entry)
        if kind in SPECS:
            return SPECS[kind](**{key: self.decode(part) for key, part in entry.items() if key != "type"})
        if kind in _FROM_TEXT:
            value = _FROM_TEXT[kind](entry["text"])
            return value.tz_convert(zones.restore(entry["zone"])) if "zone" in entry else value
        if kind == "record":
            return self._records[entry["name"]](**{key: self.decode(part) for key, part in entry["fields"].items()})
        if "variable" in entry:
            values = self._dataset.variables[entry["variable"]].values
            return tuple(values.tolist()) if kind == "tuple" else values
        items = [self.decode(item) for item in entry["items"]]
        if kind == "numpy":
            dtype = np.dtype(entry["dtype"])
            array = (
                _object_array(items, entry["shape"])
                if dtype.kind == "O"
                else np.array(items, "i8" if dtype.kind in "mM" else dtype)
            )
            array = array.astype(dtype).reshape(entry["shape"])
            return array[()] if entry["scalar"] else array
        if kind in ("list", "tuple"):
            return items if kind == "list" else tuple(items)
        if kind == "cftime":
            return _cftime(entry["calendar"], *items)
        return {"interval": pd.Interval, "period": pd.Period, "complex": complex}[kind](*items)

    def _variable(self, entry: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        values: Any = self._dataset.variables[entry["variable"]].values
        if "calendar" in entry:
            import cftime

            values = np.reshape(
                cftime.num2date(values.ravel(), _SINCE, entry["calendar"], has_year_zero=entry["year_zero"]),
                values.shape,
            )
        elif entry["dtype"] == "json":
            values = _object_array([self.decode(json.loads(text)) for text in values.flat], values.shape)
        else:
            values = values.astype(f"{np.dtype(entry['dtype']).kind}8[{entry['unit']}]") if "unit" in entry else values
            values = values.astype(entry["dtype"])
        if "extension" in entry:
            values = pd.array(values, dtype=entry["extension"])
        if "zone" in entry:
            values = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zones.restore(entry["zone"]))
        if "categories" in entry:
            values = pd.Categorical(values, self.decode(entry["categories"]), entry["ordered"])
        return self.decode(entry["dims"]), values, self.decode(entry["attrs"])

    def _array(self, entry: Mapping[str, Any]) -> xr.DataArray:
        parts = {self.decode(part["name"]): self._variable(part) for part in entry["coords"]}
        coords = {name: xr.Variable(*part) for name, part in parts.items()}
        array = xr.DataArray(xr.Variable(*self._variable(entry)), coords, name=self.decode(entry["name"]))
        for dim, names in self.decode(entry["stacked"]).items():
            index = pd.MultiIndex.from_arrays([parts[name][1] for name in names], names=names)
            array = array.drop_vars(names).assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
            for name in names:
                array[name].attrs.update(parts[name][2])
        for kind, names in self.decode(entry.get("indexes")) or ():
            if kind in _INDEXES and hasattr(xr.indexes, kind):
                array = array.set_xindex(names, getattr(xr.indexes, kind))
        array.encoding = self.decode(entry.get("encoding")) or {}
        return array
