"""The methods of a Dataset: several variables at once, and formulas with a left side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from ..._curves.checks import some
from ..._curves.curves import cross
from ..._curves.datasets import Dims, by_variable, curves_in, with_coordinates
from ..._formulas import response_of
from ..._notices import about
from .. import fpca as one_fpca
from .. import pffr as one_pffr
from .. import pfr as one_pfr
from .. import smooth as one_smooth
from ..fpca.options import Bandwidth, Count, Method, PartBasis, PartPenalty
from .joint import PARTS, JointModel, JointOptions, Weights, counts_for, same_curves
from .joint_fit import JointFPCA
from .smooths import SmoothFits

__all__ = ["JointFPCA", "SmoothFits", "fpca", "pffr", "pfr", "smooth"]


def smooth(ds: xr.Dataset, dim: Dims = None, **options: Any) -> SmoothFits:
    """Smooth every variable that runs along `dim`, each with its own basis and λ.

    Parameters
    ----------
    ds
        The variables.
    dim
        What they run along, or a dict of that by variable.
    options
        Those of `smooth` for one variable: one value for all, or a dict by variable.

    Returns
    -------
    SmoothFits
        Its `fitted` and `predict` give Datasets, and ``fits["knee"]`` is the fit of one variable.

    Examples
    --------
    >>> import fdaxr
    >>> list(fdaxr.datasets.gait().fda.smooth("phase", df={"hip": 6, "knee": 9}).predict(deriv=1))
    ['hip', 'knee']
    """
    weights = options.get("weights")
    found = curves_in(with_coordinates(ds, weights.values() if isinstance(weights, Mapping) else [weights]), dim)
    fits = {}
    for name, own in by_variable(options, found).items():
        with about(name):
            fits[name] = one_smooth.smooth(*found[name], **own)
    return SmoothFits(fits)


def fpca(
    ds: xr.Dataset,
    dim: Dims = None,
    *,
    n_components: Count = None,
    weights: Weights = None,
    method: Method | Mapping[Any, Method] = None,
    bandwidth: Bandwidth | Mapping[Any, Bandwidth] = None,
    basis: PartBasis | Mapping[Any, PartBasis] = None,
    penalty: PartPenalty | Mapping[Any, PartPenalty] = None,
    lam: float | Mapping[Any, float | None] | None = None,
    seed: int = 0,
) -> JointFPCA:
    """Principal components of several variables together, with one set of scores for each subject.

    Parameters
    ----------
    ds
        The variables, dense or sparse. They count the same curves, and each may have its own axis and unit.
    dim
        What they run along, or a dict of that by variable.
    n_components
        A count or a fraction of the variance. By default as many as keep what stands above each variable's noise.
        A criterion chooses what is kept of each variable.
    weights
        A number for each variable, which multiplies its variance: a dict, or 1 for none. By default each variable
        is scaled to a total variance of 1, so that units do not matter. A single variable is not scaled.
    method, bandwidth, basis, penalty, lam
        As for `fpca` of one variable: one value for all, or a dict by variable.
    seed
        Deals the curves into folds.

    Returns
    -------
    JointFPCA
        With one `scores` and `eigenvalues`, and with `mean` and `components` as Datasets.

    Examples
    --------
    >>> import fdaxr
    >>> fit = fdaxr.datasets.gait().fda.fpca("phase", n_components=3)
    >>> list(fit.components), fit.scores.shape
    (['hip', 'knee'], (39, 3))
    """
    found, options = curves_in(ds, dim), JointOptions(n_components, weights).accepted()
    options.weights_of(found)
    tuning = {"method": method, "bandwidth": bandwidth, "basis": basis, "penalty": penalty, "lam": lam, "seed": seed}
    sources, fits = {}, {}
    for name, (array, along) in found.items():
        with about(name):
            sources[name] = cross(array, along).in_memory("fpca of a Dataset")
    sources = same_curves(sources)
    for name, own in by_variable(tuning, found, PARTS).items():
        with about(name):
            fits[name] = one_fpca.of_curves(sources[name], n_components=counts_for(options, len(found)), **own)
    return JointFPCA(JointModel.estimated(fits, options))


def _response(ds: xr.Dataset, formula: str) -> xr.DataArray:
    name = response_of(formula)
    names = {str(own): own for own in ds.variables}
    if name not in names:
        raise ValueError(f"The formula's left side is {name!r}, but the variables are {some(ds.data_vars, 12)}.")
    return ds[names[name]]


def pffr(ds: xr.Dataset, formula: str, dim: Hashable = None, **options: Any) -> one_pffr.PFFRFit:
    """Regress one variable's curves on other variables.

    Parameters
    ----------
    ds
        The variables.
    formula
        With a left side, as in ``"knee ~ ff(hip) + sex"``. The terms are those of `fdaxr.pffr`.
    dim
        What the response runs along.
    options
        Those of `fdaxr.pffr`.

    Returns
    -------
    PFFRFit
    """
    ds = with_coordinates(ds, [dim])
    return one_pffr.pffr(_response(ds, formula), formula, ds, dim, **options)


def pfr(ds: xr.Dataset, formula: str, **options: Any) -> one_pfr.PFRFit:
    """Regress a variable with one number for each subject on other variables.

    Parameters
    ----------
    ds
        The variables.
    formula
        With a left side, as in ``"octane ~ lf(spectrum)"``. The terms are those of `fdaxr.pfr`.
    options
        Those of `fdaxr.pfr`.

    Returns
    -------
    PFRFit
    """
    return one_pfr.pfr(_response(ds, formula), formula, ds, **options)
