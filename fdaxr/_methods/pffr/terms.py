"""Terms bound to data: what each reads of a curve, its penalties, and the grid on which its effect is shown."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from ..._core.arrays import Array
from ..._core.regression.design import Piece
from ..._core.regression.margins import Margin, interpolated, looked_up
from ..._core.regression.plate import Plate
from ..._curves.axis import Axis
from ..._curves.labels import Dimension, second
from ..._curves.target import Target
from ..._curves.variables import Scalar
from ..._formulas import Term
from .inputs import Values
from .reconstruction import Reconstruction


@dataclass(frozen=True, eq=False)
class Coding:
    """What a term's coefficients refer to. See `Bound`."""

    margins: tuple[Margin, ...]  # the response's first, unless the term is constant
    centre: Array | float
    size: float
    log_size: float
    levelled: bool
    plate: Plate | None = None


def _row_products(parts: Sequence[Array]) -> Array:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), parts)


def extent_of(raw: Array, used: Array) -> Array:
    """The least, the mean and the greatest value of each feature (3, q), in one pass if they are lazy."""
    own = raw if used.all() else raw[used]
    return np.asarray(np.stack([own.min(axis=0), own.mean(axis=0), own.max(axis=0)]))


@dataclass(eq=False)
class Bound:
    """The intercept, and what all terms share. Features are (raw − centre) / size, and `size` goes into λ."""

    term: Term
    response: Margin | None
    margins: Sequence[Margin] = ()  # the other directions
    axes: Sequence[Axis] = ()
    centre: Array | float = 0.0
    size: float = 1.0
    log_size: float = 0.0  # of a feature in the data's own units
    levelled: bool = False  # of an integral: every curve has the same mean, so nothing tells the level of β along s
    grids: Sequence[Target] = field(default_factory=list)
    plate: Plate | None = None  # if the coefficients are not those of the margins' products

    @property
    def directions(self) -> tuple[Margin, ...]:
        return (*([self.response] if self.response else []), *self.margins)

    @property
    def coding(self) -> Coding:
        return Coding(self.directions, self.centre, self.size, self.log_size, self.levelled, self.plate)

    def restore(self, coding: Coding, values: Values) -> Array:
        """In place of `calibrate`, for a saved fit."""
        self.centre, self.size, self.log_size, self.levelled = (
            coding.centre,
            coding.size,
            coding.log_size,
            coding.levelled,
        )
        return self.inputs(values)

    @property
    def features(self) -> int:
        return math.prod(margin.size for margin in self.margins)

    @property
    def piece(self) -> Piece:
        return Piece(self.features, self.features, self.response)

    @property
    def sizes(self) -> tuple[int, ...]:
        """Of its bases: one for each of the `penalties`."""
        return (self.plate.size,) if self.plate else tuple(margin.size for margin in self.directions)

    def table(self, coef: Array) -> Array:
        """Its coefficients (p,) by feature and function along the response."""
        return self.plate.coef @ coef if self.plate else coef.reshape(self.features, -1)

    @property
    def references(self) -> list[str]:
        """The levels that the effect is a contrast to."""
        return []

    def raw(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        return np.broadcast_to(1.0, (values.size, 1))

    def inputs(self, values: Values, orders: Mapping[Hashable, int] | None = None) -> Array:
        """What the design reads of each curve, or its derivative along the variables in `orders`."""
        raw = self.raw(values, orders or {})
        return (
            (raw - self.centre) / self.size if not orders else raw / self.size * (set(orders) <= set(self.term.names))
        )

    def calibrate(self, values: Values, used: Array, centred: bool) -> Array:
        """Fix the centre and size on the training data, and return their inputs."""
        raw = self.raw(values, {})
        return self._standardise(raw, extent_of(raw, used), centred) if self.term.names else raw

    def _standardise(self, raw: Array, extent: Array, centred: bool) -> Array:
        if centred:
            self.centre = extent[1]
        largest, spread, raw = np.abs(extent).max(), np.abs(extent - self.centre).max(), raw - self.centre
        if spread <= 1e-13 * largest:  # a constant, which centring leaves as rounding error
            return raw * 0
        self.size = float(spread)
        self.log_size += np.log(spread)
        return raw / spread

    def _kept(self, by_feature: Array) -> Array:
        return by_feature

    def penalties(self) -> list[tuple[Axis | None, Array, float]]:
        """For each direction, None for the response's: the diagonal of its penalty, and the log of its scale."""
        cells = sum(margin.log_cell for margin in (*self.margins, self.response) if margin) - 2 * self.log_size
        functions = self.piece.functions
        found: list[tuple[Axis | None, Array, float]] = []
        if self.response:
            diagonal = np.tile(self.response.rough.values, self.features)
            found.append((None, diagonal, self.response.rough.log_scale + cells - self.response.log_cell))
        for axis, margin in zip(self.axes, self.margins, strict=True):
            parts = [
                other.rough.values if place is axis else np.ones(other.size)
                for place, other in zip(self.axes, self.margins, strict=True)
            ]
            diagonal = np.repeat(self._kept(reduce(np.kron, parts)), functions)
            found.append((axis, diagonal, margin.rough.log_scale + cells - margin.log_cell))
        return found

    def subspace(self, null: str) -> Array:
        """The coefficients (p, d) of the effects that are linear, or constant."""
        degree = int(null == "linear")
        across = (
            reduce(np.kron, [m.polynomials(degree) for m in self.margins]) if self.margins else np.eye(self.features)
        )
        return np.kron(across, self.response.polynomials(degree) if self.response else np.ones((1, 1)))

    def shown(self, grids: Sequence[Target], taken: set[Hashable]) -> tuple[Array, list[Dimension]]:
        """What multiplies each feature's coefficients to give the effect, for each cell of the other directions."""
        dimensions = []
        for grid in grids:
            dimensions.append(grid.renamed(second(grid.axis.name, taken)).dimension)
            taken = taken | {dimensions[-1].dim}
        return self._cells(grids), dimensions

    def _cells(self, grids: Sequence[Target]) -> Array:
        return np.ones((1, 1))

    def support(self, t: Array, grids: Sequence[Target]) -> Array | None:
        """Where (m, cells) the effect acts, unless that is everywhere."""
        return None


@dataclass(eq=False)
class Product(Bound):
    """Numbers, categories and concurrent curves, multiplied."""

    scalars: Sequence[tuple[Scalar, int]] = ()  # with the number of leading levels that get no column
    curves: Sequence[tuple[Reconstruction, float]] = ()  # with the shift from the response's axis to theirs

    @cached_property
    def levels(self) -> list[tuple[Hashable, ...]]:
        return list(itertools.product(*(scalar.levels[skip:] for scalar, skip in self.scalars if scalar.axis is None)))

    @property
    def features(self) -> int:
        return len(self.levels)

    @property
    def piece(self) -> Piece:
        width = self.features + sum(len(curve.grid) + 2 * curve.slots for curve, _ in self.curves)
        expand = self._concurrent(self.centre, self.size) if self.curves else None
        return Piece(width, self.features, self.response, expand)

    @property
    def references(self) -> list[str]:
        return [f"{scalar.name} = {scalar.levels[0]}" for scalar, skip in self.scalars if skip]

    def _concurrent(self, centre: Array | float, size: float) -> _Concurrent:
        return _Concurrent([(curve.grid, shift, curve.slots) for curve, shift in self.curves], centre, size)

    def raw(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        columns = [np.ones((values.size, 1))]
        for scalar, skip in self.scalars:
            own, order = values.numbers[scalar.name][:, None], orders.get(scalar.name, 0)
            if scalar.axis is None:
                own = 0 * own + (own == np.arange(skip, len(scalar.levels)))
            columns.append(own if order == 0 else 0 * own + (order == 1))
        whole = [curve.with_observed(*values.curves[curve.name]) for curve, _ in self.curves]
        return np.hstack([_row_products(columns), *whole])

    def inputs(self, values: Values, orders: Mapping[Hashable, int] | None = None) -> Array:
        return self.raw(values, {}) if self.curves else super().inputs(values, orders)

    def calibrate(self, values: Values, used: Array, centred: bool) -> Array:
        if not self.curves:
            # The columns of categories alone stay as they are, so that the intercept is the reference level's curve.
            return super().calibrate(values, used, centred and any(scalar.axis for scalar, _ in self.scalars))
        raw, (first, shift) = self.raw(values, {}), self.curves[0]
        features = self._concurrent(0.0, 1.0)(raw[used], first.grid - shift)
        self.centre = features.mean(axis=(0, 1)) * centred
        self.size = float(np.abs(features).max()) or 1.0
        self.log_size = np.log(self.size)
        return raw

    def shown(self, grids: Sequence[Target], taken: set[Hashable]) -> tuple[Array, list[Dimension]]:
        names = [str(scalar.name) for scalar, _ in self.scalars if scalar.axis is None]
        labels = [level[0] if len(level) == 1 else ":".join(map(str, level)) for level in self.levels]
        return np.eye(self.features) / self.size, [
            Dimension.of(second(":".join(names), taken), labels)
        ] if names else []


@dataclass(frozen=True)
class _Concurrent:
    curves: Sequence[tuple[Array, float, int]]  # grid, shift and slots
    centre: Array | float
    size: float

    def __call__(self, inputs: Array, points: Array) -> Array:
        start = inputs.shape[1] - sum(len(grid) + 2 * slots for grid, _, slots in self.curves)
        out = inputs[:, None, :start]
        for grid, shift, slots in self.curves:
            on_grid, own, observed, _ = np.split(inputs[:, start:], len(grid) + slots * np.arange(3), axis=1)
            values = interpolated(grid - shift, on_grid, points)
            if slots:
                found = looked_up((own - grid[0]) / np.ptp(grid), observed, (points + shift - grid[0]) / np.ptp(grid))
                values = np.where(np.isnan(found), values, found)
            out = out * values[..., None]
            start += len(grid) + 2 * slots
        return (out - self.centre) / self.size


@dataclass(eq=False)
class Smooth(Bound):
    """f(z, t) or f(z₁, z₂, t). The constant function of z is left to the intercept, and the rest are centred."""

    @property
    def features(self) -> int:
        return super().features - 1

    def _kept(self, by_feature: Array) -> Array:
        return by_feature[..., 1:]

    def raw(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        parts = []
        for axis, margin in zip(self.axes, self.margins, strict=True):
            z = values.numbers[axis.name]
            parts.append(
                margin(np.where(np.isnan(z), margin.basis.start, z), orders.get(axis.name, 0)) + 0 * z[:, None]
            )
        return self._kept(_row_products(parts))

    def calibrate(self, values: Values, used: Array, centred: bool) -> Array:
        raw = self.raw(values, {})
        self.centre = raw[used].mean(axis=0)
        return raw - self.centre

    def subspace(self, null: str) -> Array:
        functions = self.piece.functions
        if null == "constant" and self.response:
            return np.kron(np.eye(self.features), self.response.polynomials(0))
        across = reduce(np.kron, [margin.polynomials(int(null == "linear")) for margin in self.margins])
        return np.kron(across[1:, :-1], np.eye(functions))

    def _cells(self, grids: Sequence[Target]) -> Array:
        parts = [grid.blank(margin(grid.finite).T).T for grid, margin in zip(grids, self.margins, strict=True)]
        return self._kept(reduce(np.kron, parts)) - self.centre
