"""Tests keep their size where a few subjects have much leverage, and where the data have chosen a penalty."""

import numpy as np
import pytest

import fdaxr
from benchmarks.studies.inference import curves


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
def test_far_subjects_do_not_blunt_the_test_of_a_constant_effect():
    found = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        z = np.r_[rng.normal(size=22), -5, 5]
        y = curves(z[:, None] + rng.normal(size=(24, 30)), z=z)
        fit = y.fda.pffr("z", dim="t", basis=6, lam="reml", errors="independent")
        found.append(fit.test("z", null="constant").p_value.item())
    assert 0.4 < np.mean(found) < 0.6


@pytest.mark.parametrize("bend", [lambda z: 0 * z, lambda z: 3 * z / (z + 0.5)])
def test_the_penalty_of_the_linearity_test_does_not_follow_the_responses(bend):
    z = np.resize([0, 0.1, 0.3, 1, 3, 10, 30, 100], 64)
    y = curves(bend(z)[:, None] + np.random.default_rng(0).normal(size=(64, 30)), z=z)
    own, fixed, plain = (
        y.fda.varying_smoother("z", "t", method="separate", predictor_penalty=penalty).linearity_test(n=10).statistic
        for penalty in (None, fdaxr.Spaced(2), 2)
    )
    assert np.allclose(own, fixed)
    assert not np.allclose(own, plain, rtol=0.01)
