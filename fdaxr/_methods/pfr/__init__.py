"""Penalized regression of one number on curves: `pffr` with one point, and every term constant."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..._curves.checks import brief, some
from ..._curves.curves import Curves, cross
from ..._curves.labels import require_array, second
from ..._curves.variables import Variable, is_missing
from ..automatic import check_lam
from ..families import FamilyName
from ..fit import announced
from ..pffr.inputs import named_by
from ..pffr.options import Bases, Lam, Penalties
from .fit import PFRFit
from .model import PFRModel, PFROptions

__all__ = ["PFRFit", "pfr"]


def _as_numbers(y: xr.DataArray) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """Text or categories as 0 and 1, with the two levels."""
    categories = getattr(y.dtype, "categories", None)
    if categories is None and y.dtype.kind not in "OUSb":
        return y, ()
    values = np.asarray(y.values, object).ravel()
    present = pd.unique(values[~is_missing(values)]).tolist()
    levels = sorted(present, key=str) if categories is None else [own for own in categories if own in present]
    if len(levels) != 2:
        raise ValueError(
            f"A response that is not a number must have two levels, and {brief(y.name)} has {len(levels)}: "
            f"{some(levels)}. If these are numbers typed as text, convert them."
        )
    numbers = np.where(is_missing(values), np.nan, pd.Index(levels, dtype=object).get_indexer(values))
    return xr.DataArray(numbers.reshape(y.shape), y.coords, y.dims, y.name, y.attrs), tuple(levels)


def _beside(curves: Curves, variables: Iterable[Variable]) -> Curves:
    """The responses in the chunks of a lazy predictor, so that its features can stay with them."""
    for own in variables:
        if isinstance(own, Curves) and own.data.chunks and not curves.sample.lazy and own.layout.size > 1:
            chunks = {dim: max(own.data.chunksizes[dim]) for dim in own.layout.dims}
            return cross(curves.observed.chunk(chunks), curves.dim)
    return curves


def pfr(
    y: xr.DataArray,
    formula: str,
    data: object = None,
    *,
    family: FamilyName | None = None,
    basis: Bases = None,
    penalty: Penalties = None,
    lam: Lam = None,
    weights: xr.DataArray | str | None = None,
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> PFRFit:
    """Regress one number for each subject on curves and covariates.

    Parameters
    ----------
    y
        The response. All its dimensions together count the subjects. Text or categories must have two levels, and
        the second counts as 1. For a Dataset and a formula with a left side, see ``ds.fda.pfr``.
    formula
        The right-hand side. ``lf(x)`` is ∫ x(s) β(s) ds, with the options `basis`, `penalty`, `denoise` and `dim`; the
        curves may be dense, gappy or sparse. Numbers, categories, ``w:v``, ``w*v``, ``s(z)``, ``te(z1, z2)`` and
        ``offset(x)`` are as in `pffr`.
    data
        A Dataset, a dict of DataArrays or a DataFrame with the variables. The coordinates of `y` can be named too.
    family
        As for `pffr`. By default ``"binomial"`` for a response with two levels that are not numbers, and otherwise
        ``"gaussian"``.
    basis, penalty
        One value for every term that has one direction, or a dict by term.
    lam
        ``"reml"``, ``"gcv"`` or ``"cv"``; one number; another fit's `lam`; or a dict by term. By default REML,
        which with `cluster` gives way to cross-validation if that predicts whole clusters better.
    weights
        Of the subjects, or the name of a variable. For a binomial, the numbers of trials.
    cluster
        Groups responses that come from one subject: an array, or the name of a variable or dimension.
    seed
        Deals the subjects into folds.

    Returns
    -------
    PFRFit
        With each term's `effect` and `test`, and `predict`, `band` and `cross_validate` for the responses.

    Examples
    --------
    >>> import fdaxr
    >>> gait = fdaxr.datasets.gait()
    >>> gait.knee.max("phase").fda.pfr("lf(hip)", gait).effect("lf(hip)").estimate.dims
    ('phase',)
    """
    check_lam(lam, penalty)
    numbers, levels = _as_numbers(require_array("the response", y))
    if levels and family not in (None, "binomial"):
        raise ValueError(f"The response has the levels {some(levels)}, which family={brief(family)} cannot take.")
    point = second("response", [*y.dims, *y.coords])
    curves = cross(numbers.expand_dims({point: [0.0]}, -1), point)
    variables, groups, weights, cluster = named_by(formula, data, curves, weights, cluster, scalar=True)
    curves = _beside(curves, variables.values())
    name = family or ("binomial" if levels else "gaussian")
    options = PFROptions(formula, variables, basis, penalty, lam, "independent", weights, cluster, seed, groups, name)
    return announced(PFRFit(PFRModel.estimated(curves, replace(options, levels=levels).accepted())))
