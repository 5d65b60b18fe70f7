"""The `.fda` accessor: each method is the plain function, with the data as its first argument."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, Generic, ParamSpec, TypeVar

import xarray as xr

from ._curves.folding import fold
from ._look import explore, plot
from ._methods import several
from ._methods.flr import flr
from ._methods.fpca import fpca
from ._methods.looking import depth, outliers
from ._methods.pffr import pffr
from ._methods.pfr import pfr
from ._methods.register import register
from ._methods.smooth import smooth
from ._methods.varying import pointwise_df, varying_smoother

P = ParamSpec("P")
R = TypeVar("R")


Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class _Accessor(Generic[Data]):
    def __init__(self, data: Data) -> None:
        self._data: Data = data


def _method(function: Callable[Concatenate[Data, P], R]) -> Callable[Concatenate[_Accessor[Data], P], R]:
    @wraps(function)
    def method(self: _Accessor[Data], /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._data, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("fda")
class FdaAccessor(_Accessor[xr.DataArray]):
    """Functional data analysis of the curves in this array."""

    fold = _method(fold)
    plot = _method(plot)
    explore = _method(explore)
    depth = _method(depth)
    outliers = _method(outliers)
    register = _method(register)
    smooth = _method(smooth)
    fpca = _method(fpca)
    flr = _method(flr)
    pffr = _method(pffr)
    pfr = _method(pfr)
    varying_smoother = _method(varying_smoother)
    pointwise_df = _method(pointwise_df)


@xr.register_dataset_accessor("fda")
class DatasetAccessor(_Accessor[xr.Dataset]):
    """Functional data analysis of several variables. For the other methods pick one, as in ``ds["name"].fda``."""

    smooth = _method(several.smooth)
    fpca = _method(several.fpca)
    pffr = _method(several.pffr)
    pfr = _method(several.pfr)
