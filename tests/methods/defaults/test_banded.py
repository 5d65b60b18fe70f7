"""The solver for long series, against the dense one and SciPy."""

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, padded, rms, series, with_gaps
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline

import fdaxr
from fdaxr._methods.fit import model_of

RNG = np.random.default_rng(0)
T = np.sort(RNG.random(150)) * 7
Y = grid_curves(np.sin(5 * T) + RNG.normal(0, 0.3, (4, 150)), T)
WEIGHTS = Y.copy(data=RNG.uniform(1, 3, Y.shape))


def long_series(m, cycles):
    t = np.arange(m, dtype=float)
    truth = np.sin(2 * np.pi * cycles * t / m)
    return series(truth + np.random.default_rng(1).normal(0, 0.3, m), t), truth


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {}),
        (Y, {"lam": "gcv", "shared": False}),
        (Y, {"df": 15, "penalty": 1}),
        (with_gaps(Y), {"weights": WEIGHTS, "penalty": fdaxr.Difference(3)}),
        (with_gaps(Y).where(Y.curve > 0), {"lam": "gcv", "penalty": fdaxr.Spaced(2)}),
        (padded(with_gaps(Y)), {"shared": False}),
        (Y.chunk(curve=3), {"lam": 0.01}),
    ],
)
def test_equals_the_dense_solver(y, options, monkeypatch):
    dense = y.fda.smooth("t", basis=40, **options)
    solver = type(model_of(dense).problem.rough)
    monkeypatch.setattr("fdaxr._methods.smooth.defaults.MAX_BASIS", 10)
    banded = y.fda.smooth("t", basis=40, **options)
    assert type(model_of(banded).problem.rough) is not solver
    for name in ("lam", "df", "sigma2"):
        assert_allclose(getattr(banded, name), getattr(dense, name), rtol=5e-4)
    assert_allclose(banded.log_lam().se, dense.log_lam().se, rtol=5e-3)
    for kind in ("total", "bayes", "delta", "conditional"):
        ours, theirs = (fit.band(at=[-1, 1, 3.3], deriv=1, kind=kind, extrapolate=True) for fit in (banded, dense))
        xr.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=1e-4)
    ours, theirs = (fit.band(simultaneous=True) for fit in (banded, dense))
    assert_allclose(ours.upper - ours.estimate, theirs.upper - theirs.estimate, rtol=5e-3)


def test_with_a_knot_at_every_point_it_is_scipys_smoothing_spline():
    y, _ = long_series(3000, 100)
    assert_allclose(y.fda.smooth(basis=3002, lam=5.0).fitted, make_smoothing_spline(y.t, y, lam=5.0)(y.t), atol=1e-8)


def test_a_long_series_gets_thousands_of_functions_and_a_band_that_covers(tmp_path):
    y, truth = long_series(20_000, 800)
    fit = y.fda.smooth()
    band = fit.band()
    assert fit.coef.size > 2000
    assert rms(fit.fitted - truth) < 0.14
    assert 0.93 < np.mean((band.lower < truth) & (truth < band.upper)) < 0.99
    fit.save(tmp_path / "fit.nc")
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").fitted, fit.fitted)
    panel = fit.explore()
    panel.controls["lam"].value *= 10
    assert panel.error is None
    panel.close()


def test_a_stiff_fit_steps_down_from_a_large_default_basis():
    y, _ = long_series(6000, 300)
    assert_allclose(y.fda.smooth(df=4).df, 4)
    assert_allclose(y.fda.smooth(lam=1e20).df, 2, atol=1e-3)
    for options in ({"df": 4}, {"lam": 1e20}):
        with pytest.raises(ValueError, match="for a basis of 3,000 functions"):
            y.fda.smooth(basis=3000, **options)


def test_what_the_banded_solver_cannot_do_is_refused():
    y, _ = long_series(1500, 3)
    with pytest.raises(ValueError, match="limit of 1,000 for adaptive"):
        y.fda.smooth(basis=1200, adaptive=True)
    with pytest.raises(ValueError, match="lam=0 cannot determine"):
        y.fda.smooth(basis=1800, lam=0)
