"""The mean of irregular curves in a basis of its own, by generalized least squares."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Block, inverse_lower, mt
from ..basis import Basis
from ..penalty import Roughness
from ..search import Tally, minimise
from ..smoother import Diagonal
from ..spectrum import Reduced, diagonalise
from .moments import Estimate


def mean_sums(basis: Basis, estimate: Estimate, curves: Block) -> Array:
    """Under the covariance of `estimate` and about its mean, the Gram matrix, Bᵀy, yᵀy and the count, in a row."""
    size, rank, m = basis.size, estimate.factor.shape[1], curves.values.shape[1]
    gram, rhs, squares = np.zeros((size, size)), np.zeros(size), 0.0
    for _, piece in curves.pieces(size * (rank + (1 if curves.common else m)) + m * rank):
        design, seen = basis(piece.points), piece.seen
        root = seen * (1.0 if piece.weights is None else np.sqrt(piece.weights))
        residuals = np.where(seen, piece.values - design @ estimate.mean, 0) * root
        loadings = design @ estimate.factor * root[..., None]
        whitened = inverse_lower(np.linalg.cholesky(mt(loadings) @ loadings + estimate.sigma2 * np.eye(rank))) @ mt(
            loadings
        )
        along, scores = (whitened * root[:, None] @ design).reshape(-1, size), (whitened @ residuals[..., None]).ravel()
        counts, sums = (part.sum(axis=0) if piece.common else part.ravel() for part in (root**2, root * residuals))
        design = design.reshape(-1, size)
        gram += design.T * counts @ design - along.T @ along
        rhs += sums @ design - scores @ along
        squares += np.vdot(residuals, residuals) - scores @ scores
    return np.r_[gram.ravel(), rhs, squares, curves.seen.sum()]


def generalized_mean(sums: Array, basis: Basis, rough: Roughness, estimate: Estimate) -> Array:
    """The penalized mean from the `mean_sums` for `estimate`, which is in the same basis. REML chooses its λ.

    Along the components it is not penalized. They vary so much that REML would leave that part of the mean to them.
    """
    size, rank = estimate.factor.shape
    gram, rhs, (squares, count) = sums[: size**2].reshape(size, size), sums[size**2 : -2], sums[-2:]
    squares += float(estimate.mean @ (2 * rhs + gram @ estimate.mean))
    rhs = rhs + gram @ estimate.mean
    spectrum = diagonalise((rough.vectors.T @ gram @ rough.vectors)[None], rough)
    projection, one = rhs @ spectrum.rotation * (spectrum.data > 0), np.ones(1)
    rss = squares - np.sum(projection**2 / np.where(spectrum.data > 0, spectrum.data, 1))
    reduced = Reduced(
        spectrum, np.zeros(1, int), projection, 0 * one, basis.constant, rss * one, 1e-12 * squares * one, count * one
    )
    mean = Diagonal(reduced, minimise(Tally.separate(reduced), "reml")[0]).coef[0]
    known = estimate.factor.T @ gram @ estimate.factor + 1e-6 * estimate.sigma2 * np.eye(rank)
    return mean + estimate.factor @ np.linalg.solve(known, (rhs - gram @ mean) @ estimate.factor)
