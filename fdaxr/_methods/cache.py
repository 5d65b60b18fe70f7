"""The stages of an estimation, remembered so that a refit need not repeat them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple, cast

import numpy as np
import xarray as xr

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


def _same(a: object, b: object) -> bool:
    if a is b:
        return True
    if type(a) is not type(b) or isinstance(a, xr.DataArray | xr.Dataset):
        return False
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return _same(list(a.items()), list(b.items()))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=a.dtype.kind == "f")
    return bool(a == b)


class Cache:
    """The last result of each stage, with the arguments that gave it. Its names never reach a file.

    Records that hold arrays must compare by identity (``eq=False``), so that a stage is stale whenever one
    before it ran again.
    """

    def __init__(self) -> None:
        self.stages: dict[str, tuple[object, object]] = {}
        self.inner: dict[str, Cache] = {}

    def copy(self) -> Cache:
        """For a refit, which must leave this one as it is."""
        other = Cache()
        other.stages = dict(self.stages)
        other.inner = {name: own.copy() for name, own in self.inner.items()}
        return other

    def get(self, name: str, compute: Callable[[*Arguments], T], *arguments: *Arguments, known: T | None = None) -> T:
        """Run a stage, unless it last ran with the same arguments, or a saved fit has made its result `known`."""
        if name not in self.stages or not _same(self.stages[name][0], arguments):
            self.stages[name] = (arguments, compute(*arguments) if known is None else known)
        return cast(T, self.stages[name][1])

    def nested(self, name: str) -> Cache:
        """The stages of a fit within this one."""
        return self.inner.setdefault(name, Cache())
