"""What the estimators read and return."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Block, apply, dot, eigen, mt
from ..basis import Basis
from ..sampled import design_size, sampled


@dataclass(frozen=True, eq=False)
class Estimate:
    """Curves are b(t)ᵀ(mean + factor · z) with z ~ N(0, I), observed with noise of variance `sigma2`."""

    mean: Array  # (K,)
    factor: Array  # (K, r)
    sigma2: float
    tuning: Array  # for the mean and the covariance: bandwidths, or log λ in the axis's units
    df: float = np.nan  # effective, of a penalized covariance
    converged: bool = True
    negative: int = 0  # eigenvalues dropped
    noise_replaced: bool = False  # the method's own σ² was not positive
    spread: float = 1.0  # in a fit of format 1 by a t likelihood, the factor from its scale matrix to a covariance
    missed: float = 0.0  # the share of the variance that is smooth, yet beyond the basis
    bound: tuple[int, int] = (0, 0)  # −1 or 1 where the search for a tuning ended at its lower or upper bound
    format1: bool = False  # an earlier release made it

    def lifted(self, source: Basis, target: Basis, shift: Array | float = 0.0) -> Estimate:
        """The closest estimate in another basis, with the coefficients `shift` added to its mean there."""
        both = target.lifted(np.column_stack([self.mean, self.factor]), source)
        return replace(self, mean=both[:, 0] + shift, factor=both[:, 1:])

    def rescaled(self, shift: Array | float, scale: float) -> Estimate:
        """The estimate for scale · y + shift, with `shift` as coefficients."""
        return replace(self, mean=scale * self.mean + shift, factor=scale * self.factor, sigma2=scale**2 * self.sigma2)


@dataclass(frozen=True, eq=False)
class CurveMoments:
    """Each curve's BᵀB, Bᵀy, yᵀy and number of values."""

    gram: Array  # (1 or n, K, K)
    rhs: Array  # (n, K)
    squares: Array  # (n,)
    count: Array  # (n,)

    @classmethod
    def of(cls, block: Block, basis: Basis, mean: Array | None = None, functions: Array | None = None) -> CurveMoments:
        """Moments of the curves minus `mean`, in the basis or in some `functions` (K, r) of it."""
        n, m = block.values.shape
        size, seen = basis.size if functions is None else functions.shape[1], block.seen
        shared = block.common and block.weights is None and bool(seen.all())
        out = cls(np.empty((1 if shared else n, size, size)), np.empty((n, size)), np.empty(n), seen.sum(axis=1))
        mean = np.zeros(basis.size) if mean is None else mean
        functions = np.eye(size) if functions is None else functions
        common = sampled(basis, block.points) if block.common else None
        for rows, piece in block.pieces(m if block.common else design_size(basis, block.points)):
            design = common or sampled(basis, piece.points)
            values = np.where(seen[rows], piece.values - design.combine(mean[None]), 0)
            weights = seen[rows] * (1.0 if piece.weights is None else piece.weights)
            out.gram[0 if shared else rows] = design.grams(weights[:1] if shared else weights, functions)
            weighted = values if piece.weights is None else values * weights
            out.rhs[rows], out.squares[rows] = design.project(weighted) @ functions, dot(weighted, values)
        return out

    def take(self, rows: Array) -> CurveMoments:
        """Some curves; −1 stands for one without data."""
        if np.array_equal(rows, np.arange(len(self.gram))):
            return self
        there = rows >= 0
        gram = self.gram[rows if len(self.gram) > 1 else np.zeros_like(rows)] * there[:, None, None]
        return CurveMoments(gram, self.rhs[rows] * there[:, None], self.squares[rows] * there, self.count[rows] * there)


def centred(block: Block, basis: Basis, mean: Array) -> Block:
    shape = block.points.shape
    return replace(block, values=block.values - basis.evaluate(mean[None], block.points.ravel()).reshape(shape))


def positive_part(covariance: Array, basis: Basis) -> tuple[Array, int]:
    """A factor of b(s)ᵀ C b(t) without its negative eigenvalues in L², and how many those were."""
    root = np.linalg.cholesky(basis.gram)
    values, vectors = eigen(root.T @ covariance @ root)
    small = 1e-13 * np.abs(values).max()
    kept = values > small
    return np.linalg.solve(root.T, vectors[:, kept] * np.sqrt(values[kept])), int(np.sum(values < -small))


def likeliest_noise(residuals: Block, basis: Basis, factor: Array) -> float:
    """The σ² of largest Gaussian likelihood, given the covariance."""
    from scipy.optimize import minimize_scalar

    moments = CurveMoments.of(residuals, basis, functions=factor)
    values, vectors = eigen(moments.gram)
    values = np.broadcast_to(np.maximum(values, 0), moments.rhs.shape)
    energy, squares, count = apply(mt(vectors), moments.rhs) ** 2, moments.squares.sum(), moments.count.sum()

    def deviance(log: float) -> float:
        noise = np.exp(log)
        return count * log + np.log1p(values / noise).sum() + (squares - (energy / (noise + values)).sum()) / noise

    top = np.log(squares / count + 1e-280)
    return float(np.exp(minimize_scalar(deviance, bounds=(top - 20, top), options={"xatol": 1e-7}).x))


@dataclass(frozen=True)
class PredictionError:
    """Of predicting each value from the rest of its curve."""

    level: float  # twice the log of the mean absolute error
    parameters: float  # inflated as in GCV
    values: float  # how many hold most of the error

    def gain_over(self, simpler: PredictionError) -> float:
        """Both estimates have seen the values. More parameters can fit away the errors that the `simpler` one left."""
        return simpler.level - self.level - 2 * (self.parameters - simpler.parameters) / simpler.values


def prediction_error(curves: Block, basis: Basis, estimate: Estimate, parameters: float) -> PredictionError:
    rank, m, (total, squares) = estimate.factor.shape[1], curves.values.shape[1], np.zeros(2)
    both = np.column_stack([estimate.mean, estimate.factor / np.sqrt(estimate.sigma2)])
    for _, piece in curves.pieces(m * (rank + (1 if curves.common else basis.size))):
        values, seen = sampled(basis, piece.points).times(both), piece.seen
        loadings, residuals = values[..., 1:] * seen[..., None], np.where(seen, piece.values - values[..., 0], 0)
        gain = loadings @ np.linalg.inv(mt(loadings) @ loadings + np.eye(rank))
        errors = (residuals - apply(gain, apply(mt(loadings), residuals))) / np.maximum(1 - dot(gain, loadings), 1e-12)
        total, squares = total + np.abs(errors).sum(), squares + np.sum(errors**2)
    count = curves.seen.sum()
    effective = min(count, np.pi / 2 * total**2 / (squares or 1)) or count
    inflated = parameters / max(1 - parameters / count, 1e-3)
    return PredictionError(float(2 * np.log(total / count + 1e-300)), float(inflated), float(effective))
