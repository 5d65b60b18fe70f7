"""The offsets of a formula."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._curves.checks import brief
from ..._curves.variables import Scalar
from ..._formulas import Term, quoted
from .design import TermBases, TermDesign
from .inputs import Inputs, Values


class Offset:
    """What is added as it is: constant terms, each with the coefficient 1."""

    def __init__(self, inputs: Inputs, terms: list[Term]) -> None:
        for name in (term.names[0] for term in terms):
            reader = inputs.readers[name]
            if isinstance(reader, Scalar) and (reader.axis is None or reader.axis.is_time):
                raise ValueError(f"offset({quoted(name)}) needs numbers, which {brief(name)} is not.")
        nothing: dict[str, tuple[Any, ...]] = {term.label: () for term in terms}
        self.names, self._design = (
            [term.names[0] for term in terms],
            TermDesign(inputs, terms, TermBases(nothing, nothing, {})),
        )

    def inputs(self, values: Values, orders: Mapping[Hashable, int] | None = None) -> Array:
        return self._design.inputs_of(values, orders or {}, extrapolate=True)

    def at(self, inputs: Array, points: Array, deriv: int = 0) -> Array:
        if deriv and not self._design.matrix.separable:
            raise ValueError("deriv does not apply to a model whose offset is a curve.")
        return self.function(inputs, points, deriv)

    @property
    def function(self) -> Callable[..., Array]:
        """`at`, without any hold on the data."""
        return partial(self._design.matrix.evaluate, np.array([bound.size for bound in self._design.bound]))
