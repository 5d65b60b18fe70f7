"""From a formula and its variables to a design with penalties."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._core.penalty import Rule
from ..._core.regression.design import Design
from ..._core.regression.margins import Margin, margin
from ..._core.regression.solve import determined
from ..._curves import checks, specs
from ..._curves.axis import outside
from ..._curves.checks import brief, plural, some
from ..._curves.curves import Curves
from ..._curves.formula import INTERCEPT, Term
from ..._curves.labels import Layout, second
from ..._curves.sample import Sample
from ..._curves.specs import Support
from ..._curves.target import Target
from ..._curves.variables import Scalar, Variable, collect, fetch, from_table, rows_of
from ..._notices import warn
from ..reconstruction import Reconstruction
from ..steps import Steps
from .terms import Bound, Integral, Product, Smooth, Values

SPREAD = "If Dataset.where spread a number along the curves, use sel instead."


class Inputs:
    """The variables of a formula, read for the response's curves."""

    def __init__(
        self, curves: Curves, sample: Sample, terms: Sequence[Term], data: Mapping[Hashable, Variable], steps: Steps
    ) -> None:
        layout, self.curves = curves.layout, curves
        self.used = sample.counts > 0
        self.readers: dict[Hashable, Scalar | Reconstruction] = {}
        self.values: dict[Hashable, Any] = {}
        self.dropped: list[str] = []
        for place, (name, variable) in enumerate(data.items()):
            if isinstance(variable, Curves):
                own = [term for term in terms if name in term.names]
                if any(term.kind != "ff" or term.options.get("past") for term in own):
                    variable = variable.in_memory("A concurrent or past= term")
                denoise = any(checks.flag("denoise", term.options.get("denoise", False)) for term in own)
                concurrent = any(term.kind == "product" for term in own)
                self.readers[name] = reader = Reconstruction(
                    variable,
                    name,
                    denoise,
                    steps.nested(f"variable{place}"),
                    concurrent,
                )
                self.values[name] = (reader.sample, rows_of(layout, variable.layout, brief(name)))
                missing = variable.sample.counts[self.values[name][1]] == 0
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
                self.values[name] = scalar.read(variable, layout, strict=False)

    def support(self, term: Term, variable: Hashable) -> Support:
        """The points of a variable that a term has a basis along."""
        reader, name = self.readers[variable], brief(variable)
        if isinstance(reader, Reconstruction):
            if term.kind != "ff":
                raise ValueError(f"{term.label} needs one number for each curve, but {name} holds curves. Use ff(...).")
            return Support(reader.curves.axis, reader.grid, len(reader.grid))
        if term.kind == "ff":
            raise ValueError(
                f"{term.label} needs curves, but {name} has one value for each. Use it plainly, or in s(...)."
            )
        distinct = np.unique(self.values[reader.name][self.used])
        if reader.axis is None or len(distinct) < 3:
            raise ValueError(
                f"{term.label} needs a number with at least 3 distinct values, which {name} is not. Use it plainly."
            )
        return Support(reader.axis, distinct, len(distinct))

    def of_new(self, new: Any) -> tuple[Layout, Values]:
        """The same variables from new data. Their other dimensions, broadcast together, count the new curves."""
        sources = collect(from_table(new, self.curves), "new")
        parts: dict[Hashable, tuple[Layout, Any]] = {}
        for name, reader in self.readers.items():
            array = fetch(sources, name, "The formula")
            if isinstance(reader, Reconstruction):
                parts[name] = reader.of_new(array)
            else:
                array = (
                    array if isinstance(array, xr.DataArray) else xr.DataArray(array, dims=["curve"][: np.ndim(array)])
                )
                if self.curves.along in array.dims:
                    raise ValueError(
                        f"{brief(name)} in new runs along {self.curves.along!r}, but must have one value for each "
                        f"curve. {SPREAD}"
                    )
                parts[name] = (Layout(array, array.dims), array)
        frames = [layout.wrap(np.zeros(layout.size)) for layout, _ in parts.values()]
        frame = max(frames, key=lambda one: one.ndim, default=xr.DataArray(0))
        for other in frames:
            fresh = [dim for dim in other.dims if dim not in frame.dims]
            frame = (
                frame + other.isel({dim: 0 for dim in other.dims if dim not in fresh}, drop=True) if fresh else frame
            )
        layout = Layout(frame, frame.dims)
        if not layout.size:
            raise ValueError("new is empty: it holds no curves to predict.")
        values: dict[Hashable, Any] = {}
        for name, (own, content) in parts.items():
            reader = self.readers[name]
            values[name] = (
                reader.read(content, layout)
                if isinstance(reader, Scalar)
                else (content, rows_of(layout, own, brief(name)))
            )
        return layout, values


@dataclass(frozen=True)
class Direction:
    spec: Any
    penalty: Any
    basis: Basis
    rule: Rule
    tensor: bool

    @cached_property
    def margin(self) -> Margin:
        return margin(self.basis, self.rule, self.tensor)


def _limit(coefficients: float, subject: str) -> None:
    if coefficients > checks.MAX_COEFFICIENTS:
        raise ValueError(
            f"{subject} has {coefficients:,.0f} coefficients, past the limit of {checks.MAX_COEFFICIENTS:,}. "
            "Use a smaller basis, fewer levels, or c(...) for effects that are constant."
        )


def _direction(support: Support, spec: Any, penalty: Any, tensor: bool, label: str) -> Direction:
    specs.require_dense(spec, f"basis of {label}")
    return Direction(spec, penalty, *support.place(spec, penalty, f"basis of {label}"), tensor)


class Model:
    """The bound terms, their design, and one diagonal penalty for each of their directions."""

    def __init__(self, inputs: Inputs, terms: list[Term], basis: Mapping[str, Any], penalty: Mapping[str, Any]) -> None:
        """`basis` and `penalty` hold complete specs, by term and direction."""
        self.source, self.terms = inputs, terms
        self.directions: list[list[Direction]] = []
        self.bound = [self._bind(term, basis[term.label], penalty[term.label]) for term in terms]
        size = sum(bound.features * (bound.response.size if bound.response else 1) for bound in self.bound)
        _limit(size, "The model")
        self.inputs = np.hstack(
            [bound.calibrate(inputs.values, inputs.used, INTERCEPT in terms) for bound in self.bound]
        )
        self.design = Design([bound.piece for bound in self.bound])
        dim, parts, scales = inputs.curves.dim, [], []
        self.labels: list[str] = []
        self.owners: list[int] = []
        for place, (bound, span) in enumerate(zip(self.bound, self.design.spans, strict=True)):
            for axis, diagonal, log_scale in bound.penalties():
                parts.append(np.pad(diagonal, (span.start, size - span.stop)))
                scales.append(log_scale)
                self.labels.append(f"{bound.term.label}: {dim if axis is None else second(axis.name, [dim])}")
                self.owners.append(place)
        self.parts, self.log_scales = np.reshape(parts, (-1, size)), np.array(scales)

    def _bind(self, term: Term, basis: Sequence[Any], penalty: Sequence[Any]) -> Bound:
        curves, readers = self.source.curves, [self.source.readers[name] for name in term.names]
        across = [] if term.kind == "product" else [self.source.support(term, name) for name in term.names]
        supports = across if term.constant else [curves.support, *across]
        found = [_direction(*own, len(supports) > 1, term.label) for own in zip(supports, basis, penalty, strict=True)]
        _limit(math.prod(direction.basis.size for direction in found), term.label)
        self.directions.append(found)
        margins = [direction.margin for direction in found]
        response, axes = None if term.constant else margins.pop(0), [own.axis for own in across]
        if term.kind == "intercept":
            return Bound(term, response)
        if term.kind == "product":
            return self._product(term, response, readers)
        if isinstance(readers[0], Reconstruction):
            past = term.options.get("past", False)
            window = None if past is False else np.inf if past is True else axes[0].span(past, "past")
            shift = 0.0 if window is None else self._shift(term, readers[0])
            if window is not None and (
                curves.domain[1] + shift <= readers[0].grid[0]
                or curves.domain[0] + shift - window >= readers[0].grid[-1]
            ):
                raise ValueError(f"The past of the response's {curves.dim!r} never meets the curves of {term.label}.")
            return Integral(
                term, response, margins, axes, grids=[readers[0].target], curve=readers[0], window=window, shift=shift
            )
        if not all(own.rough.keeps_constant for own in margins):
            raise ValueError(f"The penalty of {term.label} must leave constants alone. Use an order of 1 or more.")
        grids = [Target.even(own.axis, (own.distinct[0], own.distinct[-1]), 60 // len(axes)) for own in across]
        return Smooth(term, response, margins, axes, grids=grids)

    def _shift(self, term: Term, reader: Reconstruction) -> float:
        """What to add to a point of the response to get the same point on a predictor's axis."""
        mine, theirs = self.source.curves.axis, reader.curves.axis
        if mine.kind != theirs.kind or (term.constant and term.kind == "ff"):
            raise ValueError(
                f"{term.label} compares {theirs.name!r} with {mine.name!r}: both must be numbers or both dates, "
                "outside c(...)."
            )
        return 0.0 if mine.origin is None else float(theirs.encode([mine.origin], term.label)[0])

    def _product(self, term: Term, response: Margin | None, readers: list[Scalar | Reconstruction]) -> Product:
        scalars, concurrent, own = [], [], self.source.curves
        # A constant term cannot stand in for a level of one that varies.
        peers = [other for other in self.terms if term.constant or not other.constant]
        earlier = peers[: peers.index(term)]
        present = {frozenset(other.names) for other in peers if other.kind in ("product", "intercept")}
        if any(
            len(t.names) == 1 and t.kind == "product" and getattr(self.source.readers[t.names[0]], "levels", ())
            for t in earlier
        ):
            present.add(frozenset())  # without an intercept, the first category takes its place
        for reader in readers:
            if isinstance(reader, Reconstruction):
                shift = self._shift(term, reader) if reader.curves.dim == own.dim else np.nan
                margin = 0.05 * np.ptp(reader.grid)  # ragged curves never end at quite the same point
                if (
                    np.isnan(shift)
                    or outside(own.distinct + shift, (reader.grid[0] - margin, reader.grid[-1] + margin)).any()
                ):
                    raise ValueError(
                        f"{brief(reader.name)} in {term.label} holds curves that do not cover the response's "
                        f"{own.dim!r}, "
                        f"so it cannot act concurrently. Use ff(...). {SPREAD}"
                    )
                concurrent.append((reader, shift))
                continue
            # As in R: a category loses its reference level where the term without it is in the model.
            skip = int(reader.axis is None and frozenset(term.names) - {reader.name} in present)
            if reader.axis is None and len(reader.levels) <= skip:
                raise ValueError(
                    f"{brief(reader.name)} in {term.label} has only the level {some(reader.levels)}. Leave it out."
                )
            scalars.append((reader, skip))
        _limit(math.prod(len(scalar.levels) or 1 for scalar, _ in scalars), term.label)
        return Product(term, response, scalars=scalars, curves=concurrent)

    def inputs_of(self, values: Values, n: int, orders: Mapping[Hashable, int], extrapolate: bool) -> Array:
        inputs = np.hstack([bound.inputs(values, n, orders) for bound in self.bound])
        for bound in self.bound:
            for axis, own in zip(bound.axes, bound.margins, strict=True):
                if isinstance(bound, Smooth) and not (extrapolate or own.basis.periodic):
                    beyond = outside(
                        np.asarray(values[axis.name]), (own.basis.start, own.basis.start + own.basis.width)
                    )
                    if beyond.any() and values is not self.source.values:
                        warn(
                            f"The result is NaN for {plural(int(beyond.sum()), 'curve')} whose {axis.name!r} is "
                            "outside the fitted domain. Pass extrapolate=True to go beyond it."
                        )
                    inputs[beyond] = np.nan
        return inputs

    @cached_property
    def _priority(self) -> Array:
        """The coefficients, simplest terms first: those that are left over make way for them."""
        order = sorted(
            range(len(self.terms)),
            key=lambda i: (bool(self.terms[i].names), self.terms[i].kind != "product", not self.terms[i].constant),
        )
        return np.concatenate([np.arange(self.design.size)[self.design.spans[i]] for i in order])

    def kept(self, gram: Array, acting: Array | None = None) -> Array:
        """The coefficients that data and the `acting` penalties determine."""
        free = (self.parts if acting is None else self.parts[acting]).sum(axis=0) == 0
        typical = np.concatenate(
            [np.full(span.stop - span.start, gram.diagonal()[span].max()) for span in self.design.spans]
        )
        return determined(gram, self._priority[free[self._priority]], typical)
