"""The estimators on a line of locations: each tunes itself, and gives its linear operator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.regression.errors import MOST_CURVES
from ..._core.regression.precision import Banded, estimate_banded, without_folds
from ..._core.regression.solve import Lams, choose
from ..._core.regression.sums import Sums
from ..._core.varying.fpc import Projection
from ..._core.varying.surface import Directions, Operator
from ..._core.varying.tensor import Tensor
from ..cache import Cache
from .folds import Chosen, held_out_loss
from .separate import Separate


def _shrunk(directions: Array, keep: Array, images: Array) -> Array:
    return images @ directions * keep @ directions.T


def choose_penalty(separate: Separate, s: Directions, folds: Array, borrows: bool) -> Chosen:
    loss, candidates = held_out_loss(separate, folds, s.points if borrows else None), s.candidates(40)
    losses = [loss(partial(_shrunk, s.values, s.shrinkage(rho))) for rho in candidates]
    return Chosen(float(candidates[_last_minimum(np.array(losses))] - s.rough.log_scale), 0)


def _last_minimum(losses: Array) -> int:
    return int(np.flatnonzero(losses <= losses.min() + 1e-10 * np.abs(losses).max())[-1])


def two_step(separate: Separate, s: Directions, rho: float) -> Operator:
    shrink, gather = separate.t.shrinkage(separate.rho[separate.valid]), s.smoother(rho)
    return Operator.by_direction(separate.t, shrink, gather, np.eye(s.basis.size))


def choose_projection(whole: Projection, method: str, count: int | None, folds: Array) -> Chosen:
    """Choose the number of components, or if that is given, λ_s. Each fold repeats every step."""
    if count is None:
        candidates = [(count, -np.inf) for count in range(whole.functions.shape[1], 0, -1)]
    else:
        candidates = [(count, rho) for rho in whole.s.candidates(30)]
    losses = np.zeros(len(candidates))
    for fold in np.unique(folds):
        rest = replace(whole, t=whole.t.take(folds != fold), values=whole.values[folds != fold])
        losses += rest.errors(method, candidates, whole.t.points[folds == fold], whole.values[folds == fold])
    count, rho = candidates[_last_minimum(losses)]
    return Chosen(rho - whole.s.rough.log_scale, count)


def _discounted(sums: Sums, inflation: float) -> Sums:
    """With `inflation` times less to say of the coefficients, and the same residuals."""
    gram, rhs = sums.total.gram[0], sums.total.rhs[0, :, 0]
    explained = rhs @ np.linalg.solve(gram + 1e-9 * gram.diagonal().mean() * np.eye(len(rhs)), rhs)
    return Sums(sums.gram / inflation, sums.rhs / inflation, sums.squares - explained * (1 - 1 / inflation), sums.count)


def _tensor_lams(tensor: Tensor, sums: Sums, given: Array, start: Lams | None, inflation: float) -> Lams:
    """Clusters make the variance along the predictor `inflation` times that of independent curves."""
    sums, scales = sums if inflation == 1 else _discounted(sums, inflation), tensor.log_scales - np.log(inflation)
    first = (
        None
        if start is None
        else np.r_[start.log_lam, [start.log_lam[-1]] * (len(given) - len(start.log_lam))] + scales
    )
    found = choose(sums, tensor.parts, "reml", given + scales, first)
    return replace(found, log_lam=found.log_lam - scales)


def _residual_precision(tensor: Tensor, values: Array, sums: Sums, lams: Lams) -> Banded:
    t, level = tensor.t, values.mean()
    theta = tensor.operator(sums, lams.log_lam + tensor.log_scales, None)(values, level)
    rows = np.argsort(t.points, kind="stable")[:: -(-len(values) // MOST_CURVES)]
    residuals = values[rows] - level - t.basis(t.points[rows]) @ theta @ tensor.s.basis(tensor.s.points).T
    size = np.abs(residuals).max()
    return estimate_banded(residuals / size if size > 1e-7 * values[rows].std() else 0 * residuals)


def held_out_covariance(operator: Operator, whole: Banded, residuals: Array, folds: Array, kept: Array) -> Array:
    """Appendix G under GLS, with each curve weighted by a precision that its own residuals have not shaped."""
    assert operator.unweighted is not None
    member, weighted = folds[:, None] == np.unique(folds), np.empty_like(residuals)
    for rows, own in zip(member.T, without_folds(whole, residuals, member), strict=True):
        weighted[rows] = own.backward(own.forward(residuals[rows].T)).T
    return replace(operator, gather=operator.unweighted).covariance(weighted, kept)


@dataclass(frozen=True, eq=False)
class TensorProduct:
    """The stages of a tensor product smooth of complete responses."""

    t: Directions
    s: Directions
    values: Array
    cache: Cache
    inflation: float = 1.0

    def tensor(self, lams: int = 1) -> Tensor:
        return self.cache.get("adaptive" if lams > 1 else "tensor", Tensor, self.t, self.s, lams)

    def sums(self, whitener: Banded | None = None) -> Sums:
        return self.cache.get("whitened" if whitener else "sums", Tensor.sums, self.tensor(), self.values, whitener)

    def ols_lams(self) -> Lams:
        return self.cache.get(
            "pilot", _tensor_lams, self.tensor(), self.sums(), np.full(2, np.nan), None, self.inflation
        )

    def whitener(self, known: Banded | None) -> Banded:
        """From the residuals of the plain OLS fit."""
        arguments = self.tensor(), self.values, self.sums(), self.ols_lams()
        return self.cache.get("errors", _residual_precision, *arguments, known=known)

    def lams(self, given: Array, whitener: Banded | None, known: Lams | None) -> Lams:
        """`given` holds log λ_s, and then log λ_t or the coefficients of an adaptive one; NaN if it is to be chosen."""
        sums, adaptive, start = self.sums(whitener), len(given) > 2, None
        if adaptive and np.isnan(given).any():
            start = self.cache.get(
                "start", _tensor_lams, self.tensor(), sums, np.array([given[0], np.nan]), None, self.inflation
            )
        return self.cache.get(
            "lam", _tensor_lams, self.tensor(len(given) - 1), sums, given, start, self.inflation, known=known
        )

    def operator(self, lams: Lams, whitener: Banded | None) -> Operator:
        tensor = self.tensor(len(lams.log_lam) - 1)
        return tensor.operator(self.sums(whitener), lams.log_lam + tensor.log_scales, whitener)


def moved_by_whitening(product: TensorProduct, gls: Operator) -> bool:
    """Whether the GLS fit is further from the OLS one than twice the standard error of that could explain."""
    t, s, values, level = product.t, product.s, product.values, product.values.mean()
    ols = product.cache.get("ols", lambda lams: product.operator(lams, None), product.ols_lams())
    along_t, along_s = t.basis(t.points), s.basis(s.points).T
    first, second = (along_t @ operator(values, level) @ along_s for operator in (ols, gls))
    variance = np.mean((values - level - first) ** 2) * np.mean(ols.df() @ along_s) / len(values)
    return bool(np.mean((first - second) ** 2) > 4 * variance + 1e-4 * values.var())
