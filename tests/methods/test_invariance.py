"""What must not matter to any method."""

import pickle

import numpy as np
import pytest
import xarray as xr
from fits import FITS as DEFAULTS
from fits import data
from helpers import padded
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdaxr

# The joint fit's band refits it 20 times, so it gets a small basis. The other cases cover the choice of one.
FITS = DEFAULTS | {"joint flr": lambda d: d.y.fda.flr(d.x, "t", method="likelihood", basis=7)}
pytestmark = [
    pytest.mark.parametrize("name", FITS),
    # The plain pffr gives age a constant effect, which it does not have.
    pytest.mark.filterwarnings("ignore:R² is", "ignore:The local estimate", "ignore:The effect of 'age'"),
    pytest.mark.filterwarnings("ignore:The curves share little shape", "ignore:.* still unlike the mean"),
]
few = settings(max_examples=3)
samples = st.builds(data, gaps=st.sampled_from([0.1, 0]), seed=st.integers(0, 1000))
AT = np.array([0.3, 1.0, 1.6])


def summarised(fit, at=AT):
    band = fit.band(at=at).transpose("curve", "t")
    return band.estimate.values, band.se.values


def assert_same(got, expected):
    assert_allclose(got[0], expected[0], atol=1e-5, rtol=0)
    assert_allclose(got[1], expected[1], rtol=1e-3)


@few
@given(d=samples, seed=st.integers(0, 1000))
def test_the_order_of_dimensions_curves_and_points(name, d, seed):
    rng = np.random.default_rng(seed)
    order = {dim: rng.permutation(size) for dim, size in d.sizes.items()}
    found = summarised(FITS[name](d.isel(order).transpose("t", "s", "curve")))
    assert_same([part[np.argsort(order["curve"])] for part in found], summarised(FITS[name](d)))


@few
@given(
    d=samples,
    axis=st.floats(-6, 6),
    size=st.sampled_from([3, -150, 150, -4]),
    sign=st.sampled_from([-1, 1]),
    origin=st.floats(-100, 100),
)
def test_the_origin_and_unit_of_axis_and_values(name, d, axis, size, sign, origin):
    stretch, factor = 10.0**axis, sign * 10.0**size
    moved = ((d + origin) * factor).assign_coords(t=(d.t + origin) * stretch, s=d.s / stretch, age=d.age * stretch)
    estimate, se = summarised(FITS[name](moved), (AT + origin) * stretch)
    assert_same((estimate / factor - origin, se / abs(factor)), summarised(FITS[name](d)))


@few
@given(d=samples)
def test_padded_or_gridded_storage(name, d):
    assert_same(summarised(FITS[name](xr.Dataset({"y": padded(d.y), "x": d.x}))), summarised(FITS[name](d)))


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_saving_pickling_and_untouched_inputs(name, gaps, tmp_path):
    d = data(gaps=gaps, seed=3)
    before, path = d.copy(deep=True), tmp_path / "fit.nc"
    fit = FITS[name](d)
    fit.save(path)
    xr.testing.assert_identical(d, before)
    expected, summary = fit.band(), fit.summary()
    d["y"][:], d["x"][:] = 0, 0
    for other in (fdaxr.load(path), pickle.loads(pickle.dumps(fit)), fit.refit()):
        xr.testing.assert_allclose(other.band(), expected, rtol=1e-9)
        xr.testing.assert_identical(other.residuals.coords.to_dataset(), before.y.coords.to_dataset())
        assert other.summary() == summary


def test_unsorted_points_keep_their_values(name, tmp_path):
    d = data(gaps=0.1).isel(t=np.random.default_rng(0).permutation(16), s=slice(None, None, -1))
    fit = FITS[name](d)
    fit.save(tmp_path / "fit.nc")
    for own in (fit, fdaxr.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(own.residuals, d.y - fit.fitted, atol=1e-9)
