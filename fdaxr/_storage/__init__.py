"""Saved fits. docs/saving.md describes the files; each version of the format has a module here."""

from __future__ import annotations

import os
from typing import Any

from .._methods.fit import AnyFit, model_of
from . import format1, format2, netcdf
from .kinds import fit_of

_FORMATS = {1: format1.read, 2: format2.read}
_FAULTS = (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError)


def save(fit: AnyFit, path: str | os.PathLike[str]) -> None:
    netcdf.write(path, lambda: format2.dataset_of(model_of(fit), fit.fitted))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save` wrote, in this release or an earlier one. Nothing in the file is evaluated.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    SmoothFit, FPCAFit, FLRFit, PFFRFit, PFRFit or VaryingSmootherFit
        The fit as it was saved, with its data in memory.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release; the message says which.
    """
    version, dataset = netcdf.read(path, max(_FORMATS))
    try:
        fit = fit_of(_FORMATS[version](dataset))
    except _FAULTS as error:
        raise netcdf.damaged(path, f"{type(error).__name__}: {error}") from None
    if version == 1:
        format1.warn_if_changed(fit, dataset, path)
    return fit
