"""A design without its zeros gives what the whole matrix gives."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import fdaxr
from fdaxr._core import sampled, threads
from fdaxr._core.arrays import Block
from fdaxr._core.basis import Spline
from fdaxr._core.serial import Chain

BREAKS = (0, 0.1, 0.35, 0.5, 0.6, 0.9, 1)
BASES = {
    "cubic": Spline(2, 5, False, BREAKS),
    "quintic": Spline(2, 5, False, BREAKS, 5),
    "periodic": Spline(2, 5, True, BREAKS),
    "periodic, with fewer functions than reach a point": Spline(2, 5, True, (0, 0.3, 0.5, 1)),
    "P-splines": Spline(2, 5, False, tuple(np.linspace(0, 1, 7)), 3, True),
    "many": Spline.even(2, 5, 230),
}


@pytest.mark.parametrize("deriv", [0, 2])
@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("name", BASES)
def test_every_product_equals_that_of_the_whole_matrix(name, ragged, deriv):
    rng, basis, (n, m) = np.random.default_rng(0), BASES[name], (4, 30)
    points = rng.uniform(1.5, 7.5, (n, m)) if ragged else np.sort(np.r_[2, 7, rng.uniform(1.5, 7.5, m - 2)])
    local, whole = (
        sampled.Local(*basis.local(points, deriv), basis.size),
        np.broadcast_to(basis(points, deriv), (n, m, basis.size)),
    )
    coef, values, functions = (
        rng.normal(size=(n, basis.size)),
        rng.normal(size=(n, m)),
        rng.normal(size=(basis.size, 3)),
    )
    factors, weights = rng.normal(size=(n, basis.size, 2)), rng.random((n, m)) * (rng.random((n, m)) > 0.3)

    def check(found, expected):
        assert_allclose(np.broadcast_to(found, expected.shape), expected, atol=1e-11 * np.abs(expected).max())

    check(local.combine(coef), np.einsum("nmk,nk->nm", whole, coef))
    check(basis.evaluate(coef, points, deriv), np.einsum("nmk,nk->nm", whole, coef))
    check(local.project(values), np.einsum("nmk,nm->nk", whole, values))
    check(local.times(functions), whole @ functions)
    check(local.norms(factors), np.linalg.norm(whole @ factors, axis=-1))
    check(local.grams(weights, functions), np.einsum("nmk,nm,nml->nkl", whole @ functions, weights, whole @ functions))
    serial, expected = local.grams(Chain.of(Block(points, values, weights), 0.7), functions), []
    for t, w, design in zip(np.broadcast_to(points, (n, m)), weights, whole @ functions, strict=True):
        t, w, design = t[w > 0], w[w > 0], design[w > 0]
        expected.append(
            design.T @ np.linalg.solve(np.exp(-0.7 * np.abs(t[:, None] - t)) / np.sqrt(np.outer(w, w)), design)
        )
    check(serial, np.array(expected))


@pytest.mark.parametrize("options", [{}, {"errors": "ar1"}, {"shared": False}, {"adaptive": [0.5]}])
def test_long_curves_with_gaps_are_fitted_as_with_the_whole_matrix(options, monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 300)
    values = np.where(rng.random((3, 300)) < 0.2, np.nan, np.sin(9 * t) + rng.normal(0, 0.3, (3, 300)))
    y = xr.DataArray(values, {"t": t}, ("curve", "t"))

    def band():
        return y.fda.smooth("t", basis=70, **options).band(deriv=1).to_dataarray()

    assert sampled.is_local(Spline.even(0, 1, 70), t)
    local = band()
    monkeypatch.setattr(sampled, "_FEW", 100)
    assert_allclose(local, band(), rtol=1e-5, atol=1e-6)


def test_threads_keep_the_order_and_give_blas_its_threads_back():
    import threading

    with threadpool_limits(2):
        before = threadpool_info()
        found = list(threads.in_threads(lambda k: (k, threading.current_thread()), range(100)))
        with pytest.raises(ZeroDivisionError):
            list(threads.in_threads(lambda k: 1 / (k - 20), range(100)))
        assert threadpool_info() == before
    assert [k for k, _ in found] == list(range(100))
    shared = min((own["num_threads"] for own in before if own["user_api"] == "blas"), default=1) > 1
    assert (found[0][1] is not threading.main_thread()) == shared


def test_two_threads_give_the_result_of_one(monkeypatch):
    monkeypatch.setattr("fdaxr._core.arrays.WORKSPACE", 2**12)
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    y = xr.DataArray(
        np.sin(5 * t) * rng.normal(size=(900, 1)) + rng.normal(0, 0.3, (900, 50)), {"t": t}, ("curve", "t")
    )
    found = []
    for count in (1, 2):
        with threadpool_limits(count):
            fit = fdaxr.smooth(y, "t", basis=12)
            found.append((fit.coef, fit.band().se))
    for one, two in zip(*found, strict=True):
        assert_array_equal(one, two)
