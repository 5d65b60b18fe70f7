"""The design: coefficient j multiplies one feature of the curve and one function of t."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, dot, slices
from .margins import Margin

Product = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Piece:
    """A term's part of the design. It reads `inputs` numbers of each curve, and gives `features`."""

    inputs: int
    features: int
    margin: Margin | None  # None where the term is constant in t
    expand: Callable[[Array, Array], Array] | None = None  # inputs and points to features (n, m, q), if these vary

    @property
    def functions(self) -> int:
        return self.margin.size if self.margin else 1

    def along(self, points: Array, deriv: int = 0) -> Array:
        return self.margin(points, deriv) if self.margin else np.full((*points.shape, 1), float(deriv == 0))


def _spans(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class Design:
    pieces: Sequence[Piece]

    @cached_property
    def spans(self) -> list[slice]:
        """Each piece's coefficients, which run through its functions for one feature after another."""
        return _spans([piece.features * piece.functions for piece in self.pieces])

    @property
    def size(self) -> int:
        return self.spans[-1].stop

    @property
    def inputs(self) -> int:
        return sum(piece.inputs for piece in self.pieces)

    @property
    def separable(self) -> bool:
        return all(piece.expand is None for piece in self.pieces)

    @cached_property
    def _distinct(self) -> list[Piece]:
        return list({piece.margin: piece for piece in self.pieces}.values())

    @cached_property
    def index(self) -> tuple[Array, Array]:
        """The feature and the function of each coefficient."""
        spans = _spans([piece.functions for piece in self._distinct])
        functions = {piece.margin: span for piece, span in zip(self._distinct, spans, strict=True)}
        features = _spans([piece.features for piece in self.pieces])
        first, second = np.empty((2, self.size), int)
        for piece, own, span in zip(self.pieces, features, self.spans, strict=True):
            feature, function = divmod(np.arange(span.stop - span.start), piece.functions)
            first[span], second[span] = own.start + feature, functions[piece.margin].start + function
        return first, second

    @cached_property
    def products(self) -> list[Product]:
        """For the pieces of each margin: their coefficients, which are all products of these features and functions."""
        feature, function = self.index
        spans = _spans([piece.functions for piece in self._distinct])
        places = [np.flatnonzero((function >= span.start) & (function < span.stop)) for span in spans]
        return [(own, np.unique(feature[own]), np.unique(function[own])) for own in places]

    def functions(self, points: Array, deriv: int = 0) -> Array:
        return np.concatenate([piece.along(points, deriv) for piece in self._distinct], axis=-1)

    def features(self, inputs: Array, points: Array) -> Array:
        """(n, 1, q) if the design is separable, else (n, m, q)."""
        if self.separable:
            return inputs[:, None, :]
        parts = []
        for piece, span in zip(self.pieces, _spans([piece.inputs for piece in self.pieces]), strict=True):
            part = inputs[:, None, span] if piece.expand is None else piece.expand(inputs[:, span], points)
            parts.append(np.broadcast_to(part, (len(inputs), points.shape[-1], piece.features)))
        return np.concatenate(parts, axis=-1)

    def explicit(self, inputs: Array, points: Array, deriv: int = 0) -> Array:
        """The rows (n, m, p) of the long design."""
        feature, function = self.index
        return self.features(inputs, points)[..., feature] * self.functions(points, deriv)[..., function]

    def _runs(self, inputs: Array, points: Array, per_point: int) -> Iterator[tuple[slice, Array]]:
        work = points.shape[-1] * per_point + inputs.shape[1] * max(piece.features for piece in self.pieces)
        for rows in slices(len(inputs), work):
            yield rows, points if points.ndim == 1 else points[rows]

    def table(self, coef: Array) -> Array:
        """Coefficients (…, p) as (…, features, functions)."""
        feature, function = self.index
        table = np.zeros((*coef.shape[:-1], feature.max() + 1, function.max() + 1))
        table[..., feature, function] = coef
        return table

    def evaluate(self, coef: Array, inputs: Array, points: Array, deriv: int = 0) -> Array:
        """The curves (n, m) for coefficients (p,)."""
        table = self.table(coef)
        if self.separable and points.ndim == 1:
            return inputs @ (table @ self.functions(points, deriv).T)
        out = np.empty((len(inputs), points.shape[-1]))
        for rows, own in self._runs(inputs, points, sum(table.shape)):
            out[rows] = dot(self.features(inputs[rows], own) @ table, self.functions(own, deriv))
        return out

    def variances(self, covariance: Array, inputs: Array, points: Array, deriv: int = 0) -> Array:
        out, (feature, function) = np.empty((len(inputs), points.shape[-1])), self.index
        if self.separable and points.ndim == 1 and len(inputs) > inputs.shape[1]:
            # At each point, the covariance of what multiplies the features.
            starts = np.flatnonzero(np.diff(feature, prepend=-1))
            functions = self.functions(points, deriv)[:, function]
            for run in slices(len(points), len(starts) * max(self.size, len(inputs))):
                spans = zip(starts, [*starts[1:], self.size], strict=True)
                half = np.stack([functions[run, a:b] @ covariance[a:b] for a, b in spans], axis=1)
                out[:, run] = dot(inputs @ np.add.reduceat(half * functions[run, None], starts, axis=2), inputs).T
            return np.maximum(out, 0)
        for rows, own in self._runs(inputs, points, self.size):
            design = self.explicit(inputs[rows], own, deriv)
            out[rows] = dot(design @ covariance, design)
        return np.maximum(out, 0)
