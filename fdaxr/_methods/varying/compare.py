"""Varying smoothers side by side, as in Figure 11 of Reiss et al. (2014)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._notices import progress
from .folds import FOLDS, deal
from .model import VaryingModel


def comparison(models: Sequence[VaryingModel], names: Sequence[str], repeats: int, seed: int) -> xr.Dataset:
    first = models[0]
    for other in models[1:]:
        if not (
            other.curves.observed.equals(first.curves.observed) and np.array_equal(other.t, first.t, equal_nan=True)
        ):
            raise ValueError("fits must all be of the same responses and predictor.")
    clusters = next((model.clusters for model in models if model.clusters is not None), None)
    splits = [deal(first.by_location, clusters, seed + 1 + k) for k in range(repeats)]
    work = [(model, folds == fold) for model in models for folds in splits for fold in range(FOLDS)]
    errors = (model.held_out_errors(held) for model, held in progress(work, "Cross-validation"))
    totals = [(np.nansum(own**2), np.count_nonzero(~np.isnan(own))) for own in errors]
    sums, counts = np.reshape(totals, (len(models), repeats, FOLDS, 2)).T
    columns = {
        "r2": ("R²", [model.r2 for model in models]),
        "df": ("mean pointwise df", [np.nanmean(model.record.df) for model in models]),
        "error": ("cross-validated mean squared error", sums.sum(axis=(0, 1)) / counts.sum(axis=(0, 1))),
        "error_se": ("standard error", (sums / counts).std(axis=0, ddof=1).mean(axis=0) / np.sqrt(FOLDS)),
    }
    variables = {name: ("fit", values, {"long_name": text}) for name, (text, values) in columns.items()}
    return xr.Dataset(variables, {"fit": list(names)})
