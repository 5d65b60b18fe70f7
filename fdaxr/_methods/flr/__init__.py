"""Functional linear regression through the principal components of both curves."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from ..._curves.curves import cross
from ..._curves.labels import require_array
from ..._curves.ragged import curve_coordinate
from ..automatic import check_lam
from ..fit import announced
from ..fpca.options import Bandwidth, Count, Method, PartBasis, PartPenalty, Scores
from .fit import FLRFit
from .model import FLRModel
from .options import FLROptions, Lams

__all__ = ["FLRFit", "flr"]


def flr(
    y: xr.DataArray,
    x: xr.DataArray,
    dim: Hashable = None,
    *,
    x_dim: Hashable = None,
    n_components: Count | tuple[Count, Count] = None,
    method: Method | tuple[Method, Method] = None,
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth] = None,
    cross_bandwidth: Bandwidth = None,
    basis: PartBasis | tuple[PartBasis, PartBasis] = None,
    penalty: PartPenalty | tuple[PartPenalty, PartPenalty] = None,
    lam: Lams = None,
    scores: Scores | tuple[Scores, Scores] = "conditional",
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> FLRFit:
    """Fit E[Y(t) | X] = α(t) + ∫ β(t, s) X(s) ds to curves that may be sparse, as in Yao, Müller and Wang (2005).

    Parameters
    ----------
    y, x
        The response and the predictor. Subjects are matched by label; one who lacks either still informs the other.
    dim, x_dim
        What each runs along. `x_dim` is by default `dim`, or else the one coordinate of `x` that can be meant.
    n_components, method, bandwidth, basis, penalty, lam, scores
        As for `fpca`: one value for both, or an (x, y) pair. Four bandwidths are written
        ``((x_mean, x_covariance), (y_mean, y_covariance))``. X and Y are fitted jointly if both are sparse, or
        with ``method="likelihood"``. Otherwise the default keeps those components of X that help to predict Y, or
        with ``"local"`` goes by AIC.
    cross_bandwidth
        With ``"local"``, that of the cross-covariance: one value, an (x, y) pair, or ``"cv"``. By default those of the
        two covariances.
    cluster
        For repeated curves, whose they are: the name of a coordinate or dimension of `y`, or an array. A cluster's
        curves stay together in the folds and in the jackknife of the bands.
    seed
        As for `fpca`.

    Returns
    -------
    FLRFit
        With the surface `beta`, `r2`, and `predict` and `band` for the responses.

    Examples
    --------
    >>> import fdaxr
    >>> gait = fdaxr.datasets.gait()
    >>> gait.knee.fda.flr(gait.hip, dim="phase").beta.dims
    ('phase', 'phase_2')
    """
    curves, x = cross(y, dim), require_array("x", x)
    if x_dim is None:
        extra = [name for name in x.dims if name not in curves.layout.dims]
        if len(extra) != 1:
            raise ValueError(
                f"x must have the dimensions {curves.layout.dims} of y's subjects and one more, but has {x.dims}."
            )
        x_dim = curve_coordinate(x, extra[0], curves.dim, "x_dim")
    check_lam(lam, penalty)
    tuning = n_components, method, bandwidth, basis, lam, penalty, scores, seed
    options = FLROptions(cross(x, x_dim, "x"), *tuning, cluster, cross_bandwidth)
    return announced(FLRFit(FLRModel.estimated(curves, options.accepted())))
