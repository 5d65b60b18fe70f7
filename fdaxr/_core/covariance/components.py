"""Eigenfunctions, and the scores and curves that they predict from a subject's values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, Block, apply, dot, inverse_lower, mt, slices, symmetric_root
from ..bands import path_length, tube_critical
from ..basis import Basis
from ..noise import Residuals
from ..sampled import sampled
from .moments import CurveMoments, Estimate, centred

NEGLIGIBLE = 3e-7  # a singular value, over the largest


def lean(basis: Basis, functions: Array) -> Array:
    """∫ φ(u) exp(3u) du, which the sign rule makes positive. Unlike ∫ φ, symmetry does not bring it near zero."""
    nodes, weights = basis.quadrature()
    return weights * np.exp(3 * nodes) @ basis.unit(nodes) @ functions


def reaching(variances: Array, share: float) -> int:
    """How many of the first variances hold this share of their sum."""
    return int(np.argmax(np.cumsum(variances) >= share * variances.sum() * (1 - 1e-14))) + 1


@dataclass(frozen=True, eq=False)
class Components:
    """An estimate in its eigenfunctions: column k of `factor` is √(eigenvalue k) times eigenfunction k."""

    basis: Basis
    mean: Array
    factor: Array  # (K, r)
    variances: Array  # (r,), the eigenvalues over the domain's width
    sigma2: float

    @classmethod
    def of(cls, basis: Basis, estimate: Estimate) -> Components:
        root = np.linalg.cholesky(basis.gram)
        _, singular, turn = np.linalg.svd(root.T @ estimate.factor, full_matrices=False)
        kept = singular > NEGLIGIBLE * singular.max(initial=0)
        factor = estimate.factor @ turn[kept].T
        factor = factor * np.where(lean(basis, factor) < 0, -1, 1)
        variances = singular[kept] ** 2
        return cls(basis, estimate.mean, factor, variances, max(estimate.sigma2, 1e-11 * variances.sum(), 1e-280))

    @property
    def rank(self) -> int:
        return len(self.variances)

    @property
    def deviations(self) -> Array:
        """The standard deviations of the scores."""
        return np.sqrt(self.variances) * np.sqrt(self.basis.width)

    @property
    def functions(self) -> Array:
        return self.factor / self.deviations

    def moments(self, block: Block) -> CurveMoments:
        return CurveMoments.of(block, self.basis, self.mean, self.factor)

    def posterior(self, moments: CurveMoments) -> tuple[Array, Array]:
        """(10), for scores over their deviations: the mean (n, r), and R (1 or n, r, r) with covariance RRᵀ."""
        root = mt(inverse_lower(np.linalg.cholesky(moments.gram / self.sigma2 + np.eye(self.rank))))
        return apply(root, apply(mt(root), moments.rhs / self.sigma2)), root

    def residuals(self, block: Block) -> Residuals:
        """About the curves that all components predict."""
        z, root = self.posterior(self.moments(block))
        design = self.basis(block.points)
        loadings = design @ self.factor
        spread = loadings @ root
        return Residuals(
            block, design @ self.mean + apply(loadings, z), np.minimum(dot(spread, spread) / self.sigma2, 1)
        )

    def _from_few(self, block: Block) -> Array:
        """(10) as printed, with a system for each curve's points: the smaller one if they are fewer than the rank."""
        design, seen = self.basis(block.points), block.seen
        loadings = design @ self.factor * (seen[..., None] / np.sqrt(self.sigma2))
        values = np.where(seen, block.values - design @ self.mean, 0) / np.sqrt(self.sigma2)
        weights = np.linalg.solve(loadings @ mt(loadings) + np.eye(seen.shape[1]), values[..., None])
        return (mt(weights) @ loadings)[:, 0]

    def standard_scores(self, block: Block, integral: bool = False) -> Array:
        if not integral:
            few = (
                block.values.shape[1] < self.rank and block.weights is None and not (block.common and block.seen.all())
            )
            return self._from_few(block) if few else self.posterior(self.moments(block))[0]
        # The paper's Riemann sum: each value stands for the stretch since the one before.
        points = np.where(block.seen, block.points, np.inf)
        order = np.argsort(points, axis=1)
        ends = np.minimum(np.take_along_axis(points, order, 1), self.basis.start + self.basis.width)
        stretch = np.empty_like(points)
        np.put_along_axis(stretch, order, np.diff(ends, prepend=self.basis.start), 1)
        weighted = Block(block.points, centred(block, self.basis, self.mean).values * stretch)
        return CurveMoments.of(weighted, self.basis, functions=self.functions).rhs / self.deviations

    def misfits(self, block: Block) -> Array:
        """The residual sum of squares (r + 1,) with 0, 1, 2, … components."""
        moments = self.moments(block)
        z = self.posterior(moments)[0]
        products = (
            moments.gram[0] * (z.T @ z) if len(moments.gram) == 1 else np.einsum("nk,nkl,nl->kl", z, moments.gram, z)
        )
        quadratic = products.cumsum(axis=0).cumsum(axis=1).diagonal()
        return moments.squares.sum() + np.r_[0, quadratic - 2 * (z * moments.rhs).sum(axis=0).cumsum()]


@dataclass(frozen=True, eq=False)
class Allowance:
    """What the posterior of some curves' scores leaves out: unequal noise, and a component too weak to be found."""

    source: Components
    block: Block
    noise: Array  # (n, m), the variance of each value over σ²
    hidden: float  # that component's variance, averaged over the domain

    def widened(self, functions: Array, root: Array) -> Array:
        """From a factor (1 or n, r, q) of the posterior covariance of `functions`' weights, one of their true error."""
        basis, block = self.source.basis, self.block
        if (self.noise != 1).any():  # the scores are those of equal noise: this is their sandwich
            noisy = replace(block, weights=self.noise)
            true, assumed = (CurveMoments.of(own, basis, functions=functions).gram for own in (noisy, block))
            root = root @ symmetric_root(
                np.eye(root.shape[2]) + mt(root) @ (true - assumed) @ root / self.source.sigma2
            )
        # The hidden shape is unknown, so it is taken to err where the others do.
        size = np.sum(root * (functions.T @ basis.gram @ functions @ root), axis=(1, 2), keepdims=True)
        return root * np.sqrt(1 + self.hidden / np.where(size > 0, size, np.inf))


@dataclass(frozen=True, eq=False)
class Predictor:
    """Curves in `basis` with coefficients mean + loadings · z, for the standard scores z of `source`.

    `complete` has the loadings of all components, where `loadings` has only those kept. The `offset` is added for
    subjects that have any values.
    """

    source: Components
    basis: Basis
    mean: Array
    loadings: Array
    complete: Array
    integral: bool = False
    offset: Array | None = None

    def _level(self, block: Block) -> Array:
        return self.mean if self.offset is None else self.mean + np.outer(block.seen.any(axis=1), self.offset)

    def coef(self, block: Block) -> Array:
        return self._level(block) + self.source.standard_scores(block, self.integral) @ self.loadings.T

    def errors(
        self, block: Block, replicates: Sequence[Predictor] | None, inflation: float, allowance: Allowance | None = None
    ) -> Array:
        """A factor (n, K, q) of the covariance of the coefficients' error.

        Without `replicates` that is (13). With them it adds what the dropped components hold, and the jackknife's
        error of estimation.
        """
        z, root = self.source.posterior(self.source.moments(block))
        if allowance is not None:
            root = allowance.widened(self.source.factor, root)
        if replicates is None:
            return self.loadings @ root
        bias = self._level(block) + z @ self.complete.T - self.coef(block)
        parts = [np.broadcast_to(self.complete @ root, (len(z), *self.complete.shape)), bias[..., None]]
        if replicates:
            middle, scatter = jackknife_factor(block, replicates, inflation)
            parts[1:] = middle - self.coef(block)[..., None], scatter
        return np.concatenate(parts, axis=-1)


def jackknife_factor(block: Block, replicates: Sequence[Predictor], inflation: float) -> tuple[Array, Array]:
    """The mean (n, K, 1) of the replicates' coefficients, and a factor of the covariance that their scatter gives."""
    others = np.stack([other.coef(block) for other in replicates], axis=-1)
    middle = others.mean(axis=-1, keepdims=True)
    return middle, (others - middle) * np.sqrt(inflation)


def standard_errors(errors: Array, basis: Basis, points: Array, deriv: int, level: float | None) -> Array:
    """Standard errors at points (1 or n, m), and in a last column the multiplier of a simultaneous band at `level`."""
    n, fine = max(len(errors), len(points)), basis.unit(basis.fine(max(201, 3 * basis.size)), deriv)
    out = np.zeros((n, points.shape[1] + 1))
    for rows in slices(n, max(points.shape[1], len(fine)) * max(errors.shape[1:])):
        own = errors if len(errors) == 1 else errors[rows]
        out[rows, :-1] = sampled(basis, points[0] if len(points) == 1 else points[rows], deriv).norms(own)
        if level is not None:
            out[rows, -1] = tube_critical(path_length(fine @ own), level)
    return out


def score_equations(x: Components, y: Components, counts: tuple[int, int], *blocks: Block) -> Array:
    """Those of `score_regression` for the same subjects' curves of X and Y, with the right side as a last column."""
    (m, k), n = (counts[0] + 1, counts[1]), len(blocks[0].values)
    system, products = np.zeros((m * m, k * k)), np.zeros((m, k))
    for rows in slices(n, max(x.rank + 1, y.rank) ** 2):
        z = x.standard_scores(blocks[0].take(rows))
        z = np.column_stack([np.ones(len(z)), z[:, : m - 1]])
        response, root = y.posterior(y.moments(blocks[1].take(rows)))
        known = np.broadcast_to(np.eye(k) - root[:, :k] @ mt(root[:, :k]), (len(z), k, k))
        system += (z[:, :, None] * z[:, None, :]).reshape(len(z), -1).T @ known.reshape(len(z), -1)
        products += z.T @ response[:, :k]
    return np.column_stack([system.reshape(m, m, k, k).swapaxes(1, 2).reshape(m * k, -1), products.ravel()])


def score_regression(equations: Array, count: int) -> tuple[Array, Array]:
    """The intercept (count,) and slopes (M, count) of the leading standard scores of Y on those of X.

    Predicted scores of Y are shrunk, E[ẑ_y | ẑ_x] = Bᵢ Cᵀ ẑ_x, so Σ ẑ_x ẑ_xᵀ C Bᵢ = Σ ẑ_x ẑ_yᵀ is solved for C.
    The slopes are σ_km of (7) if ẑ_x varies as its model says, and stay a least-squares fit where it does not.
    """
    system = equations[:, :-1] + np.diag(1e-10 + 1e-12 * equations.diagonal())
    solved = np.linalg.solve(system, equations[:, -1]).reshape(-1, count)
    return solved[0], solved[1:]
