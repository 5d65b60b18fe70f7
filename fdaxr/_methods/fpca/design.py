"""How the curves of an `fpca` were observed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Block
from ..._curves.curves import Curves
from ..._curves.groups import Cluster, Grouping, shuffled
from ..._curves.sample import Sample


@dataclass(frozen=True, eq=False)
class Design:
    curves: Curves
    sample: Sample
    complete: bool  # on one grid, with every curve either whole or empty
    count: int  # of the curves that have data
    grouping: Grouping | None = None
    noise: float | None = None  # known, if the sample holds the working values of a family

    @classmethod
    def of(cls, curves: Curves, method: str | None = None, cluster: Cluster = None) -> Design:
        """The `method` says only whether lazy curves must be loaded."""
        curves.require(curves=2, purpose="fpca")
        sample = curves.sample.gridded()
        full = np.count_nonzero(curves.census.used) if curves.sample.common else len(curves.distinct)
        count = int(np.count_nonzero(sample.counts))
        whole = np.count_nonzero(sample.counts == full) == count
        complete = sample.common and whole
        if sample.lazy and cluster is not None:
            return cls.of(curves.in_memory("fpca with cluster"), method, cluster)
        if sample.lazy and whole and not complete:
            return cls.of(curves.in_memory("fpca of complete curves with a 2-D coordinate"))
        if sample.lazy and (method == "local" or (method == "spline" and not complete)):
            return cls.of(curves.in_memory(f"fpca of these curves by {method!r}"))
        if not complete and np.count_nonzero(sample.counts > 1) < 2:
            raise ValueError(f"fpca needs at least 2 curves with two or more values, and {curves.title} has fewer.")
        grouping = None if cluster is None else Grouping.of_cluster(curves.layout, cluster, sample.counts > 0)
        return cls(curves, sample, complete, count, grouping)

    def on(self, rows: Array) -> Design:
        """Some of the curves, in memory; −1 stands for an empty one."""
        sample = self.sample.take(rows).gridded()
        return Design(self.curves, sample, self.complete, int(np.count_nonzero(sample.counts)), None, self.noise)

    @property
    def is_held(self) -> bool:
        """Whether the likelihood can work on all the curves as they are."""
        return not self.sample.lazy and self.count <= self.sample.most_held

    @cached_property
    def _some(self) -> Design:
        return self.on(self.sample.some(self.sample.most_held))

    @property
    def held(self) -> Design:
        """The curves on which the likelihood chooses its bases, rank and λ."""
        return self if self.is_held else self._some

    @property
    def clusters(self) -> Array | None:
        return None if self.grouping is None else self.grouping.codes

    def folds(self, k: int, seed: int) -> Array:
        """Those of the `filled` rows."""
        if self.clusters is None:
            return self.sample.folds(k, seed)[self.filled]
        rows, units = shuffled(self.order, self.clusters, seed)
        return units[np.argsort(rows)] % k

    def is_dense(self, method: str) -> bool:
        """Whether the method can smooth the plain covariance matrix."""
        return method == "spline" and self.complete

    @cached_property
    def order(self) -> Array:
        """The rows that have data, in an order that does not depend on their storage."""
        return self.sample.order[self.sample.counts[self.sample.order] > 0]

    @cached_property
    def filled(self) -> Array:
        """The rows that have data."""
        return np.flatnonzero(self.sample.counts)

    @property
    def typical(self) -> int:
        return int(np.median(self.sample.counts[self.sample.counts > 0]))

    @cached_property
    def standard(self) -> tuple[Block, float, float]:
        """All curves with mean 0 and variance 1, and the mean and deviation that they had."""
        block = self.sample.block()
        centre, spread = float(np.nanmean(block.values)), float(np.nanstd(block.values))
        if block.weights is not None:
            values, weights = block.values[block.seen], block.weights[block.seen]
            centre = float(np.average(values, weights=weights))
            spread = float(np.sqrt(np.average((values - centre) ** 2, weights=weights)))
        if spread <= 1e-14 * abs(centre):
            raise no_variation(self.curves)
        return replace(block, values=(block.values - centre) / spread), centre, spread


class NoVariation(ValueError):
    pass


def no_variation(curves: Curves) -> ValueError:
    return NoVariation(f"fpca found no variation in {curves.title}: all curves are the same, apart from noise.")
