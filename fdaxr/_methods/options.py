"""What the options of all methods share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import xarray as xr

from .._curves import checks

T = TypeVar("T")


def owned(value: T) -> T:
    """An option as a value that the caller can no longer change. Lists become tuples, and 0-d arrays scalars."""
    plain = checks.unwrap(value)
    if isinstance(plain, dict):
        plain = {key: owned(part) for key, part in plain.items()}
    elif isinstance(plain, list | tuple):
        plain = tuple(map(owned, plain))
    elif isinstance(plain, np.generic) and plain.dtype.kind not in "mM":
        plain = plain.item()
    elif isinstance(plain, xr.DataArray | np.ndarray):
        plain = plain.copy()
    return cast(T, plain)


@dataclass(frozen=True, eq=False)
class Options:
    """What the user asked for, in the user's terms. A method's fields are the arguments of its function."""

    FIXED: ClassVar[tuple[str, ...]] = ()  # the fields that are data, which a refit leaves alone

    def check(self) -> None:
        """Refuse what is wrong whatever the data are."""

    def changeable(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name not in self.FIXED}

    def accepted(self) -> Self:
        """The options of a new call: copied, and checked."""
        return self.changed(owned(self.changeable()))

    def changed(self, changes: Mapping[str, Any]) -> Self:
        allowed = self.changeable()
        unknown = [name for name in changes if name not in allowed]
        if unknown:
            raise TypeError(f"refit cannot change {checks.some(unknown)}. Its options are {checks.some(allowed, 12)}.")
        options = replace(self, **changes)
        options.check()
        return options

    def given(self) -> dict[str, object]:
        """Those that a call has to spell out, since they are not the defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        return {
            name: value
            for name, value in self.changeable().items()
            if isinstance(value, xr.DataArray | np.ndarray) or value != defaults[name]
        }


def log_of(name: str, lam: object) -> float | None:
    """The logarithm of one given λ. Zero counts as a λ too small to matter."""
    return None if lam is None else float(np.log(max(checks.number(name, lam), 1e-300)))
