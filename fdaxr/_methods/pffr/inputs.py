"""The variables of a formula, read for the curves of the response or for new ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._curves import checks
from ..._curves.axis import Axis
from ..._curves.checks import brief, plural, some
from ..._curves.curves import Curves
from ..._curves.groups import Cluster
from ..._curves.labels import Layout, require_array
from ..._curves.sample import Sample
from ..._curves.support import Support
from ..._curves.units import magnitude
from ..._curves.variables import Scalar, Variable, as_group, as_variable, collect, fetch, from_table, rows_of
from ..._formulas import Term, read
from ..cache import Cache
from .reconstruction import Known, Reconstruction

SPREAD = "If Dataset.where spread a number along the curves, use sel instead."
_MOST_LAGS = 5001


def named_by(
    formula: str, data: object, curves: Curves, weights: Cluster, cluster: Cluster, scalar: bool = False
) -> tuple[dict[str, Variable], dict[str, xr.DataArray], Cluster, Cluster]:
    """What a call names: the formula's variables, its groups, the weights and the clusters."""
    y, sources = curves.data, collect(data, "data", curves)
    parsed, variables, groups = read(formula, y.name, scalar), dict[str, Variable](), {}
    uses = [(term.label, term.names, term.options.dim) for term in parsed.terms]
    uses += [(f"offset({term.names[0]})", term.names, None) for term in parsed.offsets]
    for label, names, dim in uses + [(own.label, own.slopes, None) for own in parsed.random]:
        for name in names:
            if name not in variables:
                variables[name] = as_variable(fetch(sources, name, f"The term {label}"), name, curves, dim)
    for own in parsed.random:
        for name in own.group:
            array = y[name] if name in y.dims and name not in sources else fetch(sources, name, f"The term {own.label}")
            groups[name] = as_group(array, name, curves)
    weights, cluster = (
        fetch(sources, value, option) if isinstance(value, str) and value not in (*y.coords, *y.dims) else value
        for option, value in (("weights", weights), ("cluster", cluster))
    )
    return variables, groups, weights, cluster


@dataclass(frozen=True, eq=False)
class Values:
    """The variables of `size` curves."""

    size: int
    numbers: dict[Hashable, Array]  # a number for each curve, or the index of its level
    curves: dict[Hashable, tuple[Sample, Array]]  # curves on the variable's grid, and which of them each curve has

    def take(self, rows: Array) -> Values:
        curves = {name: (sample, own[rows]) for name, (sample, own) in self.curves.items()}
        return Values(len(rows), {name: own[rows] for name, own in self.numbers.items()}, curves)


def _lags(term: Term, reader: Reconstruction) -> Support:
    """From 0 to the end of the term's window, in the predictor's typical step."""
    axis, grid, past = reader.curves.axis, reader.grid, term.options.past
    step, window = np.median(np.diff(grid)), np.inf if past is True else axis.span(past, "past")
    count = int(min(window, np.ptp(grid)) / step + 1e-6) + 1
    if not 2 <= count <= _MOST_LAGS:
        raise ValueError(
            f"past={brief(past)} of {term.label} spans {count - 1:,} steps of {axis.name!r}, and must span from 1 to "
            f"{_MOST_LAGS - 1:,}. Change it, or coarsen the curves."
        )
    lag = Axis("lag", "number", attrs={"units": axis.unit} if axis.unit else {})
    return Support(lag, step * np.arange(count), count)


class Inputs:
    """The variables of a formula, read for the response's curves."""

    def __init__(
        self,
        curves: Curves,
        sample: Sample,
        terms: Sequence[Term],
        data: Mapping[str, Variable],
        cache: Cache,
        known: Mapping[str, Known],
    ) -> None:
        layout, self.curves = curves.layout, curves
        self.used = sample.counts > 0
        self.readers: dict[Hashable, Scalar | Reconstruction] = {}
        self.values = Values(layout.size, {}, {})
        self.dropped: list[str] = []
        for name, variable in data.items():
            if isinstance(variable, Curves):
                own = [term for term in terms if name in term.names]
                if any(term.kind != "ff" or term.options.past for term in own):
                    variable = variable.in_memory("A concurrent or past= term")
                denoise = any(checks.flag("denoise", term.options.denoise) for term in own)
                concurrent = any(term.kind == "product" for term in own)
                reader = Reconstruction(variable, name, denoise, concurrent, cache.nested(name), known.get(name))
                rows = rows_of(layout, variable.layout, brief(name))
                self.readers[name], self.values.curves[name] = reader, (reader.sample, rows)
                missing = variable.sample.counts[rows] == 0
            else:
                missing = np.isnan(Scalar.of(variable, name, layout, self.used).read(variable, layout, strict=False))
            lost = np.flatnonzero(missing & self.used)
            if lost.size:
                self.dropped.append(
                    f"Dropped {plural(len(lost), 'curve')} without {brief(name)}: {some(lost, name=layout.label)}."
                )
            self.used = self.used & ~missing
        if np.count_nonzero(self.used) < 2:
            raise ValueError("pffr needs at least 2 curves with data and with all variables. " + " ".join(self.dropped))
        for name, variable in data.items():
            if not isinstance(variable, Curves):
                self.readers[name] = scalar = Scalar.of(variable, name, layout, self.used)
                self.values.numbers[name] = scalar.read(variable, layout, strict=False)

    @property
    def predictors(self) -> list[Reconstruction]:
        """The variables that are curves."""
        return [reader for reader in self.readers.values() if isinstance(reader, Reconstruction)]

    @property
    def scalars(self) -> list[Scalar]:
        return [reader for reader in self.readers.values() if isinstance(reader, Scalar)]

    def support(self, term: Term, variable: Hashable) -> Support:
        """The points of a variable that a term has a basis along."""
        reader, name = self.readers[variable], brief(variable)
        if isinstance(reader, Reconstruction):
            if term.kind != "ff":
                call = "lf" if term.scalar else "ff"
                raise ValueError(
                    f"{term.label} needs one number for each curve, but {name} holds curves. Use {call}(...)."
                )
            return _lags(term, reader) if term.is_lagged else Support(reader.curves.axis, reader.grid, len(reader.grid))
        if term.kind == "ff":
            raise ValueError(
                f"{term.label} needs curves, but {name} has one value for each. Use it plainly, or in s(...)."
            )
        distinct = np.unique(self.values.numbers[reader.name][self.used])
        if reader.axis is None or len(distinct) < 3:
            raise ValueError(
                f"{term.label} needs a number with at least 3 distinct values, which {name} is not. Use it plainly."
            )
        return Support(reader.axis, distinct, len(distinct))

    def of_new(self, new: object, groups: Sequence[str] = ()) -> tuple[Layout, Values]:
        """The same variables from new data. Their other dimensions, broadcast together, count the new curves.

        So do those of the variables in `groups`, which new data may lack.
        """
        sources = collect(from_table(new, self.curves), "new")
        samples = {own.name: own.of_new(fetch(sources, own.name, "The formula")) for own in self.predictors}
        arrays = {
            own.name: self.per_new_curve(fetch(sources, own.name, "The formula"), own.name) for own in self.scalars
        }
        arrays |= {name: self.per_new_curve(sources[name][name], name) for name in groups if name in sources}
        layouts = {name: own for name, (own, _) in samples.items()}
        layouts |= {name: Layout(array, array.dims) for name, array in arrays.items()}
        layout = _broadcast(list(layouts.values()))
        if not layout.size:
            raise ValueError("new is empty: it holds no curves to predict.")
        numbers = {own.name: own.read(arrays[own.name], layout) for own in self.scalars}
        curves = {name: (sample, rows_of(layout, own, brief(name))) for name, (own, sample) in samples.items()}
        return layout, Values(layout.size, numbers, curves)

    def per_new_curve(self, given: object, name: Hashable) -> xr.DataArray:
        axis = getattr(self.readers.get(name), "axis", None)
        units = axis and axis.attrs.get("units")
        array = require_array(brief(name), given, {None: units}) if isinstance(given, xr.DataArray) else None
        if array is None:
            given = magnitude(given, units, brief(name))
            array = xr.DataArray(given, dims=["curve"][: np.asarray(given, object).ndim])
        if self.curves.along in array.dims:
            raise ValueError(
                f"{brief(name)} in new runs along {self.curves.along!r}, but must have one value for each "
                f"curve. {SPREAD}"
            )
        return array


def _broadcast(layouts: Sequence[Layout]) -> Layout:
    """With the dimensions of them all, and the labels of the first that has most."""
    frames = [layout.wrap(np.zeros(layout.size)) for layout in layouts]
    frame = max(frames, key=lambda one: one.ndim, default=xr.DataArray(0))
    for other in frames:
        fresh = [dim for dim in other.dims if dim not in frame.dims]
        if fresh:
            frame = frame + other.isel({dim: 0 for dim in other.dims if dim not in fresh}, drop=True)
    return Layout(frame, frame.dims)
