"""Repeated curves along a predictor. At each location, the errors of a cluster's curves share a part of variance U.

A smooth projects the values on orthonormal directions, and that on direction k has the variance jₖU + V, with jₖ the
sum of its squared totals within clusters. The smooths stay as they are; their λ, bands and tests use that variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Block, apply, dot, mt, sum_by
from ..search import Tally
from ..spectrum import Reduced


@dataclass(frozen=True, eq=False)
class Strata:
    """For each of L locations."""

    shared: Array  # U
    own: Array  # V
    loads: Array  # (L, K): j of each direction
    df: Array  # of the estimate of the variance in the smoothest direction that bends

    @property
    def variances(self) -> Array:
        return self.loads * self.shared[:, None] + self.own[:, None]

    def tally(self, reduced: Reduced) -> Tally:
        """As if the values were independent, and had given these variances with their degrees of freedom."""
        plain = Tally.separate(reduced)
        energy = plain.energy / self.variances[:, -plain.energy.shape[1] :] if plain.energy.size else plain.energy
        return replace(plain, energy=energy, rss=self.df, count=self.df + plain.fixed + (plain.ratio > 0).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Clusters:
    codes: Array  # of each curve, in the order of the predictor's points

    @cached_property
    def _index(self) -> Array:
        return np.unique(self.codes, return_inverse=True)[1]

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self._index)

    @cached_property
    def one_of_each(self) -> Array:
        """Which curves: the first of one cluster, the second of the next, and so on. They are independent."""
        chosen = np.cumsum(self.sizes) - self.sizes + np.arange(len(self.sizes)) % self.sizes
        return np.isin(np.arange(len(self.codes)), np.argsort(self._index, kind="stable")[chosen])

    def totals(self, values: Array) -> Array:
        """Over the first axis."""
        return sum_by(self._index, values, len(self.sizes))

    def strata(self, block: Block, design: Array, reduced: Reduced) -> Strata:
        """By moments, from the residuals of the unpenalized fit between clusters and within them."""
        spectrum, seen = reduced.spectrum, block.seen
        root = seen * (1.0 if block.weights is None else np.sqrt(block.weights))
        first = np.zeros(len(spectrum.data), int)
        filled = np.flatnonzero(seen.any(axis=1))
        first[reduced.pattern[filled]] = filled
        unit = (spectrum.data > 0) / np.sqrt(np.where(spectrum.data > 0, spectrum.data, 1))
        directions = root[first, :, None] * (design @ spectrum.rotation) * unit[:, None, :]
        values = np.where(seen, block.values - reduced.offset[:, None], 0) * root
        residuals = values - apply(reduced.each(directions), reduced.projection * reduced.each(unit))

        counts = self.totals(1.0 * seen[first].T).T
        totals = self.totals(directions.swapaxes(0, 1)).swapaxes(0, 1)
        shares, loads = mt(totals) @ (totals / np.maximum(counts, 1)[..., None]), mt(totals) @ totals
        j, crossed = np.einsum("gkk->gk", loads), np.einsum("gkl,gkl->g", shares, loads)
        df_between = (counts > 0).sum(axis=1) - np.einsum("gkk->g", shares)
        df_within = counts.sum(axis=1) - (unit > 0).sum(axis=1) - df_between
        # Each stratum's sum of squares has the expectation df · V + mass · U.
        masses = counts.sum(axis=1) - 2 * j.sum(axis=1) + crossed, j.sum(axis=1) - crossed
        d1, d2, m1, m2 = (np.maximum(part, 0)[reduced.pattern] for part in (df_between, df_within, *masses))
        between = (self.totals(residuals.T).T ** 2 / np.maximum(reduced.each(counts), 1)).sum(axis=1)
        within = np.maximum(dot(residuals, residuals) - between, 0)

        determinant = m1 * d2 - m2 * d1
        apart = (determinant > 1e-6) & (d1 > 0.5) & (d2 > 0.5)
        inverse = apart / np.where(apart, determinant, 1)
        shared = np.maximum((between * d2 - within * d1) * inverse, 0)
        own = np.where(shared > 0, (within * m1 - between * m2) * inverse, (between + within) / np.maximum(d1 + d2, 1))
        own = np.maximum(own, 0.25 * within / np.maximum(d2, 1)) + reduced.rounding
        bend = j[reduced.pattern, -1]  # the spectrum ends with its smoothest direction
        parts = between * (bend * d2 - m2) * inverse, within * (m1 - bend * d1) * inverse
        doubt = parts[0] ** 2 / np.maximum(d1, 0.5) + parts[1] ** 2 / np.maximum(d2, 0.5)
        df = np.where(doubt > 0, (parts[0] + parts[1]) ** 2 / np.where(doubt > 0, doubt, 1), np.inf)  # Satterthwaite's
        return Strata(
            shared, own, j[reduced.pattern], np.clip(df, np.maximum(np.minimum(d1, d2), 1), np.maximum(d1 + d2, 1))
        )

    def contrasts(self, residuals: Array) -> Array:
        """The clusters' totals, and then the curves' deviations from their cluster's mean, as rows."""
        totals = self.totals(residuals)
        return np.vstack([totals, residuals - (totals / self.sizes[:, None])[self._index]])

    def weights(self, directions: Array, shrink: Array) -> Array:
        """(k, rows): what the `contrasts` of residuals count for in the variance of each of the directions (n, k).

        The fit keeps `shrink` (k,) of each, and the residuals have lost that much.
        """
        n, count = len(self.codes), len(self.sizes)
        between = (self.totals(directions) ** 2).sum(axis=0) * n / (self.sizes @ self.sizes)
        lost = min(float(np.minimum(between, 1) @ shrink), count - 1)
        of_totals = between * count / (count - lost) * max(n - shrink.sum(), 1) / n
        of_rest = np.maximum(1 - between, 0) * n / max(n - count, 1)
        return np.sqrt(np.repeat(np.column_stack([of_totals, of_rest]), [count, n], axis=1))
