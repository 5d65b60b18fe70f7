"""The functions that take a DataArray or a Dataset."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar, overload

import xarray as xr

from ._methods import fpca as one_fpca
from ._methods import pffr as one_pffr
from ._methods import pfr as one_pfr
from ._methods import several
from ._methods import smooth as one_smooth

P = ParamSpec("P")
Q = ParamSpec("Q")
R = TypeVar("R", covariant=True)
S = TypeVar("S", covariant=True)


class _Either(Protocol[P, R, Q, S]):
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...

    @overload
    def __call__(self, *args: Q.args, **kwargs: Q.kwargs) -> S: ...


def _either(of_array: Callable[P, R], of_dataset: Callable[Q, S]) -> _Either[P, R, Q, S]:
    @wraps(of_array)
    def call(*args: Any, **kwargs: Any) -> Any:
        return (of_dataset if args and isinstance(args[0], xr.Dataset) else of_array)(*args, **kwargs)

    call.__module__ = __name__  # where pickle finds it
    return call


smooth = _either(one_smooth.smooth, several.smooth)
fpca = _either(one_fpca.fpca, several.fpca)
pffr = _either(one_pffr.pffr, several.pffr)
pfr = _either(one_pfr.pfr, several.pfr)
