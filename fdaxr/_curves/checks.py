"""Checks of scalar options, and the package's limits."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard, TypeVar

import numpy as np
import xarray as xr

T = TypeVar("T")

MAX_BASIS = 1000
MAX_BANDED = 2_000_000  # B-splines, where the banded solver applies
MAX_DEGREE = 10
MAX_COEFFICIENTS = 2000
MAX_LEVELS = 200
MAX_TERMS = 100
MAX_FORMULA_LENGTH = 4000
MAX_FORMULA_DEPTH = 10
MAX_PADDED_CELLS = 100_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000  # unpacked
MAX_TABLE_CELLS = 200_000_000
MAX_TABLE_COLUMNS = 200_000
MAX_SHEET_CELLS = 20_000_000


def brief(value: object) -> str:
    """A short repr for messages."""
    if isinstance(value, np.generic):
        value = str(value) if value.dtype.kind in "mM" else value.item()
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 60
    return shortener.repr(value)


def some(values: Iterable[T], most: int = 5, name: Callable[[T], object] | None = None) -> str:
    """List the first few values, or their names."""
    values = list(values)
    listed = ", ".join(brief(name(value) if name else value) for value in values[:most])
    return listed + (f" and {len(values) - most} more" if len(values) > most else "")


def plural(n: int, noun: str) -> str:
    return f"{n:,} " + (noun if n == 1 else f"{noun[:-1]}ies" if noun.endswith("ty") else f"{noun}s")


def unwrap(value: object) -> Any:
    """A 0-d array, such as another fit's λ, as a plain scalar; anything else as it is."""
    if not isinstance(value, xr.DataArray | np.ndarray) or value.ndim:
        return value
    array = np.asarray(value)
    return array[()] if array.dtype.kind in "mM" else array.item()  # item() would turn nanoseconds into an int


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    value = unwrap(value)
    if not is_whole(value):
        raise TypeError(f"{name} must be a whole number, not {brief(value)}.")
    if not low <= value <= high:
        allowed = f"at least {low}" if value < low else f"at most {high}, which is the limit"
        raise ValueError(f"{name}={value} must be {allowed}.")
    return int(value)


def number(name: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    value = unwrap(value)
    if not is_number(value):
        raise TypeError(f"{name} must be a number, not {brief(value)}.")
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise ValueError(f"{name}={value} must be finite and {'above zero' if positive else 'not negative'}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={brief(value)} is not one of {some(allowed, 12)}.")
    return value


def level(value: object) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise ValueError(f"level={brief(value)} must lie between 0 and 1, such as 0.95.")
    return float(value)


def pair(name: str, value: object) -> tuple[Any, Any]:
    """One value for both, or two."""
    if isinstance(value, xr.DataArray | np.ndarray):
        value = [unwrap(np.asarray(part)) for part in value] if value.ndim else unwrap(value)
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name}={brief(value)} must be one value or a pair.")
    return value[0], value[1]


def unused(reason: str, **options: object) -> None:
    """Refuse options that were given but cannot apply."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}={brief(value)} does not apply {reason}. Leave it out.")


def real_values(name: str, array: xr.DataArray) -> xr.DataArray:
    """The array with a floating dtype, NaN standing for missing."""
    dtype = array.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return array if dtype in (np.float32, np.float64) else array.astype(float)
    import pandas as pd

    values = np.asarray(array.values, dtype=object)
    missing = pd.isna(values)
    wrong = [value for value in values[~missing] if not isinstance(value, Real | np.bool_)]
    if wrong or (isinstance(dtype, np.dtype) and dtype.kind in "cmM"):
        example = brief(wrong[0]) if wrong else f"values of type {dtype}"
        kind = "complex values" if getattr(dtype, "kind", "") == "c" else "text or other values"
        raise TypeError(
            f"{name} must hold real numbers, but holds {kind} such as {example}. "
            "Convert them first; fdaxr.from_long and fdaxr.from_wide read numbers typed as text."
        )
    return array.copy(data=np.where(missing, np.nan, values).astype(float))
