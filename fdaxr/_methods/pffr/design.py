"""From a formula and its variables to a design with penalties."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.regression.design import Design
from ..._core.regression.margins import Margin, margin
from ..._core.regression.plate import knots, thin_plate
from ..._core.regression.solve import determined
from ..._curves import checks, specs
from ..._curves.axis import outside
from ..._curves.checks import brief, plural, some
from ..._curves.labels import second
from ..._curves.sample import Sample, is_lazy
from ..._curves.specs import BasisSpec, PenaltyLike, ThinPlate
from ..._curves.support import Support
from ..._curves.target import Target
from ..._curves.variables import Scalar
from ..._formulas import Term, quoted
from ..._notices import warn
from .inputs import SPREAD, Inputs, Values
from .integrals import Integral, Lagged, PlateIntegral
from .reconstruction import Reconstruction
from .terms import Bound, Coding, Product, Smooth

_FAR = 10


@dataclass(frozen=True)
class TermBases:
    """By term, for each of its directions."""

    basis: dict[str, tuple[BasisSpec, ...]]
    penalty: dict[str, tuple[PenaltyLike, ...]]
    missed: dict[str, float]  # as in `Resolved`, along the response
    plates: dict[str, ThinPlate] = field(default_factory=dict)  # the terms that have these are in none of the above


def _limit(coefficients: float, subject: str) -> None:
    if coefficients > checks.MAX_COEFFICIENTS:
        raise ValueError(
            f"{subject} has {coefficients:,.0f} coefficients, past the limit of {checks.MAX_COEFFICIENTS:,}. "
            "Use a smaller basis, fewer levels, or c(...) for effects that are constant."
        )


def _side_by_side(columns: Sequence[Array], response: Sample) -> Array:
    """Lazy if some are, and the response is. Dask makes a constant column itself, so that it need not be sent."""
    if not (response.lazy and any(map(is_lazy, columns))):
        return np.hstack([np.asarray(own) for own in columns])
    import dask.array

    def chunked(own: Array) -> Array:
        chunks = response.values.chunks[0], -1
        if not is_lazy(own) and (own == own.flat[0]).all():
            return dask.array.full(own.shape, own.flat[0], chunks=chunks)
        return dask.array.asarray(own).rechunk(chunks)

    return dask.array.hstack([chunked(own) for own in columns])


class TermDesign:
    """The bound terms, their design, and one diagonal penalty for each of their directions."""

    def __init__(
        self, inputs: Inputs, terms: list[Term], bases: TermBases, saved: Sequence[Coding] | None = None
    ) -> None:
        """A `saved` coding of each term is taken as it is, since saved coefficients mean nothing in another."""
        self.source, self.terms, self.bases = inputs, terms, bases
        self.bound = [self._bind(term, saved[place] if saved else None) for place, term in enumerate(terms)]
        size = sum(piece.features * piece.functions for piece in (bound.piece for bound in self.bound))
        _limit(size, "The model")
        if saved:
            columns = [bound.restore(coding, inputs.values) for bound, coding in zip(self.bound, saved, strict=True)]
        else:
            columns = [
                bound.calibrate(inputs.values, inputs.used, terms[0].kind == "intercept") for bound in self.bound
            ]
        self.inputs = _side_by_side(columns, inputs.curves.sample)
        for own in inputs.values.numbers.values():  # a variable may be in a random term alone
            if np.isnan(own).any():
                self.inputs = np.where(np.isnan(own)[:, None], np.nan, self.inputs)
        self.matrix = Design([bound.piece for bound in self.bound])
        dim, parts, scales = inputs.curves.dim, [], []
        self.labels: list[str] = []
        self.owners: list[int] = []
        for place, (bound, span) in enumerate(zip(self.bound, self.matrix.spans, strict=True)):
            for axis, diagonal, log_scale in bound.penalties():
                parts.append(np.pad(diagonal, (span.start, size - span.stop)))
                scales.append(log_scale)
                self.labels.append(f"{bound.term.label}: {dim if axis is None else second(axis.name, [dim])}")
                self.owners.append(place)
        self.parts, self.log_scales = np.reshape(parts, (-1, size)), np.array(scales)

    def _margins(self, term: Term, supports: Sequence[Support]) -> list[Margin]:
        placed, argument = [], f"basis of {term.label}"
        for support, spec, penalty in zip(
            supports, self.bases.basis[term.label], self.bases.penalty[term.label], strict=True
        ):
            specs.require_dense(spec, argument)
            placed.append(support.place(spec, penalty, argument))
        _limit(math.prod(basis.size for basis, _ in placed), term.label)
        return [margin(basis, rule, len(supports) > 1) for basis, rule in placed]

    def _bind(self, term: Term, saved: Coding | None) -> Bound:
        curves, readers = self.source.curves, [self.source.readers[name] for name in term.names]
        across = [] if term.kind == "product" else [self.source.support(term, name) for name in term.names]
        if term.label in self.bases.plates:
            return self._plate(term, across[0], saved)
        supports = across if term.constant else [curves.support, *across]
        margins = list(saved.margins) if saved else self._margins(term, supports)
        response, axes = None if term.constant else margins.pop(0), [own.axis for own in across]
        if term.kind == "intercept":
            return Bound(term, response)
        if term.kind == "product":
            return self._product(term, response, readers)
        if isinstance(readers[0], Reconstruction):
            past = term.options.past
            window = None if past is False else np.inf if past is True else readers[0].curves.axis.span(past, "past")
            shift = 0.0 if window is None else self._shift(term, readers[0])
            if window is not None and (
                curves.domain[1] + shift <= readers[0].grid[0]
                or curves.domain[0] + shift - window >= readers[0].grid[-1]
            ):
                raise ValueError(f"The past of the response's {curves.dim!r} never meets the curves of {term.label}.")
            kind = Lagged if term.is_lagged else Integral
            grid = Target.on(axes[0], across[0].distinct) if term.is_lagged else readers[0].target
            return kind(term, response, margins, axes, grids=[grid], curve=readers[0], window=window, shift=shift)
        if not all(own.rough.keeps_constant for own in margins):
            raise ValueError(f"The penalty of {term.label} must leave constants alone. Use an order of 1 or more.")
        grids = [Target.even(own.axis, (own.distinct[0], own.distinct[-1]), 60 // len(axes)) for own in across]
        return Smooth(term, response, margins, axes, grids=grids)

    def _plate(self, term: Term, across: Support, saved: Coding | None) -> PlateIntegral:
        reader, t, size = (
            self.source.readers[term.names[0]],
            self.source.curves.distinct,
            self.bases.plates[term.label].n,
        )
        assert isinstance(reader, Reconstruction)
        if min(len(t), len(reader.grid)) < 4 or size > len(t) * len(reader.grid):
            raise ValueError(
                f"ThinPlate({size}) needs 4 points on each axis and {size} pairs of them, and {term.label} has "
                f"{len(t)} and {len(reader.grid)}. Use a smaller basis, or the default."
            )
        if saved and saved.plate:
            (response, other), plate = saved.margins, saved.plate
        else:
            response, other, plate = thin_plate(*knots(t, reader.grid), size)
        return PlateIntegral(term, response, [other], [across.axis], grids=[reader.target], curve=reader, plate=plate)

    def _shift(self, term: Term, reader: Reconstruction) -> float:
        """What to add to a point of the response to get the same point on a predictor's axis."""
        mine, theirs = self.source.curves.axis, reader.curves.axis
        if mine.kind != theirs.kind:
            raise ValueError(
                f"{term.label} compares {theirs.name!r} with {mine.name!r}: both must be numbers or both dates."
            )
        return mine.shift_to(theirs, term.label)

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
                if len(own.distinct) == 1:
                    raise ValueError(f"{brief(reader.name)} holds curves. Write lf({quoted(str(reader.name))}).")
                shift = self._shift(term, reader) if reader.curves.dim == own.dim else np.nan
                slack = 0.05 * np.ptp(reader.grid)  # ragged curves never end at quite the same point
                if (
                    np.isnan(shift)
                    or outside(own.distinct + shift, (reader.grid[0] - slack, reader.grid[-1] + slack)).any()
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

    def inputs_at(self, rows: Array) -> Array:
        """Those of some curves, in memory."""
        return self.inputs_of(self.source.values.take(rows), {}, True) if is_lazy(self.inputs) else self.inputs[rows]

    def inputs_of(self, values: Values, orders: Mapping[Hashable, int], extrapolate: bool) -> Array:
        parts = [np.asarray(bound.inputs(values, orders)) for bound in self.bound]
        inputs = np.hstack(parts)
        for bound, part in zip(self.bound, parts, strict=True):
            # The features of the fit's own curves reach 1.
            if isinstance(bound, Integral) and (far := int((np.abs(part) > _FAR).any(axis=1).sum())):
                warn(
                    f"In {plural(far, 'curve')} of new, {brief(bound.curve.name)} lies over {_FAR} times as far from "
                    "the mean as in any curve of the fit. Is it in the same unit?"
                )
            for axis, own in zip(bound.axes, bound.margins, strict=True):
                if isinstance(bound, Smooth) and not (extrapolate or own.basis.periodic):
                    beyond = outside(values.numbers[axis.name], own.basis.domain)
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
        return np.concatenate([np.arange(self.matrix.size)[self.matrix.spans[i]] for i in order])

    def kept(self, gram: Array, acting: Array | None = None) -> Array:
        """The coefficients that data and the `acting` penalties determine."""
        free = (self.parts if acting is None else self.parts[acting]).sum(axis=0) == 0
        typical = np.concatenate(
            [np.full(span.stop - span.start, gram.diagonal()[span].max()) for span in self.matrix.spans]
        )
        return determined(gram, self._priority[free[self._priority]], typical)
