"""Saved fits. docs/saving.md describes the files; each version of the format has a module here."""

from __future__ import annotations

import os
from typing import Any

from .._methods.fit import Result
from . import format1, format2, netcdf
from .kinds import fit_of

_FAULTS = (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError)


def save(fit: Result, path: str | os.PathLike[str]) -> None:
    netcdf.write(path, lambda: format2.dataset_of(fit))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save` wrote, in this release or an earlier one. Nothing in the file is evaluated.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    A fit
        Of the kind that was saved, with its data in memory.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release; the message says which.
    """
    version, dataset = netcdf.read(path, format2.VERSION)
    try:
        fit: Any = fit_of(format1.read(dataset)) if version == 1 else format2.read(dataset)
    except _FAULTS as error:
        raise netcdf.damaged(path, f"{type(error).__name__}: {error}") from None
    if version == 1:
        format1.warn_if_changed(fit, dataset, path)
    return fit
