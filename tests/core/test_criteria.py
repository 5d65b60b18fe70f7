import numpy as np
import pytest
from helpers import waves, with_gaps
from numpy.testing import assert_allclose

from fdaxr._core.adaptive import Adaptive
from fdaxr._core.arrays import Block
from fdaxr._core.basis import Spline
from fdaxr._core.criteria import CRITERIA, Moments, cross_validation
from fdaxr._core.newton import newton
from fdaxr._core.penalties import Sum
from fdaxr._core.penalty import SECOND_DERIVATIVE
from fdaxr._core.regression.solve import plausible
from fdaxr._core.spectrum import Reducer


def assert_derivatives(objective, theta, step=1e-4):
    gradient, hessian = objective(theta)[1]()
    for k, nudge in enumerate(np.eye(len(theta)) * step):
        up, down = objective(theta + nudge), objective(theta - nudge)
        assert_allclose(gradient[k], (up[0] - down[0]) / (2 * step), rtol=1e-5, atol=1e-6)
        assert_allclose(hessian[k], (up[1]()[0] - down[1]()[0]) / (2 * step), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("criterion", ["reml", "gcv"])
@pytest.mark.parametrize("gaps", [0, 0.02, 0.3])
def test_adaptive_derivatives(criterion, gaps):
    y = with_gaps(waves(6), gaps)
    family = Adaptive(Spline.even(0, 2, 12), SECOND_DERIVATIVE, Spline.even(0, 2, 5))
    moments = family.moments(Reducer(family.basis, family.rough, y.t.values)(Block(y.t.values, y.values)))
    assert_derivatives(family.objective(moments, criterion), np.array([2.0, 4, 3, 5, 1]))


def regression(dense):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(60, 8))
    y = design @ rng.normal(0, 0.4, 8) + rng.normal(size=60)
    diagonals = rng.random((3, 8)) * (np.arange(8) > 1)
    roots = rng.normal(size=(3, 4, 8)) * (np.arange(8) > 1)
    return design, y, Sum(roots.swapaxes(1, 2) @ roots if dense else diagonals)


def moments_of(design, y):
    return Moments.single(design.T @ design, design.T @ y, y @ y, len(y))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("criterion", ["reml", "gcv", "cv"])
def test_several_penalties_match_the_textbook_and_finite_differences(criterion, dense):
    design, y, family = regression(dense)
    theta = np.array([1.0, 2.0, 0.5])
    penalty, folds = family(theta).matrix, np.arange(60) % 4

    def solve(rows):
        return np.linalg.solve(design[rows].T @ design[rows] + penalty, design[rows].T)

    residuals = y - design @ solve(folds >= 0) @ y
    if criterion == "cv":
        objective = cross_validation([moments_of(design[folds == f], y[folds == f]) for f in range(4)], family, 1)
        errors = [y[folds == f] - design[folds == f] @ solve(folds != f) @ y[folds != f] for f in range(4)]
        expected = np.log(np.sum(np.square(errors)))
    else:
        objective = CRITERIA[criterion](moments_of(design, y), family)
        logdets = np.linalg.slogdet(design.T @ design + penalty)[1] - np.linalg.slogdet(penalty[2:, 2:])[1]
        gcv = residuals @ residuals / (60 - np.trace(design @ solve(folds >= 0))) ** 2
        expected = 58 * np.log(y @ residuals) + logdets if criterion == "reml" else 60 * np.log(gcv)
    assert_allclose(objective(theta)[0], expected)
    assert_derivatives(objective, theta)
    best = newton(objective, theta, theta - 20, theta + 20)
    assert best.converged
    assert np.abs(objective(best.point)[1]()[0]).max() < 1e-2


@pytest.mark.parametrize("scale", [None, 1.0])
def test_the_plausible_lam_is_the_mode_under_a_flat_prior_on_the_deviation(scale):
    rng, grid = np.random.default_rng(0), np.linspace(0, 5, 501)
    x = rng.normal(size=(60, 6))
    y = x @ rng.normal(0, 0.25, 6) + rng.normal(size=60)

    def deviance(rho):
        covariance = np.eye(60) + x @ x.T / np.exp(rho)
        squares = y @ np.linalg.solve(covariance, y)
        return np.linalg.slogdet(covariance)[1] + (squares if scale else 60 * np.log(squares))

    values, moments = np.array([deviance(rho) for rho in grid]), Moments.single(x.T @ x, x.T @ y, y @ y, 60)
    chosen, mode = grid[[values.argmin()]], grid[(values + grid).argmin()]
    assert mode < chosen - 0.2
    assert_allclose(plausible(moments, np.ones((1, 6)), chosen, np.array([True]), scale), mode, atol=0.05)
    assert plausible(moments, np.ones((1, 6)), chosen, np.array([False]), scale) == chosen
