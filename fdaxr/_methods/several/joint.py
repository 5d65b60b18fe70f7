"""The joint components of several variables: their options, their estimation, and the curves that they predict."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, islice, permutations
from typing import Any

import numpy as np

from ..._core.arrays import Array, Block, slices, symmetric_root
from ..._core.covariance.components import jackknife_factor, reaching, standard_errors
from ..._core.covariance.joint import Information, Joint, correlate, correlation_of
from ..._curves import checks
from ..._curves.curves import Curves, cross
from ..._curves.datasets import by_variable
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._notices import ConvergenceWarning, about, warn
from ..fit import model_of
from ..fpca import FPCAFit
from ..fpca.model import FPCAModel
from ..fpca.options import Count, FPCAOptions
from ..fpca.scores import FromScores
from ..options import Options
from ..prediction import Derivative, Errors, Predicted

Weights = float | Mapping[Any, float] | None

PARTS = ("mean", "covariance")  # the keys that a dict of one variable's options has
_MOST_ITERATED = 3000  # subjects; the last step sees them all
_SOME = 50  # subjects, who show how well the scores are known
_MOST_SCORES = 2000


@dataclass(frozen=True, eq=False)
class JointOptions(Options):
    n_components: Count = None
    weights: Weights = None

    def check(self) -> None:
        FPCAOptions(self.n_components).check()

    def weights_of(self, names: Collection[Hashable]) -> list[float] | None:
        if self.weights is None:
            return None
        given = by_variable({"weights": self.weights}, names)
        if lacking := [name for name in names if not given[name]]:
            raise ValueError(f"weights lacks {checks.some(lacking)}. Give each variable a weight, or leave it out.")
        found = [checks.number("weights", given[name]["weights"]) for name in names]
        if min(found) <= 0:
            raise ValueError("weights must be above 0. To leave a variable out, select the others: ds[['a', 'b']].")
        return found


@dataclass(frozen=True, eq=False)
class JointRecord:
    correlation: Array  # of all variables' standard scores
    sizes: Array  # the roots of the weights, on the scale of each sample
    count: int
    count_reason: str
    notes: tuple[str, ...] = ()
    converged: bool = True


def counts_for(options: JointOptions, variables: int) -> Count:
    """What each variable is asked to keep."""
    return options.n_components if variables == 1 or isinstance(options.n_components, str) else None


def same_curves(sources: Mapping[Hashable, Curves]) -> dict[Hashable, Curves]:
    """The variables, with the dimensions that count the curves in one order."""
    (first, model), found = next(iter(sources.items())), {}
    for name, own in sources.items():
        if set(own.layout.dims) != set(model.layout.dims):
            mine, theirs = (checks.some(part.layout.dims) or "nothing" for part in (model, own))
            raise ValueError(
                f"The variables must have the same curves, but those of {first!r} are counted by {mine} and those of "
                f"{name!r} by {theirs}. Select the variables, as in ds[['a', 'b']]."
            )
        same = own.layout.dims == model.layout.dims
        found[name] = own if same else cross(own.observed.transpose(*model.layout.dims, ...), own.dim, quiet=True)
    return found


def _information(parts: Sequence[FPCAModel], samples: Sequence[Sample], rows: Array | slice) -> Information:
    return Information.of([own.record.components for own in parts], [sample.block(rows) for sample in samples])


def _chunks(parts: Sequence[FPCAModel], samples: Sequence[Sample]) -> list[slice]:
    rank, size = sum(own.record.components.rank for own in parts), max(own.basis.size for own in parts)
    return list(slices(len(samples[0]), max(rank * max(rank, size), *(own.values.shape[1] for own in samples))))


def _every_few(order: Array, most: int) -> Array:
    return order[:: -(-len(order) // most)]


def _correlation(parts: Sequence[FPCAModel]) -> tuple[Array, bool]:
    samples, counts = [own.sample for own in parts], [own.record.count for own in parts]
    ranks, order = [own.record.components.rank for own in parts], samples[0].order
    if sum(ranks) > _MOST_SCORES:
        raise ValueError(f"The variables have {sum(ranks):,} components in all, past the limit of {_MOST_SCORES:,}.")
    if len(parts) == 1:
        return np.eye(ranks[0]), True
    found, converged = correlate(_information(parts, samples, _every_few(order, _MOST_ITERATED)), counts)
    if len(order) > _MOST_ITERATED:
        prior = symmetric_root(found)
        products = [_information(parts, samples, rows).products(prior) for rows in _chunks(parts, samples)]
        found = correlation_of(np.sum(products, axis=0), ranks, counts)
    return found, converged


def _count(joint: Joint, parts: Sequence[FPCAModel], asked: Count) -> tuple[int, str]:
    if len(parts) == 1:
        return parts[0].record.count, parts[0].record.count_reason
    if checks.is_whole(asked):
        return min(asked, len(joint.deviations)), "as asked"
    if isinstance(asked, float):
        return reaching(joint.deviations**2, asked), f"to explain {100 * asked:g}% of the variance"
    samples = [own.sample for own in parts]
    some = _information(parts, samples, _every_few(samples[0].order, _SOME))
    return joint.enough([own.record.count for own in parts], some), "as many as hold each variable's own"


def _apart(fits: Mapping[Hashable, FPCAFit]) -> Iterator[str]:
    seen = {name: model_of(fit).sample.counts > 0 for name, fit in fits.items()}
    for a, b in combinations(seen, 2):
        if (both := int(np.count_nonzero(seen[a] & seen[b]))) < 3:
            yield f"{checks.plural(both, 'curve')} have both {a!r} and {b!r}, too few to tell how these go together."


def _selected(fits: Mapping[Hashable, FPCAFit]) -> Iterator[str]:
    """Each variable's mean and covariance come from the subjects that have it, who must be like the rest."""
    parts = {name: model_of(fit) for name, fit in fits.items()}
    seen = {name: own.sample.counts > 0 for name, own in parts.items()}
    for name, other in permutations(parts, 2):
        sides = [np.flatnonzero(seen[other] & (seen[name] == has)) for has in (True, False)]
        if min(map(len, sides)) < max(5, 0.05 * seen[other].sum()):
            continue
        own, count = parts[other], min(parts[other].record.count, 3)
        scores = [own.scores(own.sample.take(_every_few(rows, _MOST_ITERATED)))[:, :count] for rows in sides]
        gaps, spreads = np.abs(scores[0].mean(axis=0) - scores[1].mean(axis=0)), np.vstack(scores).std(axis=0)
        clear = gaps > np.maximum(0.5, 3.5 * np.sqrt(1 / len(scores[0]) + 1 / len(scores[1]))) * spreads
        if clear.any():
            yield (
                f"The {len(sides[1]):,} curves without {name!r} differ from the rest in {other!r}, by "
                f"{np.max(gaps[clear] / spreads[clear]):.1f} standard deviations. The mean of {name!r} is that of the "
                f"rest, so it and its predictions for them may be biased. To predict it, use flr on {other!r}."
            )


@dataclass(frozen=True, eq=False)
class JointModel:
    fits: Mapping[Hashable, FPCAFit]
    options: JointOptions
    record: JointRecord

    @classmethod
    def estimated(
        cls, fits: Mapping[Hashable, FPCAFit], options: JointOptions, known: JointRecord | None = None
    ) -> JointModel:
        """A `known` record is that of the same `fits`."""
        parts, weights = [model_of(fit) for fit in fits.values()], options.weights_of(fits)
        components = tuple(own.record.components for own in parts)
        correlation, converged = (known.correlation, known.converged) if known else _correlation(parts)
        if weights is None and len(parts) > 1:
            sizes = 1 / np.array([np.linalg.norm(own.deviations) for own in components])
        else:
            sizes = np.sqrt(weights or 1.0) * np.array([own.curves.sample.scale for own in parts])
        count, reason = _count(Joint(components, sizes, correlation), parts, options.n_components)
        notes = [*_apart(fits), *islice(_selected(fits), 1)]
        if len(parts) > 1 and checks.is_whole(options.n_components) and count < options.n_components:
            notes.append(f"The data have only {checks.plural(count, 'component')}, not {options.n_components}.")
        if notes:
            warn(" ".join(notes))
        if not converged:
            warn("The correlation between the variables did not converge.", ConvergenceWarning)
        return cls(fits, options, JointRecord(correlation, sizes, count, reason, tuple(notes), converged))

    @cached_property
    def parts(self) -> list[FPCAModel]:
        return [model_of(fit) for fit in self.fits.values()]

    @cached_property
    def joint(self) -> Joint:
        return Joint(tuple(own.record.components for own in self.parts), self.record.sizes, self.record.correlation)

    @property
    def shares(self) -> Array:
        relative = (self.joint.deviations / self.joint.deviations[0]) ** 2
        return relative / relative.sum()

    @cached_property
    def own(self) -> Subjects:
        return Subjects(self, self.parts[0].curves.layout, [own.sample for own in self.parts])

    def subjects(self, new: Any) -> Subjects:
        """Of a Dataset with all the variables."""
        if new is None:
            return self.own
        found, dims = [], None
        for name, part in zip(self.fits, self.parts, strict=True):
            with about(name):
                layout, sample = part.subjects(new[name].transpose(*dims or (), ..., missing_dims="ignore"))
            if dims is not None and layout.dims != dims:
                raise ValueError(f"The variables of new must have the same curves, and {name!r} has others.")
            found.append((layout, sample))
            dims = layout.dims
        return Subjects(self, found[0][0], [sample for _, sample in found])

    def variable(self, k: int) -> VariableModel:
        own = self.parts[k]
        return VariableModel(own.source, own.options, own.record, own.cache, own.traced, whole=self, index=k)


@dataclass(frozen=True, eq=False)
class Subjects:
    """Some subjects' values of every variable."""

    model: JointModel
    layout: Layout
    samples: Sequence[Sample]

    def take(self, rows: Array) -> Subjects:
        return Subjects(self.model, Layout.numbered(len(rows)), [sample.take(rows) for sample in self.samples])

    def posteriors(self) -> Iterator[tuple[slice, Array, Array]]:
        for rows in _chunks(self.model.parts, self.samples):
            yield rows, *_information(self.model.parts, self.samples, rows).posterior(self.model.joint.prior)

    @cached_property
    def standard(self) -> Array:
        return np.vstack([mean for _, mean, _ in self.posteriors()])

    @property
    def scores(self) -> Array:
        """On all components, kept or not."""
        return self.model.joint.scores(self.standard)


@dataclass(frozen=True, eq=False)
class _Together(Predicted):
    subjects: Subjects
    index: int

    @property
    def _part(self) -> FPCAModel:
        return self.subjects.model.parts[self.index]

    @cached_property
    def _kept(self) -> Array:
        model = self.subjects.model
        return model.joint.truncation(self.index, model.record.count)

    def values(self, points: Array) -> Array:
        own = self._part.record.components
        return own.basis.evaluate(own.mean + self.subjects.standard @ self._kept.T, points, self.deriv.along)

    def _factor(self, block: Block, mean: Array, root: Array, kind: str) -> Array:
        """As for one variable. The error of estimation is that of the variable's own fit."""
        if kind == "conditional":
            return self._kept @ root
        factor, place = self._part.record.components.factor, self.subjects.model.joint.places[self.index]
        dropped = mean[:, place] @ factor.T - mean @ self._kept.T
        doubts = self._part.doubts(kind)
        root = root[:, place] if doubts is None else doubts.of(block).widened(factor, root[:, place])
        parts = [np.broadcast_to(factor @ root, (len(mean), *self._kept.shape)), dropped[..., None]]
        if kind in ("robust", "total") and (jackknife := self._part.jackknife).replicates:
            middle, scatter = jackknife_factor(block, jackknife.replicates, jackknife.inflation)
            own = self._part.record.components
            bias = middle - (own.mean + own.standard_scores(block) @ factor.T)[..., None]
            parts[1:] = parts[1] + bias, scatter
        return np.concatenate(parts, axis=-1)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        sample, points, found = self.subjects.samples[self.index], np.atleast_2d(points), []
        for rows, mean, root in self.subjects.posteriors():
            factor, at = self._factor(sample.block(rows), mean, root, kind), points[rows] if len(points) > 1 else points
            own = standard_errors(factor, self._part.basis, at, self.deriv.along, simultaneous)
            found.append(np.broadcast_to(own, (len(mean), own.shape[1])))
        errors = np.vstack(found)
        return Errors(errors[:, :-1], None if simultaneous is None else errors[:, -1])

    def scatter(self, points: Array) -> Array:
        return FromScores(self.layout, self.deriv, self._part, self.subjects.samples[self.index]).scatter(points)


@dataclass(frozen=True, eq=False)
class VariableModel(FPCAModel):
    """One variable, as it is predicted from the values of all. New data come as `Subjects`."""

    whole: JointModel = field(kw_only=True)
    index: int = field(kw_only=True)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        subjects = new if isinstance(new, Subjects) else self.whole.own
        return _Together(subjects.layout, deriv, subjects, self.index)

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        return self.predicted(self.whole.own.take(rows), deriv, False)
