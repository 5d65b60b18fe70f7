from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, padded, waves, with_gaps
from numpy.testing import assert_allclose

import fdaxr  # noqa: F401
from benchmarks.studies import odd


def by_all_pairs(values):
    shares = np.full(values.shape, np.nan)
    for (row, column), value in np.ndenumerate(values):
        pairs = list(combinations(values[~np.isnan(values[:, column]), column], 2))
        if pairs and not np.isnan(value):
            shares[row, column] = np.mean([min(pair) <= value <= max(pair) for pair in pairs])
    return np.nanmean(shares, axis=1)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("digits", [0, 9])
def test_depth_is_the_count_over_all_pairs(digits, gaps):
    curves = with_gaps(waves(9, 12).round(digits), gaps)
    assert_allclose(curves.fda.depth("t"), by_all_pairs(curves.values))
    assert_allclose(padded(curves).fda.depth("t"), by_all_pairs(curves.values))


def test_depth_knows_only_ranks_and_keeps_its_labels():
    curves = waves(12, 10).assign_coords(site=("curve", list("abc") * 4))
    found = np.exp(curves).isel(curve=slice(None, None, -1)).T.fda.depth("t")
    xr.testing.assert_allclose(found.sortby("curve"), curves.fda.depth("t"))
    assert found.site.dims == ("curve",)


def test_curves_that_share_no_points_are_joined_first():
    times = np.sort(np.random.default_rng(0).random((5, 40)))
    times[:, [0, -1]] = 0, 1
    lines = xr.DataArray(times + np.arange(5)[:, None], {"t": (("curve", "visit"), times)}, ("curve", "visit"))
    assert_allclose(lines.fda.depth("t"), [0.4, 0.7, 0.8, 0.7, 0.4])


@pytest.mark.parametrize("clean", odd.CLEAN)
def test_few_clean_curves_are_flagged(clean):
    assert np.mean([odd.flags(clean, None, seed, 400)[1] for seed in range(6)]) <= 0.02


@pytest.mark.parametrize("planted", odd.PLANTED)
def test_planted_curves_get_the_flag_of_their_kind(planted):
    found, false = np.mean([odd.flags("rough", planted, seed) for seed in range(6)], axis=0)
    assert found >= 0.9
    assert false <= 0.02


@pytest.mark.parametrize("planted", ["level ± 6", "trend"])
def test_so_do_those_among_curves_that_vary_by_factors(planted):
    assert np.mean([odd.flags("lognormal, σ = 0.5", planted, seed)[0] for seed in range(6)]) >= 0.9


def test_their_origin_is_found_whatever_their_units_and_sign():
    rng = np.random.default_rng(0)
    curves = grid_curves(np.exp(rng.normal(size=(60, 1)) + 0.1 * rng.normal(size=(60, 30)).cumsum(axis=1)), range(30))
    curves[0] /= 1000
    found, turned = curves.fda.outliers("t"), (5 - 3 * curves).fda.outliers("t")
    assert found.level_score[0] < -3
    assert_allclose(turned.level_score, -found.level_score, atol=1e-4)


def test_many_zeros_make_no_outliers():
    rng = np.random.default_rng(0)
    rain = np.maximum(rng.normal(size=(300, 40)) + 0.5 * rng.normal(size=(300, 1)), 0) ** 2
    assert grid_curves(rain, np.arange(40)).fda.outliers("t").outlier.mean() <= 0.02


def test_a_raised_curve_is_not_odd_in_shape_and_a_low_one_scores_below_zero():
    curves = waves(80, 30) + np.r_[10, -10, np.zeros(78)][:, None]
    found = curves.fda.outliers("t").isel(curve=[0, 1])
    assert found.level.all()
    assert not found["shape"].any()
    assert np.sign(found.level_score).values.tolist() == [1, -1]
    assert not curves.fda.outliers("t", cutoff=50).outlier.any()


def test_scores_do_not_change_with_units_or_order():
    curves = with_gaps(waves(40, 30), 0.1)
    moved = (1e6 * curves + 3e7).assign_coords(t=curves.t * 50 - 7).isel(curve=slice(None, None, -1))
    xr.testing.assert_allclose(moved.fda.outliers("t").sortby("curve"), curves.fda.outliers("t"), atol=1e-4)


def test_equal_curves_are_no_outliers_and_an_empty_one_has_no_score():
    values = np.tile(np.arange(8.0), (30, 1))
    values[3] = np.nan
    found = grid_curves(values, np.arange(8)).fda.outliers("t")
    assert not found.outlier.any()
    assert np.flatnonzero(found.level_score.isnull()).tolist() == [3]


def test_too_few_curves_are_refused():
    with pytest.raises(ValueError, match="at least 5"):
        waves(4).fda.outliers("t")
    with pytest.raises(ValueError, match="at least 2"):
        waves(1).fda.depth("t")
