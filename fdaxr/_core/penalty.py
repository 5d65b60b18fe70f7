"""Roughness penalties, kept as square roots so that their small eigenvalues stay accurate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .arrays import Array
from .basis import Basis, Spline


@dataclass(frozen=True)
class Rule:
    """What to penalize: ∫ w (Σ aₖ Dᵏx)² for `terms` (k, aₖ), or differences of the one order in `terms`."""

    terms: tuple[tuple[int, float], ...]
    differences: bool = False
    weights: tuple[float, ...] = ()  # w between the breakpoints of a spline, unless it is 1

    @property
    def order(self) -> int:
        return max(order for order, _ in self.terms)

    def weight(self, basis: Basis, u: Array) -> Array:
        """w at positions in [0, 1]."""
        if self.weights and isinstance(basis, Spline):
            return np.array(self.weights)[basis.interval(u)]
        return np.ones_like(u)


SECOND_DERIVATIVE = Rule(((2, 1.0),))


@dataclass(frozen=True, eq=False)
class Roughness:
    """The penalty matrix exp(log_scale) · V diag(values) Vᵀ, in the axis's own units.

    `values` rise from exact zeros to 1. If constants go unpenalized, the first vector is the constant.
    """

    vectors: Array  # (K, K), orthonormal
    values: Array  # (K,)
    log_scale: float
    keeps_constant: bool

    @property
    def nullity(self) -> int:
        return int(np.count_nonzero(self.values == 0))

    @property
    def matrix(self) -> Array:
        """The penalty without its scale."""
        return (self.vectors * self.values) @ self.vectors.T

    def of(self, coef: Array) -> Array:
        """That of each curve (n, K), without the scale."""
        return (coef @ self.vectors) ** 2 @ self.values

    @classmethod
    def from_root(cls, root: Array, log_scale: float, constant: Array, nullity: int | None = None) -> Roughness:
        size = root.shape[1]
        padded = np.vstack([root, np.zeros((max(size - len(root), 0), size))])
        _, singular, vectors = np.linalg.svd(padded, full_matrices=False)
        top = singular[0] or 1.0
        singular, vectors = singular[::-1] / top, vectors[::-1].T.copy()
        if nullity is None:
            nullity = int(np.count_nonzero(singular < 1e-13 * size))
        singular[:nullity] = 0
        along = vectors[:, :nullity].T @ constant
        keeps_constant = bool(along @ along > (1 - 1e-8) * (constant @ constant))
        if keeps_constant:
            turn, _ = np.linalg.qr(along[:, None], mode="complete")
            vectors[:, :nullity] = vectors[:, :nullity] @ turn
        return cls(vectors, singular**2, log_scale + 2 * np.log(top), keeps_constant)


def penalty_root(basis: Basis, rule: Rule, weight: Spline | None = None) -> tuple[Array, Array, float]:
    """Return E, the position in [0, 1] of each of its rows, and s such that the penalty is exp(s) ‖Ec‖².

    Weighting the rows by a function in `weight` gives the penalty ∫ w(t) [Lx(t)]² dt.
    """
    if rule.differences:
        assert isinstance(basis, Spline)
        rows, where = np.eye(basis.size), basis.centres
        if basis.periodic:
            root = np.linalg.matrix_power(np.roll(rows, 1, axis=1) - rows, rule.order)
            return root, (where + rule.order / (2 * basis.size)) % 1, 0.0
        where = (where[rule.order :] + where[: len(where) - rule.order]) / 2
        return np.diff(rows, rule.order, axis=0), np.clip(where, 0, 1), 0.0
    basis = basis.plain
    nodes, weights = basis.quadrature(weight)
    logs = [np.log(abs(factor)) - order * np.log(basis.width) for order, factor in rule.terms]
    operator = sum(
        np.sign(factor) * np.exp(log - max(logs)) * basis.unit(nodes, order)
        for (order, factor), log in zip(rule.terms, logs, strict=True)
    )
    return np.sqrt(weights * rule.weight(basis, nodes))[:, None] * operator, nodes, 2 * max(logs) + np.log(basis.width)


@lru_cache(maxsize=32)
def roughness(basis: Basis, rule: Rule = SECOND_DERIVATIVE) -> Roughness:
    root, _, log_scale = penalty_root(basis, rule)
    nullity = None
    if len(rule.terms) == 1:
        nullity = min(rule.order, 1 if basis.periodic else basis.size)
    return Roughness.from_root(root, log_scale, basis.constant, nullity)
