"""Small data, and textbook formulas that share no code with the package."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad_vec
from scipy.interpolate import BSpline

import fdaxr


def grid_curves(values, t, name="y"):
    values = np.atleast_2d(values)
    return xr.DataArray(values, {"curve": np.arange(len(values)), "t": t}, ("curve", "t"), name)


def series(values, t):
    return xr.DataArray(values, {"t": t}, "t", "y")


def waves(n=5, m=40, seed=0, noise=0.3):
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 2, m)
    shapes = np.stack([np.sin(np.pi * t), np.cos(np.pi * t), np.ones(m)])
    return grid_curves(np.sin(3 * t) + rng.normal(0, [1, 0.6, 0.4], (n, 3)) @ shapes + rng.normal(0, noise, (n, m)), t)


def with_gaps(curves, share=0.2, seed=0):
    return curves.where(np.random.default_rng(seed).random(curves.shape) > share)


def padded(curves, dim="t"):
    """Gridded (curve, t) as ragged (curve, visit), with the gaps moved to the end."""
    order = np.argsort(np.isnan(curves.values), axis=1, kind="stable")
    values = np.take_along_axis(curves.values, order, 1)
    dims = (curves.dims[0], "visit")
    coords = {name: part for name, part in curves.coords.items() if dim not in part.dims}
    times = np.where(np.isnan(values), np.nan, curves[dim].values[order])
    return xr.DataArray(values, {**coords, dim: (dims, times)}, dims, curves.name)


def splines(low, high, size, degree=3):
    knots = np.r_[[low] * degree, np.linspace(low, high, size - degree + 1), [high] * degree]
    return BSpline(knots, np.eye(size), degree)


def integrated(basis, deriv, weight=lambda t: 1):
    breaks = np.unique(basis.t)
    return quad_vec(
        lambda t: weight(t) * np.outer(basis(t, deriv), basis(t, deriv)), *breaks[[0, -1]], points=breaks, epsrel=1e-12
    )[0]


def visits(values, t):
    return xr.DataArray(values, {"t": (("curve", "visit"), t)}, ("curve", "visit"), "y")


def rms(errors):
    return float(np.sqrt(np.nanmean(np.asarray(errors) ** 2)))


def warned(kind, call, *arguments, **options):
    """The fit and its finding, which has to be its one warning and to stand in its summary."""
    with pytest.warns(fdaxr.FdaxrWarning) as caught:
        fit = call(*arguments, **options)
    (finding,) = [own for own in fit.check().findings if own.kind == kind]
    assert len(caught) == 1
    assert finding.message in str(caught[0].message)
    assert finding.message in repr(fit)
    assert not fit.check().ok
    return fit, finding
