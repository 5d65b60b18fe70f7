"""The `.fda` accessor: each method is the plain function, with the array as its first argument."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

from ._curves.folding import fold
from ._methods.flr import flr
from ._methods.fpca import fpca
from ._methods.pffr import pffr
from ._methods.pfr import pfr
from ._methods.smooth import smooth
from ._methods.varying import pointwise_df, varying_smoother

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[xr.DataArray, P], R]) -> Callable[Concatenate[FdaAccessor, P], R]:
    @wraps(function)
    def method(self: FdaAccessor, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._array, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("fda")
class FdaAccessor:
    """Functional data analysis of the curves in this array."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    fold = _method(fold)
    smooth = _method(smooth)
    fpca = _method(fpca)
    flr = _method(flr)
    pffr = _method(pffr)
    pfr = _method(pfr)
    varying_smoother = _method(varying_smoother)
    pointwise_df = _method(pointwise_df)
