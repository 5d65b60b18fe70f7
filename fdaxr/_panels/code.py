"""The call that reproduces a fit, as Python source. Users' text only ever appears quoted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass

import numpy as np
import xarray as xr


def literal(value: object, name: str) -> str:
    """Source for a value. A DataArray is referred to by `name`."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        return name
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
    return repr(value if value is None or isinstance(value, str | int | float) else str(value))


def call(receiver: str, method: str, positional: Mapping[str, object], options: Mapping[str, object]) -> str:
    arguments = [literal(value, name) for name, value in positional.items()]
    arguments += [f"{name}={literal(value, name)}" for name, value in options.items() if value is not None]
    return f"{receiver}.fda.{method}({', '.join(arguments)})"
