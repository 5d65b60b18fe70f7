"""Functional principal components of dense, gappy and ragged curves."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from ..._curves.curves import Curves, cross
from ..automatic import check_lam
from ..families import FamilyName
from ..fit import announced
from .fit import FPCAFit
from .model import FPCAModel
from .options import Bandwidth, Count, FPCAOptions, Method, PartBasis, PartPenalty, Scores

__all__ = ["FPCAFit", "fpca"]


def fpca(
    da: xr.DataArray,
    dim: Hashable = None,
    *,
    family: FamilyName = "gaussian",
    n_components: Count = None,
    method: Method = None,
    bandwidth: Bandwidth = None,
    basis: PartBasis = None,
    penalty: PartPenalty = None,
    lam: float | None = None,
    scores: Scores = "conditional",
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> FPCAFit:
    """Write each curve as a mean plus a few orthonormal components, xᵢ(t) = μ(t) + Σ ξᵢₖ φₖ(t), observed with noise.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
        For a Dataset, see ``ds.fda.fpca``.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    family
        For counts, yes-or-no values and wild values, as in `smooth`. The components are then those of latent curves:
        the logarithms or log-odds, but for ``"t"``. It needs ``"likelihood"``, and takes no `cluster`.
    n_components
        A count, a fraction of the variance, or a criterion. By default those that stand above the noise;
        with ``"local"``, 0.99.
    method
        ``"spline"`` smooths the covariance with penalized splines; ``"likelihood"`` fits a penalized low-rank
        model; ``"local"`` is the estimator of Yao, Müller and Wang (2005). By default ``"spline"`` for
        complete curves on one grid, ``"local"`` if a bandwidth is given, and otherwise ``"likelihood"``.
    bandwidth
        For ``"local"``: one value, a (mean, covariance) pair, ``"gcv"`` or ``"cv"`` (the default).
    basis, penalty
        For the other methods, as in `smooth`: one value, or a dict with the keys ``"mean"`` and ``"covariance"``.
        By default each gets its own.
    lam
        The covariance's λ, if it is not to be estimated.
    scores
        By conditional expectation, or by the paper's integral approximation.
    cluster
        For repeated curves, whose they are: the name of a coordinate or dimension, or an array. The fit then has
        components `between` and `within` clusters, and each curve's prediction borrows from the others of its cluster.
        A count or a fraction in `n_components` holds for each of the two.
    seed
        Deals the curves into folds.

    Returns
    -------
    FPCAFit
        With `mean`, `components`, `eigenvalues` and `scores`, and `predict` and `band` for whole curves.

    Examples
    --------
    >>> import fdaxr
    >>> fit = fdaxr.datasets.growth().height.fda.fpca("age", n_components=2)
    >>> fit.explained.round(2).values
    array([0.81, 0.14])
    """
    check_lam(lam, penalty)
    options = FPCAOptions(
        n_components, method, bandwidth, basis, lam, penalty, scores, seed, cluster, family
    ).accepted()
    return announced(FPCAFit(FPCAModel.estimated(cross(da, dim), options)))


def of_curves(curves: Curves, **options: Any) -> FPCAFit:
    check_lam(options.get("lam"), options.get("penalty"))
    return announced(FPCAFit(FPCAModel.estimated(curves, FPCAOptions(**options).accepted())))
