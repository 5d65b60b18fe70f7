"""Components between and within clusters, and curves that borrow from the others of their cluster."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block, symmetric_root
from ..._core.covariance.components import Allowance, Components, Predictor, jackknife_factor, standard_errors
from ..._core.covariance.levels import Belief, Nesting, beliefs
from ..._core.covariance.moments import CurveMoments
from ..._curves.sample import Sample
from ..prediction import Errors, evaluate
from .record import Multilevel
from .scores import Doubts, FromScores, Jackknife, blocks_for


@dataclass(frozen=True, eq=False)
class Pooled:
    """Some curves in their clusters. Level 0 is that of the clusters, and level 1 that of the curves."""

    total: Components
    split: Multilevel
    moments: CurveMoments
    codes: Array

    @classmethod
    def of(cls, total: Components, split: Multilevel, sample: Sample, codes: Array) -> Pooled:
        """A code of −1 is for a curve by itself."""
        moments = CurveMoments.of(sample.block(), total.basis, total.mean, split.levels.functions)
        return cls(total, split, moments, np.where(codes < 0, -1 - np.arange(len(codes)), codes))

    def beside(self, others: Pooled) -> Pooled:
        """With those of the `others` that are in the same clusters, and are not copies of these curves."""
        shared = np.flatnonzero(np.isin(others.codes, self.codes[self.codes >= 0]))
        own = set(self._keys(np.arange(len(self.codes))))
        rows = shared[[key not in own for key in others._keys(shared)]] if shared.size else shared
        parts = self.moments.take(np.arange(len(self.codes))), others.moments.take(rows)
        fields = ((part.gram, part.rhs, part.squares, part.count) for part in parts)
        moments = CurveMoments(*map(np.concatenate, zip(*fields, strict=True)))
        return replace(self, moments=moments, codes=np.r_[self.codes, others.codes[rows]])

    def _keys(self, rows: Array) -> list[tuple[int, int, float]]:
        squares = self.moments.squares[rows].astype(np.float32)  # the order of the points changes the last digits
        return list(zip(self.codes[rows].tolist(), self.moments.count[rows].tolist(), squares.tolist(), strict=True))

    @cached_property
    def nesting(self) -> Nesting:
        return Nesting.of(np.column_stack([self.codes, np.arange(len(self.codes))]), np.ones((len(self.codes), 1)))

    def _believed(self, covariances: list[Array]) -> list[Belief]:
        return beliefs(self.split.levels.evidence(self.moments), covariances, self.nesting)

    @cached_property
    def _coordinates(self) -> list[Array]:
        """For each level, its kept components (r, count) in the functions that were shared out."""
        functions, gram = self.split.levels.functions, self.total.basis.gram
        both = zip(self.split.components, self.split.counts, strict=True)
        return [
            np.linalg.solve(functions.T @ gram @ functions, functions.T @ gram @ own.factor[:, :k]) for own, k in both
        ]

    @cached_property
    def _kept(self) -> list[Belief]:
        """With the kept components alone. One level then takes up what it can of those that the other has dropped."""
        return self._believed([own @ own.T for own in self._coordinates])

    @cached_property
    def _whole(self) -> Belief:
        return self._believed([*self.split.levels.groups, self.split.levels.curve])[1]

    def scores(self, level: int) -> Array:
        """For each curve, those of its cluster or its own."""
        standard = self._kept[level].pull[..., 0] @ self._coordinates[level]
        return (standard * self.split.components[level].deviations[: standard.shape[1]])[self.nesting.codes[:, level]]

    @cached_property
    def coef(self) -> Array:
        """(n, K)."""
        return self.total.mean + self._kept[1].total[..., 0] @ self.split.levels.functions.T

    def errors(self, rows: Array, allowance: Allowance | None) -> Array:
        """A factor (rows, K, r + 1) of the covariance of their error, with last what the dropped components hold."""
        functions, own = self.split.levels.functions, self._whole
        bias = self.total.mean + own.total[rows, :, 0] @ functions.T - self.coef[rows]
        root = symmetric_root(own.total_spread[rows])
        root = root if allowance is None else allowance.widened(functions, root)
        return np.concatenate([functions @ root, bias[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class Borrowing(FromScores):
    pooled: Pooled
    rows: Array  # of the pooled curves

    def values(self, points: Array) -> Array:
        return evaluate(self.pooled.total.basis, self.pooled.coef[self.rows], points, self.deriv.along)

    def _errors(
        self, jackknife: Jackknife, doubts: Doubts | None, level: float | None, block: Block, rows: Array, points: Array
    ) -> Array:
        total, allowance = self.pooled.total, doubts.of(block) if doubts else None
        errors = self.pooled.errors(rows, allowance)
        if jackknife.replicates is None:
            return standard_errors(errors[..., :-1], total.basis, points, self.deriv.along, level)
        # The components that were not shared out, and the error of estimation, are those of the curves taken singly.
        beyond = total.factor * (np.arange(total.rank) >= self.pooled.split.levels.functions.shape[1])
        parts = [errors, Predictor(total, total.basis, total.mean, 0 * beyond, beyond).errors(block, (), 0, allowance)]
        if jackknife.replicates:
            parts.append(jackknife_factor(block, jackknife.replicates, jackknife.inflation)[1])
        return standard_errors(np.concatenate(parts, axis=-1), total.basis, points, self.deriv.along, level)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        task = partial(self._errors, self.jackknife(kind), self.model.doubts(kind), simultaneous)
        blocks = blocks_for(self.sample, self.model.predictor)
        found = blocks.map(task, points.shape[-1] + 1, self.rows, np.atleast_2d(points))
        return Errors(found[:, :-1], None if simultaneous is None else found[:, -1])
