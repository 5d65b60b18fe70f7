"""Registration: lining up curves whose features come at different times."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from ..._curves.curves import cross
from ..._curves.specs import BasisLike
from ..fit import announced
from .fit import RegisterFit
from .model import RegisterModel
from .options import Kind, RegisterOptions

__all__ = ["RegisterFit", "register"]


def register(
    da: xr.DataArray,
    dim: Hashable = None,
    *,
    kind: Kind = "smooth",
    landmarks: xr.DataArray | str | None = None,
    deriv: int = 0,
    period: object = None,
    basis: BasisLike | None = None,
    lam: float | None = None,
) -> RegisterFit:
    """Line up the peaks and troughs of curves, by stretching or shifting each one's axis.

    Each curve y gets an increasing warp h from the common time to its own, so that the curves y(h(t)) differ only in
    height. The warps average to the identity. Curves are smoothed first, so they may be noisy and have gaps.

    Parameters
    ----------
    da
        The curves; all other dimensions together count them. NaN means not observed.
    dim
        What the curves run along: a dimension, or a 2-D coordinate where each curve has its own points.
    kind
        ``"smooth"`` stretches some parts and squeezes others, and leaves both ends in place unless the curves are
        periodic. ``"shift"`` moves each curve as a whole.
    landmarks
        When each curve passes some events, such as a heel strike: an array over the curves and one more dimension
        for the events in their order, or the name of a coordinate. Each is moved to its mean, and the values of the
        curves play no part.
    deriv
        Align this derivative rather than the curves: 1 for curves that only rise, such as height.
    period
        The length of a cycle, for curves that end where they begin: a number, or a duration such as ``"1 day"``.
        What is moved past one end comes back at the other.
    basis
        Of the warps: a number of cubic B-splines, a `BSpline` or a `Fourier`. A periodic one implies its `period`.
    lam
        The stiffness of the warps, if it is not to be estimated. It has no unit. With ``kind="shift"`` it draws the
        shifts towards zero.

    Returns
    -------
    RegisterFit
        With the `warps`, the `aligned` curves, their `mean`, and the share of the variation that is `timing`.

    Examples
    --------
    >>> import fdaxr
    >>> height = fdaxr.datasets.growth().height
    >>> fit = height.sel(child=height.sex == "female").fda.register("age", deriv=1)
    >>> dict(fit.aligned.sizes)
    {'child': 54, 'age': 31}
    """
    options = RegisterOptions(kind, landmarks, deriv, period, basis, lam).accepted()
    return announced(RegisterFit(RegisterModel.estimated(cross(da, dim).in_memory("register"), options)))
