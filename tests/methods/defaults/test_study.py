"""A quick part of the study of ordinary data: `make studies ONLY=ordinary` runs the rest."""

import numpy as np
import pytest

from benchmarks.studies import ordinary


@pytest.mark.parametrize("method", ordinary.METHODS)
def test_defaults_are_not_much_worse_than_the_plain_answer(method):
    outcomes = [ordinary.run(method, seed, with_band=False) for seed in range(2, 10)]
    fine = [one.missed and one.coarseness < ordinary.COARSENESS[0] for one in outcomes]
    assert not any(fine)
    assert np.median([one.error / (one.plain + 1e-3) for one in outcomes]) < 1


def test_the_study_notices_a_fit_that_is_too_stiff(monkeypatch):
    def stiff(case):
        return case.y.fda.smooth("t", df=2.5).band(at=case.at), case.joined, case.truth

    monkeypatch.setitem(ordinary.METHODS, "smooth", (stiff, False, False))
    assert sum(ordinary.run("smooth", seed).missed for seed in range(8)) >= 4


def test_a_sample_on_which_numpy_s_eigenvalues_can_fail():
    assert not ordinary.run("fpca, two variables", 20136, with_band=False).missed
