"""Generalized least squares for curves in nested groups that have curves of their own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ..arrays import Array, Block, apply, mt, slices
from ..covariance.levels import Belief, Evidence, Nesting, beliefs, for_curves
from .sums import Regression, Shaped, Sums


@dataclass(frozen=True, eq=False)
class Mixed(Regression):
    """Blocks hold whole groups. `inputs` are the design's, then the covariates of the groups' effects, then the groups.

    The whitener deals with what each curve has of its own, and the groups' effects are then eliminated.
    """

    covariances: tuple[Array, ...] = field(kw_only=True)  # of each level's coefficients on the `shapes`

    def _nesting(self, inputs: Array) -> Nesting:
        levels = len(self.covariances)
        return Nesting.of(inputs[:, -levels:], np.nan_to_num(inputs[:, self.design.inputs : -levels]))

    def _pieces(self, block: Block, inputs: Array) -> Iterator[tuple[Array, Shaped]]:
        for run in slices(len(inputs), len(self.covariances[0]) * self.design.size):
            for rows, part in self.parts(block.take(run), inputs[run, : self.design.inputs]):
                yield run.start + rows, cast(Shaped, part)

    def _gathered(self, nesting: Nesting, rows: Array, part: Shaped, before: Evidence) -> Evidence:
        """For the innermost groups; its sets of values are the columns of X, the response, and 1."""
        gram, crossed = mt(part.shapes) @ part.shapes, part.crossed()
        rhs = np.empty((*crossed.shape[:2], crossed.shape[2] + 2))
        rhs[..., :-2] = crossed
        rhs[..., -2], rhs[..., -1] = apply(mt(part.shapes), part.values), apply(mt(part.shapes), part.ones)
        more = nesting.gathered(Evidence(gram.reshape(-1, *gram.shape[-2:]), rhs), rows)
        return Evidence(before.gram + more.gram, before.rhs + more.rhs)

    def _nothing(self, nesting: Nesting) -> Evidence:
        shape = nesting.sizes[-1], len(self.covariances[0])
        return Evidence(np.zeros((*shape, shape[1])), np.zeros((*shape, self.design.size + 2)))

    def believed(self, block: Block, inputs: Array) -> tuple[Nesting, list[Belief]]:
        """The effects that the groups would have if the response were each column of X, itself, and 1."""
        nesting = self._nesting(inputs)
        evidence = self._nothing(nesting)
        for rows, part in self._pieces(block, inputs):
            evidence = self._gathered(nesting, rows, part, evidence)
        return nesting, beliefs(evidence, self.covariances, nesting)

    def moments(self, block: Block, inputs: Array, member: Array) -> Sums:
        """A group's effects count as often as the curve of it that counts least."""
        nesting, p, g = self._nesting(inputs), self.design.size, member.shape[1]
        member, evidence = np.broadcast_to(member, (len(inputs), g)).astype(float), self._nothing(nesting)
        sums, times = Sums.empty(g, p), np.full((nesting.sizes[0], g), member.max())
        for rows, part in self._pieces(block, inputs):
            sums.add(Sums.of(part, member[rows]))
            evidence = self._gathered(nesting, rows, part, evidence)
            np.minimum.at(times, nesting.codes[rows, 0], member[rows])
        effects, outermost = beliefs(evidence, self.covariances, nesting)[-1].total, np.zeros(nesting.sizes[-1], int)
        outermost[nesting.lowest] = nesting.codes[:, 0]
        taken = np.zeros((g, p + 2, p + 2))
        for group, own in enumerate(times[outermost].T):
            taken[group] = np.tensordot(
                evidence.rhs[own > 0] * own[own > 0, None, None], effects[own > 0], ((0, 1), (0, 1))
            )
        gram = sums.gram - (taken + mt(taken))[:, :p, :p] / 2
        return Sums(gram, sums.rhs - taken[:, :p, p], sums.squares - taken[:, p, p], sums.count)

    def scores(self, coef: Array, block: Block, inputs: Array) -> Array:
        """Each curve's rows of V⁻¹X and V⁻¹1 take the place of those of ΩX and Ω1."""
        nesting, p, table = self._nesting(inputs), self.design.size, self.design.table(coef)
        evidence, out = self._nothing(nesting), np.zeros((len(inputs), 2 * p + 1))
        along = np.zeros((len(inputs), len(self.covariances[0]) // nesting.z.shape[1], 2))
        for rows, part in self._pieces(block, inputs):
            evidence, residuals = self._gathered(nesting, rows, part, evidence), part.values - part.predicted(table)
            out[rows] = self._scores(part, residuals)
            along[rows, :, 0], along[rows, :, 1] = apply(mt(part.shapes), residuals), apply(mt(part.shapes), part.ones)
        effects = beliefs(evidence, self.covariances, nesting)[-1].total
        for run in slices(len(inputs), effects[0].size):
            taken = mt(for_curves(nesting.z[run], effects[nesting.lowest[run]])) @ along[run]
            out[run] -= np.hstack([taken[:, :p, 0], taken[:, :p, 1], taken[:, -1:, 1]])
        return out
