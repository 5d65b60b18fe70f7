import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdaxr._core.arrays import eigen, grams, inverse_lower, mt, trapezoid_weights


@pytest.mark.parametrize("stack", [(), (3,)])
def test_eigenvalues_are_found_where_numpy_fails(stack, monkeypatch):
    def failing(_):
        raise np.linalg.LinAlgError

    root = np.random.default_rng(0).normal(size=(*stack, 5, 5))
    monkeypatch.setattr(np.linalg, "eigh", failing)
    values, vectors = eigen(root @ mt(root))
    assert_allclose(vectors * values[..., None, :] @ mt(vectors), root @ mt(root), atol=1e-12)
    assert (np.diff(values) > 0).all()


@pytest.mark.parametrize("rows", [2, 30])
def test_weighted_products_of_two_designs_in_either_order(rows):
    left, right, weights = (np.random.default_rng(0).random(shape) for shape in ((9, 4), (9, 6), (rows, 9)))
    assert_allclose(grams(left, weights, right), np.einsum("ma,nm,mb->nab", left, weights, right))


@pytest.mark.parametrize("shape", [(1, 7, 7), (3, 7, 7), (1, 60, 60), (20, 5, 5)])
def test_the_inverse_of_triangles(shape):
    lower = np.tril(np.random.default_rng(0).random(shape)) + 3 * np.eye(shape[1])
    assert_allclose(inverse_lower(lower), np.linalg.inv(lower), atol=1e-12)


def test_tied_points_share_their_trapezoid_weight_in_any_order():
    assert_allclose(trapezoid_weights(np.array([3.0, 0, 1, 3, 1, 1])), [0.5, 0.5, 0.5, 0.5, 0.5, 0.5])
    assert_allclose(trapezoid_weights(np.array([4.0, 0, 1])), [1.5, 0.5, 2])
