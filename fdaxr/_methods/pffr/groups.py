"""The terms with a bar, bound to data: which group each curve is in, and what multiplies the groups' own curves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._curves.checks import brief, some
from ..._curves.groups import Grouping, is_within
from ..._curves.labels import Layout
from ..._curves.variables import Scalar, collect, from_table
from ..._formulas import RandomTerm
from .inputs import Inputs, Values

_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Column:
    """1; or a number, less `centre` and over `size`; or whether a category has one `level`."""

    label: str
    name: Hashable = None
    level: int | None = None
    centre: float = 0.0
    size: float = 1.0

    def read(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        if orders:
            return np.full(values.size, (orders == {self.name: 1}) / self.size)
        if self.name is None:
            return np.ones(values.size)
        own = values.numbers[self.name]
        return (own - self.centre) / self.size if self.level is None else 0 * own + (own == self.level)


@dataclass(frozen=True, eq=False)
class Level:
    term: RandomTerm
    grouping: Grouping
    columns: tuple[Column, ...]


def _columns(inputs: Inputs, term: RandomTerm) -> tuple[Column, ...]:
    found = [Column("intercept")] * term.intercept
    for name in term.slopes:
        reader = inputs.readers[name]
        if not isinstance(reader, Scalar):
            raise ValueError(f"{term.label} needs one value of {brief(name)} for each curve, but that holds curves.")
        own = inputs.values.numbers[name][inputs.used]
        if not np.ptp(own):
            raise ValueError(f"{brief(name)} in {term.label} is the same for all curves. Leave it out.")
        if reader.axis is None:  # the first level is the reference, if anything stands for it
            skip = int(any(column.name is None or column.level is not None for column in found))
            found += [Column(f"{name}[{level}]", name, k) for k, level in enumerate(reader.levels) if k >= skip]
        else:
            centre = own.mean() * term.intercept
            found.append(Column(name, name, None, centre, float(np.sqrt(np.mean((own - centre) ** 2)))))
    return tuple(found)


class RandomDesign:
    """The levels go from the outermost to the innermost."""

    def __init__(self, inputs: Inputs, terms: Sequence[RandomTerm], groups: Mapping[str, xr.DataArray]) -> None:
        layout, used = inputs.curves.layout, inputs.used
        self._source, self.used = inputs, used
        levels = [
            Level(term, Grouping.of(layout, {name: groups[name] for name in term.group}, used), _columns(inputs, term))
            for term in terms
        ]
        self.levels = sorted(levels, key=self.count)
        self.columns = list(dict.fromkeys(column for level in self.levels for column in level.columns))
        self._check()

    @property
    def names(self) -> list[str]:
        """The variables that group the curves."""
        return list(dict.fromkeys(name for level in self.levels for name in level.term.group))

    def count(self, level: Level) -> int:
        """Of its groups that have curves in use."""
        return len(np.unique(level.grouping.codes[self.used]))

    def _check(self) -> None:
        first, last = self.levels[0], self.levels[-1]
        if self.count(first) < 2:
            raise ValueError(f"{first.term.label} has one group. There must be at least 2, and better 20 or more.")
        for outer, inner in pairwise(self.levels):
            a, b = outer.grouping, inner.grouping
            if not is_within(b.codes[self.used], a.codes[self.used]):
                raise ValueError(
                    f"{a.name} and {b.name} are crossed, and pffr takes only nested groups. If the labels of one start "
                    "again within each group of the other, write (1 | outer/inner). Otherwise make the one with few "
                    f"levels, {a.name}, a plain term."
                )
            if self.count(outer) == self.count(inner):
                raise ValueError(f"{a.name} and {b.name} form the same groups. Keep one of them.")
        if self.count(last) == np.count_nonzero(self.used):
            raise ValueError(
                f"Each group of {last.term.label} has one curve, so nothing tells a group's own curve from the "
                f"residual. Leave out {last.grouping.names[-1]}."
            )
        for level in self.levels:
            for name in level.term.slopes if level.term.intercept else ():
                values = np.unique(self._source.values.numbers[name][self.used], return_inverse=True)[1]
                if is_within(level.grouping.codes[self.used], values):
                    raise ValueError(
                        f"{brief(name)} never changes within a group of {level.term.label}, so no group has an effect "
                        "of it of its own. Keep it as a plain term."
                    )
        if len(self.columns) > _MOST_COLUMNS:
            raise ValueError(
                f"The groups have {len(self.columns)} effects each, past the limit of {_MOST_COLUMNS}: "
                f"{some(own.label for own in self.columns)}."
            )

    @cached_property
    def codes(self) -> Array:
        """(n, levels). A curve that is not in use may have −1."""
        return np.column_stack([level.grouping.codes for level in self.levels])

    def places(self, level: Level) -> Array:
        return np.array([self.columns.index(column) for column in level.columns])

    def covariates(self, values: Values, orders: Mapping[Hashable, int]) -> Array:
        return np.column_stack([column.read(values, orders) for column in self.columns])

    @cached_property
    def inputs(self) -> Array:
        """What `Mixed` reads. Curves that are not in use form a group apart, which has no values."""
        return np.hstack([self.covariates(self._source.values, {}), np.where(self.used[:, None], self.codes, -1)])

    def codes_of(self, new: object, layout: Layout) -> Array:
        """The groups of new curves, at the levels whose variables they have."""
        sources, columns = collect(from_table(new, self._source.curves), "new"), []
        for level in self.levels:
            names = level.term.group
            if all(name in sources for name in names):
                arrays = {name: self._source.per_new_curve(sources[name][name], name) for name in names}
                columns.append(level.grouping.find(layout, arrays))
            else:
                columns.append(np.full(layout.size, -1))
        return np.column_stack(columns)

    def find(self, name: object) -> int:
        """The level that a user means."""
        for place, level in enumerate(self.levels):
            group = level.term.group
            written = {level.term.label, group[-1], "/".join(group), ":".join(group), ":".join(group[::-1])}
            if name in written:
                return place
        raise ValueError(
            f"The model has no groups {brief(name)}. It has {some(own.grouping.name for own in self.levels)}."
        )


@dataclass(frozen=True, eq=False)
class Sharing:
    """The covariance of each level's curves, on some functions."""

    design: RandomDesign
    basis: Basis
    functions: Array
    covariances: tuple[Array, ...]

    def shapes(self, points: Array, deriv: int = 0) -> Array:
        return self.basis(points, deriv) @ self.functions
