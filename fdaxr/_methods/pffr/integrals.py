"""Terms that integrate a predictor curve: over all of it, or over its past."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, trapezoid_weights
from ..._core.regression.design import Piece
from ..._core.regression.margins import integrals_up_to, lagged
from ..._core.regression.plate import PLANES, AlongPlate, Plate
from ..._curves.axis import Axis
from ..._curves.target import Target
from .inputs import Values
from .reconstruction import Reconstruction, projected
from .terms import Bound, extent_of


@dataclass(eq=False)
class Integral(Bound):
    """∫ x(s) β(t, s) ds by the trapezoid rule, over all s or over a `window` of the past."""

    curve: Reconstruction = field(kw_only=True)
    window: float | None = None
    shift: float = 0.0

    @cached_property
    def _functions(self) -> Array:
        return self.margins[0](self.curve.grid)

    @property
    def piece(self) -> Piece:
        if self.window is None:
            return super().piece
        past = _Past(self.curve.grid - self.shift, self._functions / self.margins[0].basis.width, self.window)
        return Piece(len(self.curve.grid), self.features, self.response, past)

    def _integrals(self, values: Values) -> Array:
        """The features, and in a last column the plain mean of each curve."""
        (sample, rows), weights = (
            values.curves[self.curve.name],
            trapezoid_weights(self.curve.grid) / self.margins[0].basis.width,
        )
        matrix = np.column_stack([weights[:, None] * self._functions, np.full(len(weights), 1 / len(weights))])
        matrix[:, 0] *= not self.levelled
        return projected(sample, rows, matrix)

    def raw(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        sample, rows = values.curves[self.curve.name]
        return self._integrals(values)[:, :-1] if self.window is None else sample.block(rows).values

    def calibrate(self, values: Values, used: Array, centred: bool) -> Array:
        self.log_size = np.log(self.margins[0].basis.width) + np.log(self.curve.sample.scale)
        if self.window is not None:
            return super().calibrate(values, used, centred)
        both = self._integrals(values)
        extent = extent_of(both, used)
        spreads = np.abs(extent - extent[1] * centred).max(axis=0)
        if spreads.max() <= 1e-13 * np.abs(extent).max():
            raise ValueError(f"The curves of {self.term.label} are all the same, and explain nothing. Leave it out.")
        self.levelled = self.margins[0].rough.keeps_constant and min(spreads[0], spreads[-1]) < 1e-6 * spreads.max()
        kept = np.arange(self.features) >= self.levelled
        return self._standardise(both[:, :-1] * kept, extent[:, :-1] * kept, centred)

    def _cells(self, grids: Sequence[Target]) -> Array:
        return grids[0].blank(self.margins[0](grids[0].finite).T).T * np.exp(-self.log_size)

    def support(self, t: Array, grids: Sequence[Target]) -> Array | None:
        if self.window is None:
            return None
        lag, slack = t[:, None] + self.shift - grids[0].points, 1e-9 * self.margins[0].basis.width
        return (lag >= -slack) & (lag <= self.window + slack)


@dataclass(eq=False)
class PlateIntegral(Integral):
    """The same over all s, where β is a thin plate spline."""

    plate: Plate = field(kw_only=True)

    @property
    def piece(self) -> Piece:
        assert self.response is not None
        return Piece(self.features, self.plate.size, None, AlongPlate(self.plate, self.response))

    def penalties(self) -> list[tuple[Axis | None, Array, float]]:
        return [(None, self.plate.roughness, self.plate.log_scale - 2 * self.log_size)]

    def subspace(self, null: str) -> Array:
        return np.eye(self.plate.size, PLANES if null == "linear" else 1)


@dataclass(eq=False)
class Lagged(Integral):
    """∫ x(t − u) β(u) du, as a sum over the lags u in steps of the predictor's grid."""

    @property
    def piece(self) -> Piece:
        lags, margin = self.grids[0].points, self.margins[0]
        expand = partial(lagged, self.curve.grid - self.shift, lags, margin(lags) * lags[1] / margin.basis.width)
        return Piece(len(self.curve.grid), self.features, None, expand)

    def _standardise(self, raw: Array, extent: Array, centred: bool) -> Array:
        """By one number: the mean curve of a rough predictor would leave a rough intercept."""
        level = np.full(extent.shape[1], extent[1].mean())
        return super()._standardise(raw, np.stack([extent[0], level, extent[2]]), centred)


@dataclass(frozen=True)
class _Past:
    grid: Array
    functions: Array
    window: float

    def __call__(self, inputs: Array, points: Array) -> Array:
        features = integrals_up_to(self.grid, inputs, self.functions, points)
        if np.isfinite(self.window):
            features -= integrals_up_to(self.grid, inputs, self.functions, points - self.window)
        return features
