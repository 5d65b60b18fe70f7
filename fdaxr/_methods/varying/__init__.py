"""Varying-smoother models and pointwise degrees of freedom."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import xarray as xr

from ..._curves.checks import brief, some
from ..._curves.curves import cross
from ..._curves.labels import matched, require_array, second
from ..._curves.specs import BasisLike, Spaced
from ..._curves.variables import collect, fetch
from ..automatic import check_lam
from ..fit import announced
from .fit import VaryingSmootherFit
from .line_model import LineModel
from .options import Lam, Method, PredictorLam, VaryingOptions
from .volume_model import VolumeModel

__all__ = ["VaryingSmootherFit", "pointwise_df", "varying_smoother"]


def varying_smoother(
    y: xr.DataArray,
    predictor: xr.DataArray | Hashable,
    dim: Hashable | Sequence[Hashable] = None,
    *,
    method: Method = "2s-pen",
    basis: BasisLike | None = None,
    predictor_basis: BasisLike | None = None,
    penalty: Literal[2] | Spaced | None = None,
    predictor_penalty: Literal[2] | Spaced | None = None,
    lam: Lam = None,
    predictor_lam: PredictorLam = None,
    lam_basis: int | None = None,
    n_components: int | float | None = None,
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> VaryingSmootherFit:
    """Fit yᵢ(s) = f(tᵢ, s) + εᵢ(s), smooth in a predictor t by an amount that varies with the location s.

    The methods are those of Reiss, Huang, Chen and Colcombe (2014).

    Parameters
    ----------
    y
        The responses. NaN means not observed.
    predictor
        One number or date for each curve: a DataArray, or the name of a coordinate.
    dim
        The locations: what the curves run along, or two or three dimensions for images and volumes.
    method
        ``"separate"`` smooths each location alone. The two-step methods then smooth across locations by a penalty
        (``"2s-pen"``), by principal components (``"2s-fpc"``) or both (``"2s-penfpc"``). ``"fpc-scores"`` smooths
        component scores. The tensor products are ``"tp-ols"`` and ``"tp-gls"``, with ``-adapt`` for a λ_t that
        varies with s. Images and volumes take the first two.
    basis, predictor_basis
        Along the locations and along the predictor. By default the knots follow the points, and there are 30 (25 for
        tensor products) and 15 cubic B-splines, or more if the data need them.
    penalty, predictor_penalty
        The second derivative, plain or `Spaced`. By default whichever suits the points better, unless its λ is given.
    lam, predictor_lam
        λ_s and λ_t, where they are not to be chosen as in the paper. Either takes the fit's attribute of that name,
        and `lam` also a pair of both. Where a method has no λ_s, `lam` stands for λ_t.
    lam_basis
        For the ``-adapt`` methods, the number of B-splines in λ_t(s): from 2 to 15, and by default 5.
    n_components
        A count or a fraction of the variance, in place of cross-validation.
    cluster
        For repeated curves, whose they are: the name of a coordinate or dimension, or an array. Each λ, fold, band
        and test then allows for the curves of a cluster being alike.
    seed
        Deals the curves into five folds.

    Returns
    -------
    VaryingSmootherFit
        With `predict` and `band` for the surface, `pointwise_df`, `peak` and `linearity_test`.

    Examples
    --------
    >>> import fdaxr
    >>> weather = fdaxr.datasets.canadian_weather()
    >>> fit = weather.temperature.fda.varying_smoother("latitude", dim="day")
    >>> fit.predict([45, 60], at=[15, 196]).round().values
    array([[ -8.,  19.],
           [-22.,  14.]])
    """
    y = require_array("the data", y)
    if not isinstance(predictor, xr.DataArray):
        if not isinstance(predictor, Hashable):
            raise TypeError(f"predictor must be a DataArray or the name of a coordinate, not {brief(predictor)}.")
        predictor = fetch(collect(y.coords.to_dataset(), "data"), predictor, "predictor")
    check_lam((lam, predictor_lam), predictor_penalty if penalty is None else penalty)
    dims = tuple(dim) if isinstance(dim, tuple | list) else (dim,)
    name = "predictor" if predictor.name is None else predictor.name
    tuning = method, basis, predictor_basis, penalty, predictor_penalty, lam, predictor_lam, n_components, seed
    if len(dims) == 1:
        curves = cross(y, dims[0])
        own = predictor.compute().copy(deep=True).rename(second(name, [curves.dim]))
        return announced(
            VaryingSmootherFit(
                LineModel.estimated(curves, VaryingOptions(own, *tuning, cluster, lam_basis=lam_basis).accepted())
            )
        )
    others = [own for own in y.dims if own not in dims]
    if not 2 <= len(dims) <= 3 or len(dims) + 1 != y.ndim or tuple(others) != predictor.dims:
        raise ValueError(
            f"dim={brief(dims)} must be two or three dimensions of the data, which has {some(y.dims)}, and the "
            "predictor must run along the one that is left. Stack several dimensions of subjects first."
        )
    values = matched(y, predictor, others, "predictor").variable.to_base_variable()
    if name not in y.coords or not y[name].variable.equals(values):
        name = second(name, [*y.coords, *y.dims])
        y = y.assign_coords({name: values})
    return announced(
        VaryingSmootherFit(
            VolumeModel.estimated(
                cross(y, name), VaryingOptions(None, *tuning, cluster, lam_basis=lam_basis).accepted()
            )
        )
    )


def pointwise_df(
    y: xr.DataArray,
    predictor: xr.DataArray | Hashable,
    dim: Hashable | Sequence[Hashable] = None,
    *,
    method: Method = "2s-pen",
    basis: BasisLike | None = None,
    predictor_basis: BasisLike | None = None,
    penalty: Literal[2] | Spaced | None = None,
    predictor_penalty: Literal[2] | Spaced | None = None,
    lam: Lam = None,
    predictor_lam: PredictorLam = None,
    lam_basis: int | None = None,
    n_components: int | float | None = None,
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """How complex the dependence on the predictor is at each location: 2 for a straight line, and more for a bend.

    This is ``varying_smoother(...).pointwise_df()``.

    Parameters
    ----------
    y
        The responses. NaN means not observed.
    predictor
        One number or date for each curve: a DataArray, or the name of a coordinate.
    dim
        The locations: what the curves run along, or two or three dimensions for images and volumes.
    method, basis, predictor_basis, penalty, predictor_penalty, lam, predictor_lam, n_components, cluster, seed
        As for `varying_smoother`.
    lam_basis
        Likewise.

    Returns
    -------
    DataArray
        Over the locations.

    Examples
    --------
    >>> import fdaxr
    >>> fdaxr.datasets.canadian_weather().temperature.fda.pointwise_df("latitude", dim="day").dims
    ('day',)
    """
    return varying_smoother(
        y,
        predictor,
        dim,
        method=method,
        basis=basis,
        predictor_basis=predictor_basis,
        penalty=penalty,
        predictor_penalty=predictor_penalty,
        lam=lam,
        predictor_lam=predictor_lam,
        lam_basis=lam_basis,
        n_components=n_components,
        cluster=cluster,
        seed=seed,
    ).pointwise_df()
