"""The call that reproduces a fit, as Python source. Users' text only ever appears quoted."""

from __future__ import annotations

import keyword
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Name:
    """Source that stands as it is."""

    text: str


def literal(value: object, name: str) -> str:
    """Source for a value. A DataArray is referred to by `name`."""
    if isinstance(value, Name | xr.DataArray | xr.Dataset):
        return value.text if isinstance(value, Name) else name
    if is_dataclass(value) and not isinstance(value, type):
        first, *rest = fields(value)
        given = [
            f"{f.name}={literal(getattr(value, f.name), name)}" for f in rest if getattr(value, f.name) != f.default
        ]
        return f"fdaxr.{type(value).__name__}({', '.join([literal(getattr(value, first.name), name), *given])})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key, name)}: {literal(part, name)}" for key, part in value.items()) + "}"
    if isinstance(value, tuple | list | np.ndarray):
        return "(" + ", ".join(literal(part, name) for part in value) + ("," if len(value) == 1 else "") + ")"
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, np.timedelta64) or hasattr(value, "total_seconds"):
        import pandas as pd

        return repr(str(pd.Timedelta(value)))
    if isinstance(value, float) and abs(value) >= 1e6 and float(f"{value:g}") == value:
        return f"{value:g}".replace("e+0", "e").replace("e+", "e")
    return repr(value if value is None or isinstance(value, str | int | float) else str(value))


def call(receiver: Name, method: str, positional: Mapping[str, object], options: Mapping[str, object]) -> str:
    arguments = [literal(value, name) for name, value in positional.items()]
    arguments += [f"{name}={literal(value, name)}" for name, value in options.items() if value is not None]
    return f"{receiver.text}.fda.{method}({', '.join(arguments)})"


def _is_plain(name: object) -> bool:
    return isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_")


def _variables() -> Iterator[tuple[str, object]]:
    """Those of the notebook, if this is one."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    yield from ((name, own) for name, own in list(getattr(shell, "user_ns", {}).items()) if _is_plain(name))


def _is_copy(own: object, array: xr.DataArray) -> bool:
    """A fit holds a copy of its data. Lazy data are not read to compare them."""
    if not isinstance(own, xr.DataArray) or (own.dims, own.shape, own.name) != (array.dims, array.shape, array.name):
        return False
    if own.chunks or array.chunks:
        return bool(own.chunks and array.chunks and own.data.name == array.data.name)
    return own.equals(array)


def name_of(array: xr.DataArray, default: str, own_name: bool = False) -> Name:
    """The variable of the notebook that holds this array. Failing that, its `own_name` if so asked, or the default."""
    variables, name = list(_variables()), array.name
    for variable, value in variables:
        if _is_copy(value, array):
            return Name(variable)
    for variable, value in variables:
        if isinstance(value, xr.Dataset) and name in value.data_vars and _is_copy(value[name], array):
            dotted = _is_plain(name) and not hasattr(xr.Dataset, str(name))
            return Name(f"{variable}.{name}" if dotted else f"{variable}[{literal(name, '')}]")
    return Name(
        str(name) if own_name and _is_plain(name) and name not in ("fdaxr", "x", "data", "predictor") else default
    )


def name_of_dataset(arrays: Iterable[tuple[Hashable, xr.DataArray]], default: str) -> Name:
    """The Dataset of the notebook that holds all of these."""
    arrays = list(arrays)
    for variable, value in _variables():
        if isinstance(value, xr.Dataset) and all(
            name in value.variables and value[name].variable.equals(own.variable)
            for name, own in arrays
            if not own.chunks
        ):
            return Name(variable)
    return Name(default)
