"""The sums of a design and some curves.

On a common grid each block of XᵀX is a Kronecker product, and the long design is never formed. With gaps or weights it
is still two small matrix products. Whitened curves with gaps add one such product each. Only features that change with
t go through the long design, a few curves at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array, Block, apply, dot, grams, mt, slices
from ..criteria import Moments
from .design import Design, Product
from .errors import Whitener


@dataclass(frozen=True, eq=False)
class Sums:
    """XᵀX, Xᵀy, yᵀy and the number of values, for each of g groups of curves."""

    gram: Array
    rhs: Array
    squares: Array
    count: Array

    @classmethod
    def empty(cls, groups: int, size: int) -> Sums:
        return cls(np.zeros((groups, size, size)), np.zeros((groups, size)), np.zeros(groups), np.zeros(groups))

    @classmethod
    def of(cls, part: Part, member: Array) -> Sums:
        return cls(*part.sums(member), dot(part.values, part.values) @ member, part.counts @ member)

    @classmethod
    def merge(cls, parts: Sequence[Sums]) -> Sums:
        return cls(*(reduce(np.add, [getattr(part, own.name) for part in parts]) for own in fields(cls)))

    def add(self, more: Sums) -> None:
        """In place, while the sums are being made."""
        for own in fields(self):
            getattr(self, own.name)[...] += getattr(more, own.name)

    def take(self, groups: slice) -> Sums:
        return Sums(self.gram[groups], self.rhs[groups], self.squares[groups], self.count[groups])

    def on(self, kept: Array) -> Sums:
        """For some of the coefficients."""
        return self if kept.all() else Sums(self.gram[:, kept][:, :, kept], self.rhs[:, kept], self.squares, self.count)

    @cached_property
    def total(self) -> Moments:
        return Moments.single(self.gram.sum(axis=0), self.rhs.sum(axis=0), self.squares.sum(), self.count.sum())

    @property
    def groups(self) -> list[Moments]:
        return [Moments.single(*parts) for parts in zip(self.gram, self.rhs, self.squares, self.count, strict=True)]


@dataclass(frozen=True, eq=False)
class _Separable:
    """Complete curves: features (n, q), and the whitened functions (m, K), values (n, m) and constant (m,)."""

    index: tuple[Array, Array]
    features: Array
    functions: Array
    values: Array
    ones: Array
    shapes: Array
    counts: Array

    def sums(self, member: Array) -> tuple[Array, Array]:
        feature, function = self.index
        products = (self.features.T * member.T[:, None, :]) @ (self.values @ self.functions)
        gram = grams(self.features, member.T)[:, feature[:, None], feature]
        gram *= (self.functions.T @ self.functions)[function[:, None], function]
        return gram, products[:, feature, function]

    def predicted(self, table: Array) -> Array:
        return self.features @ (table @ self.functions.T)

    def against(self, values: Array) -> Array:
        return self.features[:, self.index[0]] * (values @ self.functions)[..., self.index[1]]

    def crossed(self) -> Array:
        """Each curve's shapes against its design, (n, c, p)."""
        return self.features[:, None, self.index[0]] * (self.shapes.T @ self.functions)[:, self.index[1]]


@dataclass(frozen=True, eq=False)
class _Weighted:
    """Curves on a grid with gaps or weights of their own (Currie, Durbán and Eilers, 2006).

    Features (n, q), functions (m, K), and the values and constant (n, m) times the roots of the weights.
    """

    design: Design
    features: Array
    functions: Array
    values: Array
    ones: Array
    counts: Array

    def sums(self, member: Array) -> tuple[Array, Array]:
        gram = np.zeros((member.shape[1], self.design.size, self.design.size))
        for group in np.flatnonzero(member.any(axis=0)):
            rows = np.flatnonzero(member[:, group])
            features, weights = self.features[rows], self.ones[rows] ** 2 * member[rows, group, None]
            for first, second in combinations_with_replacement(self.design.products, 2):
                mass = grams(features[:, first[1]], weights.T, features[:, second[1]]).reshape(weights.shape[1], -1)
                block = grams(self.functions[:, first[2]], mass.T, self.functions[:, second[2]])
                _place(gram[group], first, second, block)
        return gram, member.T @ self.against(self.values)

    def predicted(self, table: Array) -> Array:
        return self.features @ (table @ self.functions.T) * self.ones

    def against(self, values: Array) -> Array:
        feature, function = self.design.index
        return self.features[:, feature] * (values * self.ones @ self.functions)[:, function]


def _place(gram: Array, first: Product, second: Product, block: Array) -> None:
    """Write a block that runs over the features of both, and then the functions of both."""
    block = block.reshape(len(first[1]), len(second[1]), len(first[2]), -1).swapaxes(1, 2).reshape(len(first[0]), -1)
    gram[np.ix_(first[0], second[0])], gram[np.ix_(second[0], first[0])] = block, block.T


@dataclass(frozen=True, eq=False)
class _Own:
    """Curves with their own points: features (n, q), and whitened functions (n, m, K), values and constant (n, m)."""

    design: Design
    features: Array
    functions: Array
    values: Array
    ones: Array
    shapes: Array
    counts: Array

    def sums(self, member: Array) -> tuple[Array, Array]:
        n, grams = len(member), mt(self.functions) @ self.functions
        gram = np.zeros((member.shape[1], self.design.size, self.design.size))
        for first, second in combinations_with_replacement(self.design.products, 2):
            features = self.features[:, first[1], None] * self.features[:, None, second[1]]
            functions = grams[:, first[2][:, None], second[2]]
            for group in np.flatnonzero(member.any(axis=0)):
                block = (features.reshape(n, -1).T * member[:, group]) @ functions.reshape(n, -1)
                _place(gram[group], first, second, block)
        return gram, member.T @ self.against(self.values)

    def predicted(self, table: Array) -> Array:
        return (self.functions @ (self.features @ table)[..., None])[..., 0]

    def against(self, values: Array) -> Array:
        feature, function = self.design.index
        return self.features[:, feature] * (values[:, None] @ self.functions)[:, 0, function]

    def crossed(self) -> Array:
        feature, function = self.design.index
        return self.features[:, None, feature] * (mt(self.shapes) @ self.functions)[..., function]


@dataclass(frozen=True, eq=False)
class _Long:
    """Any curves: the whitened design (n, m, p), values (n, m) and constant (n, m)."""

    index: tuple[Array, Array]
    design: Array
    values: Array
    ones: Array
    shapes: Array
    counts: Array

    def sums(self, member: Array) -> tuple[Array, Array]:
        n, _, p = self.design.shape
        rhs = member.T @ self.against(self.values)
        if np.count_nonzero(member) > n:  # each curve counts in several groups
            return np.tensordot(member.T, mt(self.design) @ self.design, 1), rhs
        gram = np.zeros((member.shape[1], p, p))
        for group in np.flatnonzero(member.any(axis=0)):
            rows = np.flatnonzero(member[:, group])
            flat = (self.design[rows] * np.sqrt(member[rows, group])[:, None, None]).reshape(-1, p)
            gram[group] = flat.T @ flat
        return gram, rhs

    def predicted(self, table: Array) -> Array:
        return self.design @ table[self.index]

    def against(self, values: Array) -> Array:
        return apply(mt(self.design), values)

    def crossed(self) -> Array:
        return mt(self.shapes) @ self.design


Shaped = _Separable | _Own | _Long
Part = Shaped | _Weighted


@dataclass(frozen=True, eq=False)
class Regression:
    """The sums that a fit needs of a block of curves less `level`. Rows of `inputs` with NaN are left out."""

    design: Design
    whitener: Whitener | None = None
    level: float = 0.0
    shapes: Callable[[Array], Array] | None = field(default=None, kw_only=True)  # more functions to be whitened

    def _shapes(self, points: Array) -> Array:
        return np.zeros((*points.shape, 0)) if self.shapes is None else self.shapes(points)

    def _whitened(self, points: Array, seen: Array, root: Array | None, values: Array) -> Array:
        values = values * seen[..., None] if root is None else values * (seen * root)[..., None]
        return values if self.whitener is None else self.whitener(points, seen, root, values)

    def parts(self, block: Block, inputs: Array) -> Iterator[tuple[Array, Part]]:
        design, seen, m = self.design, block.seen, block.values.shape[1]
        counts = seen.sum(axis=1) * ~np.isnan(inputs).any(axis=1)
        root = None if block.weights is None else np.sqrt(block.weights)
        regular = np.zeros(len(seen), bool)
        if design.separable and block.common and (root is None or len(root) == 1):
            pattern = seen[counts.argmax(), None]  # that of the fullest curve
            regular = (counts > 0) & (seen == pattern).all(axis=1)
        if regular.any():
            rows, functions = np.flatnonzero(regular), design.functions(block.points)
            values = np.where(pattern, block.values[rows] - self.level, 0).T
            functions, values, ones, shapes = (
                self._whitened(block.points, pattern, root, part[None])[0] if part.size else part
                for part in (functions, values, np.ones((m, 1)), self._shapes(block.points))
            )
            yield rows, _Separable(design.index, inputs[rows], functions, values.T, ones[:, 0], shapes, counts[rows])
        others = np.flatnonzero((counts > 0) & ~regular)
        if others.size and design.separable and block.common and self.whitener is None and self.shapes is None:
            ones = seen[others] * (1.0 if root is None else root if len(root) == 1 else root[others])
            values = np.where(seen[others], block.values[others] - self.level, 0) * ones
            yield (
                others,
                _Weighted(design, inputs[others], design.functions(block.points), values, ones, counts[others]),
            )
            return
        width = design.index[1].max() + 1 if design.separable else design.size
        work = width * max(m, width // 4) + inputs.shape[1] * (inputs.shape[1] if design.separable else 8)
        shared = design.functions(block.points) if others.size and design.separable and block.common else None
        for run in slices(len(others), work):
            rows = others[run]
            piece, own = block.take(rows), seen[rows]
            ends = np.stack([np.where(own, piece.values - self.level, 0), np.ones(own.shape)], axis=-1)
            if shared is not None:
                columns = shared
            elif design.separable:
                columns = design.functions(piece.points)
            else:
                columns = design.explicit(inputs[rows], piece.points)
            sides = columns, ends, self._shapes(piece.points)
            both = np.concatenate([np.broadcast_to(side, (*own.shape, side.shape[-1])) for side in sides], axis=-1)
            both = self._whitened(piece.points, own, root if root is None or len(root) == 1 else root[rows], both)
            white = both[..., :width], both[..., width], both[..., width + 1], both[..., width + 2 :], counts[rows]
            yield rows, _Own(design, inputs[rows], *white) if design.separable else _Long(design.index, *white)

    def moments(self, block: Block, inputs: Array, member: Array) -> Sums:
        """The sums of g groups, in each of which curve i counts member[i, g] times."""
        sums = Sums.empty(member.shape[1], self.design.size)
        member = np.broadcast_to(member, (len(inputs), member.shape[1]))
        for rows, part in self.parts(block, inputs):
            sums.add(Sums.of(part, member[rows].astype(float)))
        return sums

    @staticmethod
    def _scores(part: Part, residuals: Array) -> Array:
        total = np.broadcast_to(dot(part.ones, part.ones), len(residuals))
        return np.column_stack([part.against(residuals), part.against(part.ones), total])

    def scores(self, coef: Array, block: Block, inputs: Array) -> Array:
        """Each curve's XᵀΩr (p), XᵀΩ1 (p) and 1ᵀΩ1, side by side."""
        p, table = self.design.size, self.design.table(coef)
        out = np.zeros((len(inputs), 2 * p + 1))
        for rows, part in self.parts(block, inputs):
            out[rows] = self._scores(part, part.values - part.predicted(table))
        return out

    def against(self, block: Block, inputs: Array) -> Array:
        """XᵀΩy alone."""
        parts = (part.against(part.values).sum(axis=0) for _, part in self.parts(block, inputs))
        return sum(parts, np.zeros(self.design.size))

    def pointwise_df(self, inverse: Array, points: Array, block: Block, inputs: Array) -> Array:
        """Definition 1 of Reiss et al.: Σᵢ xᵢ(t)ᵀ A⁻¹ XᵢᵀΩ1, for this block's curves."""
        design, (feature, function) = self.design, self.design.index
        pulled = self.scores(np.zeros(design.size), block, inputs)[:, design.size : -1] @ inverse
        inputs = np.nan_to_num(inputs[:, : design.inputs])
        if design.separable:
            return design.functions(points)[:, function] @ np.einsum("ij,ij->j", inputs[:, feature], pulled)
        runs = slices(len(inputs), len(points) * design.size)
        return np.sum([apply(design.explicit(inputs[rows], points), pulled[rows]).sum(axis=0) for rows in runs], axis=0)
