"""The stages of a fit, remembered so that a refit or a loaded file need not repeat them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import xarray as xr

T = TypeVar("T")


def same(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if type(a) is not type(b) or isinstance(a, xr.DataArray | xr.Dataset):
        return False
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, dict):
        return same(list(a.items()), list(b.items()))
    return np.array_equal(a, b, equal_nan=a.dtype.kind == "f") if isinstance(a, np.ndarray) else bool(a == b)


class Steps:
    """Runs each stage unless an earlier fit ran it with the same arguments.

    Records that hold arrays must compare by identity (``eq=False``), so that a stage is stale whenever one
    before it ran again. A fit that is `legacy` goes back to a file of format 1: see `format1`.
    """

    def __init__(
        self, earlier: Steps | None = None, saved: Mapping[str, Mapping[str, Any]] | None = None, legacy: bool = False
    ) -> None:
        self.legacy: bool = legacy or (earlier is not None and earlier.legacy)
        self._earlier: dict[str, Any] = {**earlier._earlier, **earlier._done} if earlier else {}
        self._done: dict[str, tuple[tuple[Any, ...], Any]] = {}
        self._saved = dict(saved or {})
        self._estimates: dict[str, Any] = {}

    def run(self, name: str, compute: Callable[..., T], *arguments: Any) -> T:
        before = self._done.get(name) or self._earlier.pop(name, None)
        if before is None or not same(before[0], arguments):
            before = (arguments, compute(*arguments))
        self._done[name] = before
        return before[1]

    def estimate(self, name: str, record: type[T], compute: Callable[..., T], *arguments: Any) -> T:
        """A stage that searches or iterates. Its result, a dataclass of arrays and scalars, goes into saved files."""
        if name in self._saved:
            self._done[name] = (arguments, record(**self._saved.pop(name)))
        self._estimates[name] = self.run(name, compute, *arguments)
        return self._estimates[name]

    def saved_fields(self, name: str) -> set[str]:
        """What a file holds for a stage that has not run yet."""
        return set(self._saved.get(name, ()))

    def with_estimate(self, name: str, record: Any) -> Steps:
        """Steps that reuse these, but take `record` for the result of one stage."""
        return Steps(self, {name: {field.name: getattr(record, field.name) for field in fields(record)}})

    def nested(self, prefix: str) -> Steps:
        """The stages of a fit within this one."""
        earlier = self._earlier.pop(prefix, None)
        saved = {name[len(prefix) + 1 :]: part for name, part in self._saved.items() if name.startswith(prefix + ".")}
        inner = Steps(earlier[1] if earlier else None, saved, self.legacy)
        self._done[prefix] = ((), inner)
        return inner

    def estimates(self) -> dict[str, dict[str, Any]]:
        out = {}
        inner_fits = {
            name: part for name, (_, part) in {**self._earlier, **self._done}.items() if isinstance(part, Steps)
        }
        for name, record in {**self._estimates, **inner_fits}.items():
            if isinstance(record, Steps):
                out.update({f"{name}.{inner}": part for inner, part in record.estimates().items()})
            else:
                out[name] = {field.name: getattr(record, field.name) for field in fields(record)}
        return out
