"""Tensor product smooths with the exact penalties of Theorems 1 and 2."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..arrays import Array, Block
from ..basis import Spline
from ..regression.design import Design, Piece
from ..regression.margins import Margin
from ..regression.precision import Banded
from ..regression.solve import solve
from ..regression.sums import Regression, Sums
from .surface import Directions, Operator


def _orthonormal(side: Directions) -> tuple[Array, Array]:
    """Coefficients W with WᵀQW = I and WᵀPW diagonal, and that diagonal."""
    rough = side.rough
    whiten = np.linalg.inv(np.linalg.cholesky(rough.vectors.T @ side.basis.gram @ rough.vectors))
    _, singular, turn = np.linalg.svd((whiten * np.sqrt(rough.values))[rough.nullity :].T, full_matrices=False)
    whiten[rough.nullity :] = turn @ whiten[rough.nullity :]
    return rough.vectors @ whiten.T, np.r_[np.zeros(rough.nullity), singular**2]


@dataclass(frozen=True, eq=False)
class Tensor:
    """The penalties are λ_s, then λ_t or its `lams` B-spline coefficients along s."""

    t: Directions
    s: Directions
    lams: int = 1

    @cached_property
    def _turned(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        return _orthonormal(self.t), _orthonormal(self.s)

    @property
    def weights(self) -> Spline:
        """The b* of (17)."""
        return Spline.even(self.s.basis.start, self.s.basis.width, self.lams, min(self.lams - 1, 3))

    @cached_property
    def parts(self) -> Array:
        (_, along_t), (turn, along_s) = self._turned
        first = np.tile(along_s, len(along_t))
        if self.lams == 1:
            return np.array([first, np.repeat(along_t, len(along_s))])
        nodes, weights = self.s.basis.quadrature(self.weights)
        values = self.s.basis.unit(nodes) @ turn
        grams = [values.T * (weights * own) @ values for own in self.weights.unit(nodes).T]
        return np.array([np.diag(first), *(np.kron(np.diag(along_t), gram) for gram in grams)])

    @property
    def log_scales(self) -> Array:
        t, s = self.t, self.s
        return np.array(
            [s.rough.log_scale + np.log(t.basis.width)]
            + [t.rough.log_scale + np.log(s.basis.width)] * (len(self.parts) - 1)
        )

    def sums(self, values: Array, whitener: Banded | None) -> Sums:
        (turn_t, _), (turn_s, _) = self._turned
        design = Design([Piece(len(turn_t), len(turn_t), Margin(self.s.basis, turn_s, self.s.rough, 0.0))])
        regression = Regression(design, whitener, float(values.mean()))
        inputs, runs = self.t.basis(self.t.points) @ turn_t, Block(self.s.points, values).pieces(values.shape[1])
        return reduce(
            lambda *parts: Sums.merge(parts),
            (regression.moments(own, inputs[rows], np.ones((1, 1))) for rows, own in runs),
        )

    def operator(self, sums: Sums, rho: Array, whitener: Banded | None) -> Operator:
        (turn_t, _), (turn_s, _) = self._turned
        inverse = solve(sums.total, self.parts, rho, np.ones(self.parts.shape[1], bool)).inverse
        plain = self.s.basis(self.s.points) @ turn_s
        gather = plain if whitener is None else whitener.backward(whitener.forward(plain))
        inner = (self.t.basis(self.t.points) @ turn_t).T @ self.t.values  # XᵀY = inner · AᵀY
        size_t, size_s = len(turn_t), len(turn_s)
        mix = turn_s @ (turn_t @ inverse.reshape(size_t, -1)).reshape(size_t, size_s, -1)
        mix = inner.T @ mix.reshape(size_t, size_s, size_t, size_s)
        return Operator(self.t, np.ones((inner.shape[1], 1)), gather, mix, plain)
