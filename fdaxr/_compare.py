"""`compare`, which both computes and draws, and so stands above the methods and the plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from ._curves import checks
from ._methods.fit import model_of
from ._methods.varying import VaryingSmootherFit
from ._methods.varying.compare import comparison

if TYPE_CHECKING:
    from ._plots import Onto


def compare(
    fits: Mapping[str, VaryingSmootherFit] | Sequence[VaryingSmootherFit],
    *,
    repeats: int = 10,
    seed: int = 0,
    plot: bool = False,
    ax: Onto = None,
) -> xr.Dataset:
    """The `r2`, mean pointwise `df` and cross-validated mean squared `error` of fits to the same data.

    Parameters
    ----------
    fits
        Results of `varying_smoother`: a dict by name, or a list, which is named by method.
    repeats, seed
        Five-fold cross-validation is repeated on this many splits, the same for every fit. All tuning is redone
        within each fold. `error_se` is the standard error over the folds of one split.
    plot, ax
        Also draw the pointwise df, and R² against the error, on two new or given axes.

    Returns
    -------
    Dataset
        Over ``fit``: ``r2``, ``df``, ``error`` and ``error_se``.
    """
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if isinstance(fits, Mapping | Sequence) else []
    if not listed or not all(isinstance(fit, VaryingSmootherFit) for fit in listed):
        raise TypeError("fits must be a list or dict of results of varying_smoother.")
    methods = [fit.method for fit in listed]
    numbered = [method if methods.count(method) == 1 else f"{method} ({i})" for i, method in enumerate(methods)]
    repeats, seed = checks.whole("repeats", repeats, 1, 1000), checks.whole("seed", seed, 0)
    table = comparison(
        [model_of(fit) for fit in listed], list(fits) if isinstance(fits, Mapping) else numbered, repeats, seed
    )
    if checks.flag("plot", plot) or ax is not None:
        from ._plots import draw, varying

        draw.show(varying.comparison(table, [fit.pointwise_df() for fit in listed]), ax)
    return table
