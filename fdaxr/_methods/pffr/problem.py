"""The least squares problem of a design and its response: its sums, each λ, and the solution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, Block, sum_by
from ..._core.criteria import Laplace
from ..._core.regression.errors import MOST_CURVES, Whitener
from ..._core.regression.mixed import Mixed
from ..._core.regression.solve import Lams, Solution, choose, criterion_at, is_refuted, solve
from ..._core.regression.sums import Regression, Sums
from ..._curves import checks
from ..._curves.checks import brief
from ..._curves.curves import Curves
from ..._curves.groups import Cluster, Grouping, is_within, numbered
from ..._curves.sample import Blocks, Sample
from ..._formulas import find
from .design import TermDesign
from .groups import RandomDesign, Sharing
from .options import Lam

FOLDS = 10


@dataclass(frozen=True, eq=False)
class Response:
    """The response, and the independent units that its curves form."""

    sample: Sample
    used: Array
    clusters: Array | None

    @classmethod
    def of(cls, curves: Curves, sample: Sample, used: Array, cluster: Cluster, random: RandomDesign | None) -> Response:
        outermost = None if random is None else random.levels[0]
        if cluster is None:
            return cls(sample, used, None if outermost is None else outermost.grouping.codes)
        codes = Grouping.of_cluster(curves.layout, cluster, used).codes
        if outermost is not None and not is_within(outermost.grouping.codes[used], codes[used]):
            raise ValueError(f"cluster splits the groups of {outermost.term.label}. Leave it out: the term implies it.")
        return cls(sample, used, codes)

    @cached_property
    def order(self) -> Array:
        """The curves in use, in an order that does not depend on their storage."""
        return self.sample.order[self.used[self.sample.order]]

    @cached_property
    def some(self) -> Array:
        """The rows of as many curves as a first look needs."""
        return self.sample.some(MOST_CURVES, self.used)

    @cached_property
    def first_look(self) -> Block:
        return self.sample.block(self.some)

    @cached_property
    def units(self) -> Array:
        """Each curve's unit, numbered in `order`; −1 for curves that are not used."""
        return numbered(np.arange(len(self.used)) if self.clusters is None else self.clusters, self.order)

    @cached_property
    def count(self) -> int:
        return int(self.used.sum()) if self.clusters is None else len(np.unique(self.clusters[self.used]))

    def folds(self, seed: int) -> Array:
        """Which of the folds each curve is in, as (n, folds)."""
        dealt = np.random.default_rng(seed).permutation(self.count) % FOLDS
        return (dealt[self.units][:, None] == np.arange(min(FOLDS, self.count))) & self.used[:, None]

    def by_unit(self, rows: Array) -> Array:
        rows = np.asarray(rows)[self.used]
        return rows if self.clusters is None else sum_by(self.units[self.used], rows, self.count)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything but λ."""

    response: Response
    design: TermDesign
    whitener: Whitener | None = None
    sharing: Sharing | None = None  # what the curves of a group have in common
    working: Sample | None = None  # what stands for the response under a family
    centre: float = 0.0  # the level to take out of that

    @property
    def sample(self) -> Sample:
        return self.response.sample if self.working is None else self.working

    @cached_property
    def regression(self) -> Regression:
        first, sharing = self.design.bound[0], self.sharing
        movable = first.term.kind == "intercept" and (first.response is None or first.response.rough.keeps_constant)
        own = self.design.matrix, self.whitener, movable * (self.sample.mean if self.working is None else self.centre)
        if sharing is None:
            return Regression(*own)
        return Mixed(*own, shapes=sharing.shapes, covariances=sharing.covariances)

    @cached_property
    def level(self) -> Array:
        """The coefficients of the level that was taken out of the response."""
        coef, own = np.zeros(self.design.matrix.size), self.design.bound[0].response
        if self.regression.level:
            coef[0] = self.regression.level / (1 if own is None else own(np.array([own.basis.start]))[0, 0])
        return coef

    @property
    def inputs(self) -> Array:
        return (
            self.design.inputs if self.sharing is None else np.hstack([self.design.inputs, self.sharing.design.inputs])
        )

    @property
    def blocks(self) -> Blocks[Block]:
        sample, size = self.sample, self.design.matrix.size
        if self.sharing is None:
            return sample.blocks(per_curve=2 * size)
        blocks = sample.blocks(per_curve=len(self.sharing.covariances[0]) * size)
        return replace(blocks, groups=self.sharing.design.inputs[:, -len(self.sharing.covariances)])

    def sums(self, member: Array | None = None) -> Sums:
        member = np.ones((1, 1), bool) if member is None else member
        return Sums.merge(self.blocks.gather(self.regression.moments, self.inputs, member, combine=Sums.merge))

    def fold_sums(self, seed: int | None) -> Sums:
        """With a seed, those of each fold."""
        return self.sums(None if seed is None else self.response.folds(seed))

    def scores(self, coef: Array) -> Array:
        return self.blocks.map(partial(self.regression.scores, coef), 2 * len(coef) + 1, self.inputs)


def given_rho(design: TermDesign, lam: Lam) -> Array:
    """The ρ that `lam` fixes, and NaN for those to be chosen."""
    values = np.full(len(design.labels), np.nan)

    def fill(places: Array, given: object, label: str) -> None:
        parts = list(given) if isinstance(given, tuple | np.ndarray) else [given] * len(places)
        if len(parts) != len(places) or not len(places):
            raise ValueError(
                f"lam={brief(given)} does not fit {label}, which has {checks.plural(len(places), 'penalty')}: "
                f"{checks.some(design.labels, 20)}."
            )
        values[places] = [np.nan if part is None else checks.number("lam", part) for part in parts]

    if isinstance(lam, xr.DataArray):
        if lam.ndim != 1 or sorted(map(str, lam[lam.dims[0]].values)) != sorted(design.labels):
            raise ValueError(
                f"lam must have one value for each of {checks.some(design.labels, 20)}, as a fit's lam does."
            )
        lam = dict(zip(map(str, lam[lam.dims[0]].values), lam.values.tolist(), strict=True))
    if isinstance(lam, Mapping):
        for name, given in lam.items():
            own = (
                np.equal(design.labels, name)
                if name in design.labels
                else np.equal(design.owners, find(design.terms, name))
            )
            fill(np.flatnonzero(own), given, brief(name))
    elif lam is not None and not isinstance(lam, str) and design.labels:
        fill(np.arange(len(values)), lam, "the model")
    with np.errstate(divide="ignore"):
        return np.log(values) + design.log_scales


class Undetermined(ValueError):
    pass


def determine(design: TermDesign, sums: Sums, given: Array) -> Array:
    """The coefficients to keep. Those that only a λ of zero leaves open are an error."""
    kept = design.kept(sums.total.gram[0])
    if np.isneginf(given).any() and (kept & ~design.kept(sums.total.gram[0], ~np.isneginf(given))).any():
        raise Undetermined(
            "With lam=0 the data do not determine all coefficients. Use a smaller basis, or let lam be chosen."
        )
    return kept


def choose_lams(
    design: TermDesign,
    sums: Sums,
    criterion: str,
    given: Array,
    kept: Array,
    judges: Sums | None = None,
    eased: Array | float = 0.0,
    start: Array | None = None,
    laplace: Laplace | None = None,
    lowest: Array | None = None,
) -> Lams:
    """The λ in the axes' own units."""
    try:
        found = choose(
            sums.on(kept), design.parts[:, kept], criterion, given, start, judges and judges.on(kept), laplace, lowest
        )
    except np.linalg.LinAlgError:
        raise Undetermined(
            "The data and the given lam do not determine the model. Use a larger lam or a smaller basis."
        ) from None
    return replace(found, log_lam=found.log_lam - design.log_scales).eased(eased)


def overruled(design: TermDesign, sums: Sums, judges: Sums | None, given: Array, kept: Array, likely: Lams) -> Lams:
    """REML's λ, or larger ones that clearly predict the folds better. An ignored correlation only ever lowers it."""
    if likely.criterion == "given":
        return likely
    rho, parts = likely.log_lam + design.log_scales, design.parts[:, kept]
    best = choose_lams(design, sums, "cv", given, kept, judges, lowest=rho)
    loss, least = (
        criterion_at(sums.on(kept), parts, "cv", own, judges and judges.on(kept))
        for own in (rho, best.log_lam + design.log_scales)
    )
    if not is_refuted(loss, least):
        return likely
    return replace(best, bound=np.where(best.bound < 0, likely.bound, best.bound))  # REML's λ is no real bound


def solve_at(design: TermDesign, sums: Sums, lams: Lams, kept: Array) -> Solution:
    try:
        return solve(sums.total, design.parts, lams.log_lam + design.log_scales, kept)
    except np.linalg.LinAlgError:
        raise Undetermined(
            "The data and lam do not determine the model. Use a larger lam or a smaller basis."
        ) from None


def plain_fit(design: TermDesign, sums: Sums, of_format_1: bool = False) -> tuple[Lams, Solution]:
    """By REML. A fit of format 1 keeps the start of its search, and so the last digits of its tests."""
    kept, free = design.kept(sums.total.gram[0]), np.full(len(design.labels), np.nan)
    lams = choose_lams(design, sums, "reml", free, kept, start=free if of_format_1 else None)
    return lams, solve_at(design, sums, lams, kept)
