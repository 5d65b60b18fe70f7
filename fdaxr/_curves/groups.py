"""Curves in groups, such as the visits of a subject."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._notices import warn
from .checks import brief, some
from .labels import Dimension, Layout, require_array, second
from .variables import is_missing, per_curve

Cluster = xr.DataArray | str | None


def _labels(layout: Layout, arrays: Mapping[str, xr.DataArray]) -> tuple[pd.Index, Array]:
    """Each curve's, and whether it has any."""
    columns = [per_curve(layout, array, brief(name)) for name, array in arrays.items()]
    index = pd.Index(columns[0]) if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
    return index, ~np.any([is_missing(own) for own in columns], axis=0)


def _as_text(label: object) -> str:
    return ":".join(str(part).removesuffix(".0") for part in (label if isinstance(label, tuple) else [label]))


@dataclass(frozen=True, eq=False)
class Grouping:
    names: tuple[Hashable, ...]  # of the variables whose combinations are the groups
    labels: pd.Index  # in the order in which they first occur
    codes: Array  # of each curve; −1 for one that needs no group and has none

    @classmethod
    def of(cls, layout: Layout, arrays: Mapping[str, xr.DataArray], needed: Array) -> Grouping:
        index, there = _labels(layout, arrays)
        if (lacking := np.flatnonzero(needed & ~there)).size:
            raise ValueError(
                f"{' or '.join(map(str, arrays))} is missing for {some(lacking, name=layout.label)}. Give every curve "
                "a group, or leave those out."
            )
        codes = np.full(layout.size, -1)
        codes[there], labels = index[there].factorize()
        return cls(tuple(arrays), labels, codes)

    @classmethod
    def of_cluster(cls, layout: Layout, cluster: xr.DataArray | str, needed: Array) -> Grouping:
        """From the option: an array, or the name of a coordinate or a dimension."""
        if isinstance(cluster, str) and cluster not in layout.names:
            raise ValueError(
                f"cluster={brief(cluster)} is not a coordinate or a dimension that counts the curves. Those are "
                f"{some(sorted(layout.names, key=str), 12)}. Name one, or pass the array itself."
            )
        array = layout.data[cluster] if isinstance(cluster, str) else require_array("cluster", cluster)
        found = cls.of(layout, {"cluster": array}, needed)
        if len(np.unique(found.codes[needed])) < 2:
            raise ValueError("cluster puts all curves in one cluster. There must be at least 2, and better 20 or more.")
        return cls(("cluster" if array.name is None else array.name,), found.labels, found.codes)

    @cached_property
    def name(self) -> str:
        return ":".join(map(str, self.names))

    def find(self, layout: Layout, arrays: Mapping[str, xr.DataArray]) -> Array:
        """The codes of other curves; those of new groups follow the known ones, and −1 is for no group."""
        index, there = _labels(layout, arrays)
        codes = np.where(there, self.labels.get_indexer(index), -1)
        fresh = there & (codes < 0)
        unknown = set(map(_as_text, index[fresh].unique()))
        if unknown and (alike := sorted(unknown.intersection(map(_as_text, self.labels)))):
            warn(
                f"{self.name} {some(alike)} of new is taken for a new group, since its type is not that of the fit's "
                f"labels, {self.labels.dtype}. Convert it to use the known group."
            )
        codes[fresh] = len(self.labels) + index[fresh].factorize()[0]
        return codes

    def dimension(self, taken: set[Hashable]) -> Dimension:
        if len(self.names) == 1:
            return Dimension.of(second(self.names[0], taken), self.labels.rename(None))
        return Dimension.of(second(self.name, taken), [":".join(map(str, own)) for own in self.labels])


def is_within(inner: Array, outer: Array) -> bool:
    """Whether each group of `inner` lies in one of `outer`."""
    parent = np.zeros(inner.max() + 1, int)
    parent[inner] = outer
    return bool((parent[inner] == outer).all())


def numbered(codes: Array, order: Array) -> Array:
    """The groups numbered as they first occur among the rows in `order`; −1 for all other rows."""
    out = np.full(len(codes), -1)
    out[order] = pd.factorize(codes[order])[0]
    return out


def some_whole(units: Array, order: Array, most: int) -> Array:
    """About `most` of the rows in `order`: the curves of some `numbered` units, or some of each if these are large."""
    if len(order) <= most:
        return np.sort(order)
    rng, count = np.random.default_rng(0), units.max() + 1
    rows = rng.permutation(order)
    rows = rows[np.argsort(rng.permutation(count)[units[rows]], kind="stable")]
    first = np.flatnonzero(np.diff(units[rows], prepend=-1))
    place = np.arange(len(rows)) - np.repeat(first, np.diff(first, append=len(rows)))
    return np.sort(rows[place < max(most // count, 10)][:most])


def shuffled(order: Array, clusters: Array | None, seed: int, most: int | None = None) -> tuple[Array, Array]:
    """Up to `most` of the rows in a random order, and the number of each one's unit. Units modulo k are k folds."""
    rng = np.random.default_rng(seed)
    if clusters is None:
        rows = order[rng.permutation(len(order))][:most]
        return rows, np.arange(len(rows))
    units = numbered(clusters, order)
    rows = some_whole(units, order, most or len(order))
    present, index = np.unique(units[rows], return_inverse=True)
    return rows, rng.permutation(len(present))[index]
