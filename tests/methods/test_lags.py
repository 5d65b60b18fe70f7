"""An effect of the lag alone: `c(ff(x, past=...))`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import rms
from numpy.testing import assert_allclose

import fdaxr

TERM = "c(ff(rain))"
RESPONSE = np.exp(-np.arange(11) / 2)


def river(days=None):
    rng = np.random.default_rng(0)
    rain = rng.gamma(0.5, 2, (30, 90))
    truth = np.array([np.convolve(row, RESPONSE)[:90] for row in rain]) + 5
    parts = {"rain": rain, "truth": truth, "flow": truth + rng.normal(0, 0.4, truth.shape)}
    days = np.arange(90.0) if days is None else days
    return xr.Dataset({name: (("site", "day"), own) for name, own in parts.items()}, {"day": days})


def test_it_finds_a_response_that_lasts_a_few_steps():
    data = river()
    fit = data.fda.pffr("flow ~ c(ff(rain, past=10))", dim="day")
    effect = fit.effect(TERM)
    assert effect.lag.values.tolist() == list(range(11))
    assert np.abs(effect.estimate - RESPONSE).max() < 0.02
    assert (np.abs(effect.estimate - RESPONSE) < 3 * effect.se).all()


def test_without_a_penalty_it_is_least_squares_on_shifted_copies():
    data = river()
    fit = data.fda.pffr("flow ~ c(ff(rain, past=4, basis=5)) - 1", dim="day", lam=0, errors="independent")
    design = np.column_stack([data.rain.shift(day=lag, fill_value=0).values.ravel() for lag in range(5)])
    assert_allclose(fit.effect(TERM).estimate, np.linalg.lstsq(design, data.flow.values.ravel(), rcond=None)[0])


def test_on_dates_the_lag_is_in_days_and_the_fit_is_saved_and_drawn(tmp_path):
    data = river(pd.date_range("2024-01-01", periods=90, freq="6h"))
    fit = data.fda.pffr("flow ~ c(ff(rain, past='60h'))", dim="day")
    assert_allclose(fit.effect(TERM).estimate.sel(lag=[0, 0.5]), 4 * RESPONSE[[0, 2]], atol=0.08)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fdaxr.load(tmp_path / "fit.nc").predict(data), fit.predict(data))
    assert fit.plot(TERM).get_xlabel() == "lag [day]"
    fit.explore().close()


def test_the_warning_of_a_blurred_surface_names_it():
    data = river()
    with pytest.warns(fdaxr.FdaxrWarning, match=r"write c\(ff\(rain, past=10\)\)"):
        blurred = data.fda.pffr("flow ~ ff(rain, past=10)", dim="day")
    mended = data.fda.pffr("flow ~ c(ff(rain, past=10))", dim="day")
    assert rms(mended.fitted - data.truth) < 0.3 * rms(blurred.fitted - data.truth)


def test_a_window_shorter_than_a_step_is_refused():
    with pytest.raises(ValueError, match="spans 0 steps"):
        river().fda.pffr("flow ~ c(ff(rain, past=0.5))", dim="day")
