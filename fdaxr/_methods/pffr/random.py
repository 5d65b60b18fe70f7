"""The curves of the groups of a `pffr`, as their values predict them, with the doubt that remains."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block, apply, dot, slices, symmetric_root
from ..._core.bands import path_length, pointwise_critical, tube_critical
from ..._core.covariance.levels import for_curves, spread_for_curves
from ..._core.regression.mixed import Mixed
from ..._curves.attributes import Attrs
from ..._curves.curves import Curves
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import band_dataset, variance_attrs
from ..._curves.target import Target
from ..prediction import Errors
from .effects import fine_grid
from .groups import RandomDesign, Sharing
from .mixed import RandomCurves, evened, for_prediction
from .problem import Problem
from .variance import Responses


@dataclass(frozen=True, eq=False)
class Known:
    """Of each group of one level. None of it depends on the fixed effects' values, so it outlasts a change of λ."""

    seen: Array  # (N,), whether it has a curve in use
    total: Array  # (N, d, p + 1): its effects with those above it, if the response were each column of X, and itself
    total_spread: Array
    own: Array  # without those above it
    own_spread: Array


def _of_block(regression: Mixed, block: Block, inputs: Array) -> list[tuple[Array, ...]]:
    found = regression.believed(block, inputs)[1]
    codes = (np.unique(own).astype(int) for own in inputs[:, -len(found) :].T)
    return [
        (own, belief.total[..., :-1], belief.total_spread, belief.own[..., :-1], belief.own_spread)
        for own, belief in zip(codes, found, strict=True)
    ]


def know_groups(problem: Problem) -> list[Known]:
    assert problem.sharing is not None
    sharing, out = problem.sharing, []
    runs = problem.blocks.gather(lambda *run: _of_block(cast(Mixed, problem.regression), *run), problem.inputs)
    for place, (level, covariance) in enumerate(zip(sharing.design.levels, sharing.covariances, strict=True)):
        n, shape = len(level.grouping.labels), (len(covariance), problem.design.matrix.size + 1)
        prior = np.tile(covariance, (n, 1, 1))
        known = Known(np.zeros(n, bool), np.zeros((n, *shape)), prior, np.zeros((n, *shape)), prior.copy())
        for codes, *parts in (run[place] for run in runs):
            known.seen[codes[codes >= 0]] = True
            for whole, part in zip((known.total, known.total_spread, known.own, known.own_spread), parts, strict=True):
                whole[codes[codes >= 0]] = part[codes >= 0]
        out.append(known)
    return out


def know_evened(plain: Problem, design: RandomDesign, random: RandomCurves) -> list[Known]:
    return know_groups(for_prediction(plain, design, evened(random, design.count(design.levels[0]))))


@dataclass(frozen=True, eq=False)
class GroupCurves:
    random: RandomCurves
    sharing: Sharing
    known: list[Known]
    coef: Array  # the fixed effects, for the response less its level
    evened: Callable[[], list[Known]]  # the same under covariances that the data leave as plausible

    @cached_property
    def doubted(self) -> list[Known]:
        """With the spreads of those, about the fit's own means."""

        def about(mine: Array, theirs: Array, spread: Array) -> Array:
            shift = self.predicted(theirs - mine)
            return spread + shift[:, :, None] * shift[:, None, :]

        return [
            replace(
                a, total_spread=about(a.total, b.total, b.total_spread), own_spread=about(a.own, b.own, b.own_spread)
            )
            for a, b in zip(self.known, self.evened(), strict=True)
        ]

    def predicted(self, effects: Array) -> Array:
        return effects[..., -1] - effects[..., :-1] @ self.coef

    def _places(self, codes: Array) -> list[Array]:
        """For each level, the rows whose group there is known."""
        return [
            np.flatnonzero((own >= 0) & (own < len(known.seen)) & known.seen[own % len(known.seen)])
            for own, known in zip(codes.T, self.known, strict=True)
        ]

    def means(self, codes: Array, z: Array) -> Array:
        """(n, r), for curves with these groups and covariates."""
        out = np.zeros((len(codes), len(self.sharing.covariances[0])))
        for rows, own, known in zip(self._places(codes), codes.T, self.known, strict=True):
            groups, index = np.unique(own[rows], return_inverse=True)
            out[rows] = self.predicted(known.total[groups])[index]
        return for_curves(z, out[..., None])[..., 0]

    def doubts(self, codes: Array, z: Array, kind: str) -> tuple[Array, Array]:
        """How the means fall as the fixed effects rise (n, r, p), and their covariance given those (n, r, r).

        A new group has all the variance of its level. A curve without a group stands for the mean of all groups.
        """
        first = self.known[0]
        slopes, spread = (np.zeros((len(codes), *part.shape[1:])) for part in (first.total, first.total_spread))
        each = self.doubted if kind == "robust" else self.known
        levels = zip(self._places(codes), codes.T, each, self.sharing.covariances, strict=True)
        for rows, own, known, prior in levels:
            spread[own >= 0] += prior
            slopes[rows], spread[rows] = known.total[own[rows]], known.total_spread[own[rows]]
        return for_curves(z, slopes[..., :-1]), spread_for_curves(z, spread)

    def unnamed(self, codes: Array, z: Array) -> Array:
        """(n, r, r): the covariance of a curve about the prediction, from the levels at which it has no group."""
        below = np.flip(np.logical_and.accumulate(np.flip(codes < 0, axis=1), axis=1), axis=1)
        return spread_for_curves(z, np.tensordot(below, self.sharing.covariances, 1)) + self.random.levels.curve


@dataclass(frozen=True, eq=False)
class InGroups(Responses):
    """Expected responses with the curves of their groups."""

    groups: GroupCurves = field(kw_only=True)
    codes: Array = field(kw_only=True)  # (n, levels), as `Grouping.find` gives them
    z: Array = field(kw_only=True)
    by_covariates: Callable[[], Array] = field(kw_only=True)  # see `ResidualNoise`

    def values(self, points: Array) -> Array:
        values, sharing = super().values(points), self.groups.sharing
        coef = self.groups.means(self.codes, self.z) @ sharing.functions.T
        for rows in slices(*values.shape):
            values[rows] += sharing.basis.evaluate(coef[rows], _of_rows(points, rows), self.deriv.along)
        return values

    def _factor(self, root: Array, rows: slice, points: Array, kind: str) -> Array:
        """(rows, m, p + r), of the covariance of the error."""
        order, shapes = self.deriv.along, self.groups.sharing.shapes(points, self.deriv.along)
        slopes, spread = self.groups.doubts(self.codes[rows], np.nan_to_num(self.z[rows]), kind)
        fixed = self.design.explicit(self.inputs[rows], points, order) - shapes @ slopes
        return np.concatenate([fixed @ root, shapes @ symmetric_root(spread)], axis=-1)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        self.warn_of_guesses()
        root, fine = symmetric_root(np.nan_to_num(self.covariance(kind))), fine_grid(self.basis, 150)
        se, lengths = np.empty((len(self.inputs), points.shape[-1])), np.zeros(len(self.inputs))
        for rows in slices(len(se), max(points.shape[-1], len(fine)) * self.design.size):
            factor = self._factor(root, rows, _of_rows(points, rows), kind)
            se[rows] = np.sqrt(dot(factor, factor))
            if simultaneous is not None:
                lengths[rows] = path_length(self._factor(root, rows, fine, kind))
        return Errors(se) if simultaneous is None else Errors(se, self.critical(lengths, simultaneous, kind))

    def scatter(self, points: Array) -> Array:
        shapes = self.groups.sharing.shapes(points)
        typical = dot(shapes @ self.groups.unnamed(self.codes, self.z), shapes) + self.groups.random.levels.noise
        return typical * self.by_covariates()


def _of_rows(points: Array, rows: slice) -> Array:
    return points if points.ndim == 1 else points[0] if len(points) == 1 else points[rows]


def band_of(
    groups: GroupCurves, place: int, curves: Curves, target: Target, covariance: Array, level: float, simultaneous: bool
) -> xr.Dataset:
    """The own curves of the groups of one level."""
    design, known = groups.sharing.design, groups.doubted[place]
    own, rank = design.levels[place], groups.sharing.functions.shape[1]
    cells = design.places(own)[:, None] * rank + np.arange(rank)
    root, shapes = symmetric_root(np.nan_to_num(covariance)), groups.sharing.shapes(target.finite)
    estimate = apply(shapes, groups.predicted(known.own)[:, cells].reshape(-1, rank))
    moved = known.own[:, cells, :-1].reshape(len(estimate), rank, -1) @ root
    spread = known.own_spread[:, cells[:, :, None], cells[:, None, :]].reshape(-1, rank, rank)
    factor = symmetric_root(spread + moved @ moved.swapaxes(1, 2))
    fine = groups.sharing.shapes(fine_grid(groups.random.basis, 150))
    runs = list(slices(len(factor), max(len(shapes), len(fine)) * rank))
    se = np.concatenate([np.linalg.norm(shapes @ factor[run], axis=-1) for run in runs])

    taken = {target.dimension.dim, *target.dimension.coords}
    dimensions = [own.grouping.dimension(taken)]
    sloped = any(column.name is not None for column in own.columns)
    terms = Dimension.of(second("term", {*taken, dimensions[0].dim}), [column.label for column in own.columns])
    dimensions += [terms] * sloped
    shape = (len(known.seen), len(own.columns))[: len(dimensions)]
    sizes = np.tile([column.size for column in own.columns], len(known.seen))[:, None] / curves.sample.scale
    attrs: Attrs = {"long_name": f"own curve of each {own.grouping.name}"}
    attrs |= {"units": curves.data.attrs["units"]} if "units" in curves.data.attrs and not sloped else {}

    def label(values: Array) -> xr.DataArray:
        return labelled(target.blank(values / sizes).T.reshape(-1, *shape), target.dimension, *dimensions, attrs=attrs)

    critical: float | xr.DataArray = pointwise_critical(level)
    if simultaneous:
        lengths = np.concatenate([path_length(fine @ factor[run]) for run in runs])
        critical = labelled(tube_critical(lengths, level).reshape(shape), *dimensions)
    return band_dataset(label(estimate), label(se), critical, level=level, simultaneous=simultaneous)


def variances_of(random: RandomCurves, design: RandomDesign, curves: Curves, target: Target) -> xr.DataArray:
    levels, found = random.levels, dict[Hashable, Array]()
    rank = levels.functions.shape[1]
    for level, covariance in zip(design.levels, levels.groups, strict=True):
        for place, column in zip(design.places(level), level.columns, strict=True):
            own = slice(place * rank, (place + 1) * rank)
            name = level.grouping.name + ("" if column.name is None else f": {column.label}")
            found[name] = random.variances(covariance[own, own], target.finite) / column.size**2
    found[second("curve", found)] = random.variances(levels.curve, target.finite)
    found[second("noise", found)] = np.full(len(target.points), levels.noise)
    values = target.blank(np.array(list(found.values()))) * np.float64(curves.sample.scale) ** 2
    index = Dimension.of(second("level", {target.dimension.dim, *target.dimension.coords}), list(found))
    return labelled(values, index, target.dimension, name="variances", attrs=variance_attrs(curves.data, "variance"))
