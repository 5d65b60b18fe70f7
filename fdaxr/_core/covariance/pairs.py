"""Irregular curves: penalized splines for the mean, and for the products of residuals off the diagonal."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Block
from ..basis import Basis
from ..criteria import Moments, cross_validation
from ..newton import newton
from ..penalties import Sum
from ..penalty import Roughness
from .moments import CurveMoments, Estimate, centred, likeliest_noise, positive_part


def _mean_moments(block: Block, basis: Basis) -> Moments:
    each = CurveMoments.of(block, basis)
    gram = each.gram.mean(axis=0) * len(each.rhs)
    return Moments.single(gram, each.rhs.sum(axis=0), each.squares.sum(), each.count.sum())


def _pair_moments(residuals: Block, basis: Basis, symmetric: Array) -> Moments:
    """Sums over all pairs within curves, less those of each point with itself: no pair is ever listed."""
    size, m = basis.size, residuals.values.shape[1]
    gram, rhs, squares, count = np.zeros((size**2, size**2)), np.zeros(size**2), 0.0, 0.0
    for _, piece in residuals.pieces(size**2 * (1 if residuals.common else m)):
        each, seen = CurveMoments.of(piece, basis), piece.seen
        flat = np.broadcast_to(each.gram, (len(seen), size, size)).reshape(len(seen), -1)
        gram += (flat.T @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(gram.shape)
        own = np.where(seen, piece.values, 0) ** 2
        design = basis(piece.points if piece.common else piece.points[seen])
        selves = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        gram -= (selves.T * seen.sum(axis=0) if piece.common else selves.T) @ selves
        rhs += (each.rhs.T @ each.rhs).ravel() - (own.sum(axis=0) if piece.common else own[seen]) @ selves
        squares += each.squares @ each.squares - np.vdot(own, own)
        count += each.count @ (each.count - 1)
    return Moments.single(symmetric.T @ gram @ symmetric, rhs @ symmetric, squares, count)


def _solve(folds: list[Moments], penalty: Array, rho: float | None) -> tuple[Array, float, float, bool, int]:
    """The coefficients, ρ, the effective df, whether the search converged, and at which bound."""
    gram, rhs = np.sum([f.gram[0] for f in folds], axis=0), np.sum([f.rhs[0, :, 0] for f in folds], axis=0)
    middle, converged, bound = np.log(np.trace(gram) / (np.trace(penalty) or 1)), True, 0
    if rho is None:
        objective = cross_validation(folds, Sum(penalty[None]), 1000)
        start = min((np.array([middle + shift]) for shift in (-4, 0, 4, 8)), key=lambda point: objective(point)[0])
        best = newton(objective, start, np.array([middle - 10]), np.array([middle + 14]), 1e-5)
        rho, converged, bound = best.point[0], best.converged, int(best.bound[0])
    system = gram + np.exp(min(rho, middle + 20)) * penalty + 1e-10 * gram.diagonal().mean() * np.eye(len(gram))
    solved = np.linalg.solve(system, np.column_stack([rhs, gram]))
    return solved[:, 0], rho, float(np.trace(solved[:, 1:])), converged, bound


def estimate(block: Block, basis: Basis, rough: Roughness, folds: Array, log_lam: tuple[float | None, ...]) -> Estimate:
    """Each λ that is not given is chosen by leaving out `folds` of whole curves, and σ² by likelihood."""
    groups, size = [np.flatnonzero(folds == fold) for fold in np.unique(folds)], basis.size
    scales = rough.log_scale + np.array([0, np.log(basis.width)])
    given = [None if value is None else value + scale for value, scale in zip(log_lam, scales, strict=True)]
    mean, mean_rho, _, mean_done, mean_bound = _solve(
        [_mean_moments(block.take(g), basis) for g in groups], rough.matrix, given[0]
    )
    residuals = centred(block, basis, mean)
    rows, columns = np.triu_indices(size)
    symmetric = np.zeros((size**2, len(rows)))
    symmetric[rows * size + columns, np.arange(len(rows))] = symmetric[columns * size + rows, np.arange(len(rows))] = 1
    penalty = 2 * symmetric.T @ np.kron(rough.matrix, basis.gram) @ symmetric
    coef, rho, df, done, bound = _solve(
        [_pair_moments(residuals.take(g), basis, symmetric) for g in groups], penalty, given[1]
    )
    factor, negative = positive_part((symmetric @ coef).reshape(size, size), basis)
    noise = likeliest_noise(residuals, basis, factor)
    return Estimate(
        mean,
        factor,
        noise,
        np.array([mean_rho, rho]) - scales,
        df,
        mean_done and done,
        negative,
        bound=(mean_bound, bound),
    )
