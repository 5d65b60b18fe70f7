"""Penalized smoothing of curves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal

import xarray as xr

from ..._curves.curves import cross
from ..._curves.specs import BasisLike, PenaltyLike
from ..automatic import check_lam
from ..families import FamilyName
from ..fit import announced
from .fit import SmoothFit
from .model import SmoothModel
from .options import Criterion, SmoothOptions

__all__ = ["SmoothFit", "smooth"]


def smooth(
    da: xr.DataArray,
    dim: Hashable = None,
    *,
    family: FamilyName = "gaussian",
    basis: BasisLike | None = None,
    penalty: PenaltyLike | None = None,
    lam: Criterion | float | xr.DataArray = "auto",
    df: float | None = None,
    shared: bool = True,
    adaptive: bool | Sequence[object] = False,
    weights: xr.DataArray | str | None = None,
    errors: Literal["independent", "ar1"] = "independent",
) -> SmoothFit:
    """Smooth each curve by minimising Σ wᵢ (yᵢ − x(tᵢ))² + ∫ λ(t) [Lx(t)]² dt.

    Parameters
    ----------
    da
        The curves, with any number of other dimensions. NaN means not observed. May be backed by Dask.
        For a Dataset, see ``ds.fda.smooth``.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    family
        ``"binomial"`` for 0 and 1, or proportions with their trials as `weights`; ``"poisson"`` or ``"negbin"`` for
        counts; ``"gamma"`` for positive values; ``"t"`` for wild values. The deviance replaces the squares, and but
        for t it is the log-odds or the logarithm that is smooth.
    basis
        A number of cubic B-splines, a `BSpline` or a `Fourier`. By default the knots follow the points, and
        there are as many as the curves need.
    penalty
        The order of the derivative L, a `Difference`, an `Operator` or a `Spaced`. By default the second
        derivative: `Spaced` if that suits uneven points better and λ is not given, and of order 1 if sparse curves
        would swing in their gaps.
    lam
        How to choose λ, or its value in the axis's own units (days for dates). A DataArray gives one for each curve.
        ``"auto"`` is REML, but never takes for noise what the curves share, or the bend of a handful of values.
    df
        Choose λ to give these degrees of freedom instead: to each curve, or on average if λ is shared.
    shared
        One λ and one noise variance for all curves, or one of each for every curve.
    adaptive
        Let λ vary along the curves, as in Cao and Ramsay (2009): True, or the interior knots of log λ(t).
    weights
        Over any of the dimensions, or the name of a coordinate. Over `dim` and ``<dim>_2``, a precision matrix.
    errors
        ``"ar1"`` lets the noise of neighbouring values be correlated, the less the further they are apart. One
        correlation is estimated for all curves, beside λ. The curves come out smoother, and the bands wider.

    Returns
    -------
    SmoothFit
        With `predict` and `band` for the curves and their derivatives.

    Examples
    --------
    >>> import fdaxr
    >>> fit = fdaxr.datasets.growth().height.fda.smooth("age", df=8)
    >>> fit.predict(at=[10, 12, 14], deriv=1).attrs["units"]
    'cm/years'
    """
    check_lam(lam, penalty)
    options = SmoothOptions(basis, penalty, lam, df, shared, adaptive, weights, errors, family).accepted()
    return announced(SmoothFit(SmoothModel.estimated(cross(da, dim), options)))
