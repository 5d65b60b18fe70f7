"""A saved fit, made whole again."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._curves.storage import Saved, damaged, read
from .._notices import FdaxrWarning, warn
from . import format1
from .fit import Fit
from .flr import FLRFit
from .fpca import FPCAFit
from .pffr import PFFRFit
from .smooth import SmoothFit
from .steps import Steps
from .varying import build

_KINDS: dict[str, Callable[..., Fit]] = {
    "smooth": SmoothFit,
    "fpca": FPCAFit,
    "flr": FLRFit,
    "pffr": PFFRFit,
    "varying_smoother": build,
}
_FAULTS = (KeyError, TypeError, ValueError, IndexError, AttributeError)


def _rebuild(saved: Saved) -> Fit:
    """The searches are not repeated: their results are in the file, and the rest is in closed form."""
    saved = saved if saved.resolved is None else format1.upgraded(saved, saved.resolved)
    return _KINDS[saved.kind](saved.curves, saved.options, Steps(saved=saved.estimates, legacy=saved.legacy))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save` wrote. Nothing in the file is evaluated.

    Raises
    ------
    ValueError
        If the file is truncated, is not a saved fit, or comes from a newer release; the message says which.
    """
    saved = read(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdaxrWarning)  # they were given at the time, and are in the summary
        try:
            fit = _rebuild(saved)
        except _FAULTS as error:
            raise damaged(path, f"{type(error).__name__}: {error}") from None
    size = np.nanmax(np.abs(saved.fitted), initial=0)
    if not np.allclose(fit.fitted.values, saved.fitted, rtol=0, atol=1e-5 * size, equal_nan=True):
        warn(
            f"The fit in {str(path)!r} no longer gives its saved fitted values: the file was changed, or a result "
            "has been corrected since."
        )
    return fit
