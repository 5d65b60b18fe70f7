import numpy as np
import pytest
import xarray as xr
from helpers import padded, with_gaps
from numpy.testing import assert_allclose

import fdaxr
from benchmarks.studies.inference import curves, serial_noise
from fdaxr._methods.fit import model_of

RNG = np.random.default_rng(0)
T = np.sort(RNG.uniform(0, 3, 60))
Y = curves(np.sin(2 * T) + 0.3 * serial_noise(RNG, T, 8, 0.6), T)


def with_its_matrix(fit, y, weights, **options):
    """The same fit, with the estimated covariance written out."""
    correlation = np.exp(-model_of(fit).record.choices.serial.decay * np.abs(T[:, None] - T))
    precision = np.linalg.inv(correlation / np.sqrt(np.outer(weights, weights)))
    return y.fda.smooth("t", weights=xr.DataArray(precision, {"t": T, "t_2": T}), **options)


@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.parametrize(("gaps", "weights"), [(0, np.ones(60)), (0.15, 1 + T)])
def test_equals_a_fit_with_the_whole_precision_matrix(gaps, weights, banded, monkeypatch):
    y, options = with_gaps(Y, gaps), {"basis": 14, "penalty": 2, "lam": 0.05}
    with monkeypatch.context() as patched:
        patched.setattr("fdaxr._methods.smooth.defaults.MAX_BASIS", 10 if banded else 1000)
        fit = y.fda.smooth("t", errors="ar1", weights=xr.DataArray(weights, {"t": T}), **options)
        bands = {kind: fit.band(kind=kind) for kind in ("bayes", "conditional")}
    dense = with_its_matrix(fit, y, weights, **options)
    for kind, band in bands.items():
        assert_allclose(band.estimate, dense.fitted, atol=1e-8)
        assert_allclose(band.se, dense.band(kind=kind).se, rtol=1e-5)
    assert_allclose(fit.df, dense.df, rtol=1e-6)


def test_the_correlation_maximises_the_textbook_restricted_likelihood():
    from helpers import integrated, splines
    from scipy.optimize import minimize

    basis = splines(T[0], T[-1], 10)
    design, penalty = basis(T), integrated(basis, 2)

    def deviance(logs):
        lam, decay = np.exp(logs)
        correlation = np.exp(-decay * np.abs(T[:, None] - T))
        precision = np.linalg.inv(correlation)
        system, rhs = design.T @ precision @ design + lam * penalty, design.T @ precision @ Y.values.T
        total = np.vdot(Y.values @ precision, Y.values) - np.vdot(rhs, np.linalg.solve(system, rhs))
        return (
            8 * (58 * np.log(total) + np.linalg.slogdet(system @ np.eye(10))[1] - 8 * logs[0])
            + 8 * (np.linalg.slogdet(correlation)[1])
        )

    fit = Y.fda.smooth("t", basis=10, penalty=2, lam="reml", errors="ar1")
    best = np.exp(minimize(deviance, [-2, 2], method="Nelder-Mead").x)
    assert_allclose([fit.lam, model_of(fit).record.choices.serial.decay], best, rtol=0.02)


def test_storage_units_and_files_do_not_matter(tmp_path):
    y = with_gaps(Y, 0.1)
    fit = y.fda.smooth("t", errors="ar1")
    assert "AR(1), with a correlation of 0." in repr(fit)
    fit.save(tmp_path / "fit.nc")
    backwards = padded(y).isel(visit=slice(None, None, -1))
    for other in (
        fdaxr.load(tmp_path / "fit.nc"),
        *(own.fda.smooth("t", errors="ar1") for own in (y.chunk(curve=3), backwards)),
    ):
        assert_allclose(other.band(at=T).se, fit.band().se, rtol=1e-3)
    assert_allclose(y.assign_coords(t=5 + 1e3 * T).fda.smooth("t", errors="ar1").fitted, fit.fitted, atol=1e-6)


def test_ties_adaptive_and_separate_lams():
    tied = Y.assign_coords(t=np.round(T, 1))
    for y, options in ((tied, {}), (Y, {"adaptive": True}), (Y, {"shared": False}), (Y, {"df": 5})):
        assert np.isfinite(y.fda.smooth("t", errors="ar1", **options).band().se).all()
    with pytest.raises(ValueError, match="matrix of weights"):
        Y.fda.smooth("t", errors="ar1", weights=xr.DataArray(np.eye(60), {"t": T, "t_2": T}))
