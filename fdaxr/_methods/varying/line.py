"""The estimation of a varying smoother on a line of locations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.basis import Spline
from ..._core.bridges import Fits
from ..._core.penalty import roughness
from ..._core.varying.clusters import Clusters
from ..._core.varying.ends import continued
from ..._core.varying.fpc import Projection
from ..._core.varying.surface import Directions, Operator
from ..._curves import checks, specs
from ..._curves.axis import Axis
from ..._curves.curves import Curves
from ..._curves.groups import Grouping
from ..._curves.labels import labelled, matched
from ..._curves.support import Support
from ..._curves.target import Target
from ..._curves.variables import Scalar
from ..automatic import Request, Resolved, bridges_for, if_limited, with_bridges
from ..cache import Cache
from ..record import Remark
from . import defaults, remarks
from .estimators import TensorProduct, choose_penalty, choose_projection, moved_by_whitening
from .folds import folds_of
from .options import VaryingOptions, log_values
from .record import VaryingChoices, VaryingRecord
from .separate import Separate, step_one
from .table import Table, completed

_MOST_TENSOR = 900  # coefficients that the default bases of a tensor product may grow to


def read_table(curves: Curves, options: VaryingOptions, cache: Cache) -> tuple[Axis, Table]:
    """The predictor's axis, and the responses by subject and location."""
    predictor = options.predictor
    assert predictor is not None
    axis = cache.get("axis", Axis.of, predictor, predictor.name)
    t = Scalar(predictor.name, axis).read(predictor, curves.layout)
    return axis, cache.get("table", Table, curves, t, options.of_format_1)


def _clusters(table: Table, cluster: xr.DataArray | str) -> Clusters:
    layout = table.curves.layout
    return Clusters(Grouping.of_cluster(layout, cluster, np.isin(np.arange(layout.size), table.rows)).codes[table.rows])


def clusters_of(table: Table, options: VaryingOptions, cache: Cache) -> Clusters | None:
    return None if options.cluster is None else cache.get("clusters", _clusters, table, options.cluster)


@dataclass(frozen=True, eq=False)
class Line:
    """What step 2 starts from."""

    table: Table
    separate: Separate
    along_t: Resolved
    along_s: Resolved
    cache: Cache

    @property
    def s(self) -> Directions:
        basis, rule = _locations(self.table, self.cache).place(self.along_s.basis, self.along_s.penalty)
        return self.cache.get("s", Directions, basis, roughness(basis, rule), self.table.grid[self.separate.valid])

    @property
    def t(self) -> Directions:
        """Unlike that of step 1, it outlasts a change of λ_t."""
        own = self.separate.t
        return self.cache.get("t", Directions, own.basis, own.rough, own.points, own.clusters)

    @property
    def borrows(self) -> bool:
        """A predictor's basis that follows the data also allows for the ends of it that a location lacks."""
        return getattr(self.along_t.basis, "knots", None) == "data" and self.table.has_gaps

    def _continued(self) -> Array:
        separate, everyone = self.separate, np.ones((1, len(self.t.points)), bool)
        return continued(self.t, self.s.points, separate.coef[separate.valid], separate.ends(everyone)[0])

    @property
    def coef(self) -> Array:
        """(valid locations, Kt): the smooths of step 1."""
        if not self.borrows:
            return self.separate.coef[self.separate.valid]
        return self.cache.get("continued", lambda *_: self._continued(), self.table, self.separate.solved)

    @property
    def complete(self) -> Array:
        # A model's `separate` is another object than the estimation's, so the stage goes by what both hold.
        table, separate = self.table, self.separate
        return self.cache.get(
            "complete", lambda *_: completed(table, separate, self.coef), table, separate.solved, self.borrows
        )

    def projection(self, log_lam_t: Array | None, by_location: bool) -> Projection:
        if log_lam_t is not None and by_location and len(log_lam_t) > 1:
            log_lam_t = log_lam_t[self.separate.valid]
        rho = None if log_lam_t is None else log_lam_t + self.t.rough.log_scale
        return self.cache.get("projection", Projection, self.t, self.s, self.complete, rho)

    @property
    def product(self) -> TensorProduct:
        bends = self.separate.inflation[:, 1]
        inflation = 1.0 if self.t.clusters is None else float(np.median(bends[self.separate.valid]))
        return TensorProduct(self.t, self.s, self.complete, self.cache, inflation)

    def rho_s(self, log_lam_s: float | None) -> float:
        return -np.inf if log_lam_s is None else log_lam_s + self.s.rough.log_scale

    def on_grid(self, coef: Array) -> Array:
        return self.s.basis.evaluate(coef, self.table.grid)


def _locations(table: Table, cache: Cache) -> Support:
    return cache.get("locations", Support, table.curves.axis, table.grid, len(table.grid))


def _limit(coefficients: int) -> None:
    checks.whole("The product of basis and predictor_basis", coefficients, 1, checks.MAX_COEFFICIENTS)


def _budget(options: VaryingOptions) -> int:
    return _MOST_TENSOR if options.is_tensor else checks.MAX_COEFFICIENTS


def _most_along_predictor(options: VaryingOptions) -> int:
    along_s, along_t = (getattr(spec, "n", spec) for spec in (options.basis, options.predictor_basis))
    if not (checks.is_whole(along_s) and along_s > 0):
        along_s = 30
    elif checks.is_whole(along_t) and along_t > 0:
        _limit(along_s * along_t)  # before either is built
    return min(defaults.MOST_ALONG_PREDICTOR, max(_budget(options) // along_s, 15))


def _given_lam_t(table: Table, options: VaryingOptions) -> Array | None:
    """Its logarithm, in the order of the grid if there is one for each location."""
    lam, method = options.lam_t, options.method
    if lam is None:
        return None
    along = table.pooled or Target.default(table.curves)
    if isinstance(lam, xr.DataArray) and lam.dims == (along.dimension.dim,) and not options.is_tensor:
        values = log_values(matched(labelled(along.points, along.dimension), lam, lam.dims, "predictor_lam").values)
        order = np.argsort(along.points)
        return values[order][np.minimum(np.searchsorted(along.points[order], table.grid), len(order) - 1)]
    values = log_values(lam)
    shaped = len(values) == 1 or method == "fpc-scores" or len(values) == options.lams_t
    if np.isnan(values).any() or values.ndim > 1 or not shaped:
        raise ValueError(
            f"predictor_lam={checks.brief(lam)} must be one number, or shaped like a {method!r} fit's predictor_lam."
        )
    return values


def _choose_along_s(
    table: Table, separate: Separate, options: VaryingOptions, cache: Cache, known: Resolved | None
) -> Resolved:
    support, size_t = _locations(table, cache), separate.t.basis.size
    start, lam_given = 25 if options.is_tensor else 30, options.log_lam_s is not None and not support.even
    request = Request(options.basis, options.penalty, start, _budget(options) // size_t, lam_given=lam_given)
    # The choice does not depend on λ_t, so a move of that keeps it.
    choose = partial(defaults.along_locations, t=separate.t)
    along_s = cache.get("basis", choose, support, table.by_location, request, known=known)
    specs.require_dense(along_s.basis)
    _limit(support.place(along_s.basis, along_s.penalty)[0].size * size_t)
    return along_s


def estimate(source: Curves, options: VaryingOptions, cache: Cache, known: VaryingChoices | None) -> VaryingRecord:
    source.require(curves=3, purpose="varying_smoother")
    axis, table = read_table(source, options, cache)
    most, sample, clusters = _most_along_predictor(options), table.by_location, clusters_of(table, options, cache)
    support = defaults.predictor_support(axis, sample, cache)
    request = defaults.predictor_request(options, defaults.units(sample, clusters), 15, most)
    saved = known.along_t if known else None
    along_t = cache.get("predictor_basis", defaults.along_predictor, support, sample, request, clusters, known=saved)
    if saved is None and options.predictor_basis is None and support.even and table.has_gaps:
        assert isinstance(along_t.basis, specs.BSpline)
        along_t = replace(along_t, basis=replace(along_t.basis, knots="data"))  # the same knots: see `Line.borrows`
    problem = defaults.predictor_problem(support, sample, along_t, cache)
    log_lam_t = _given_lam_t(table, options)
    separate = step_one(problem, log_lam_t if options.by_location else None, axis, clusters, cache)

    # Separate smooths are joined by straight lines.
    start, width = table.grid[0], np.ptp(table.grid)
    record = VaryingRecord(
        choices=VaryingChoices(along_t),
        t_basis=problem.basis,
        s_basis=Spline(start, width, False, tuple((table.grid - start) / width), 1),
        separate=separate.solved,
        coef=separate.coef.T,
        df=separate.df,
        log_lam_s=options.log_lam_s,
        log_lam_t=separate.rho - problem.rough.log_scale,
        remarks=(*remarks.on_locations(separate, table.scattered), *remarks.on_subjects(table, axis)),
    )
    if options.method == "separate":
        return record

    along_s = _choose_along_s(table, separate, options, cache, known.along_s if known else None)
    bridges = known is None and options.basis is None and not options.of_format_1
    line, known = Line(table, separate, along_t, along_s, cache), known or record.choices
    limited = if_limited(along_s, "the locations", "Use a smaller predictor_basis, or method='separate'.")
    record = replace(
        record, choices=VaryingChoices(along_t, along_s), s_basis=line.s.basis, remarks=(*record.remarks, *limited)
    )
    if options.method == "2s-pen":
        record = _by_penalty(record, line, options, axis, known)
    else:
        record = (_by_components if options.by_components else _by_tensor)(record, line, options, log_lam_t, known)
    return _bridged(record, line) if bridges else record


def _bridged(record: VaryingRecord, line: Line) -> VaryingRecord:
    """Bridges change nothing at the locations, so they can follow the finished fit."""
    support, t = _locations(line.table, line.cache), line.t
    coef = t.basis(np.quantile(t.points, np.linspace(0, 1, 21))) @ record.coef
    fits = Fits(partial(line.s.basis.evaluate, coef), line.s.points)
    bridges = bridges_for(support, line.along_s, lambda: fits)
    if not bridges:
        return record
    along_s = replace(line.along_s, basis=with_bridges(line.along_s.basis, bridges))
    basis = support.place(along_s.basis, along_s.penalty)[0]
    return replace(record, choices=replace(record.choices, along_s=along_s), s_basis=basis)


def _by_penalty(
    record: VaryingRecord, line: Line, options: VaryingOptions, axis: Axis, known: VaryingChoices
) -> VaryingRecord:
    separate, s, log_lam, chosen = line.separate, line.s, options.log_lam_s, None
    if log_lam is None:
        folds = folds_of(separate, options.seed, line.cache)
        chosen = line.cache.get("cv", choose_penalty, separate, s, folds, line.borrows, known=known.by_cv)
        log_lam = chosen.log_lam
    gather = s.smoother(line.rho_s(log_lam))
    coef = line.coef.T @ gather
    return replace(
        record,
        choices=replace(record.choices, by_cv=chosen),
        coef=coef,
        df=line.on_grid((separate.df[separate.valid] @ gather)[None])[0],  # Theorem 6(b), which also holds with gaps
        log_lam_s=log_lam,
        remarks=(*record.remarks, *remarks.if_extrapolated(line.table, separate, line.on_grid(coef).T, axis)),
    )


def _applied(record: VaryingRecord, line: Line, operator: Operator) -> VaryingRecord:
    level = line.complete.mean()
    coef = operator(line.complete, level) + level * np.outer(line.t.basis.constant, line.s.basis.constant)
    return replace(record, coef=coef, df=line.on_grid(operator.df()[None])[0])


def asked_count(options: VaryingOptions) -> int | float | None:
    """A count, a fraction of the variance, or None for cross-validation."""
    if options.n_components is None or isinstance(options.n_components, str):
        return 0.99 if options.method == "2s-penfpc" else None
    return options.n_components


def _by_components(
    record: VaryingRecord, line: Line, options: VaryingOptions, log_lam_t: Array | None, known: VaryingChoices
) -> VaryingRecord:
    s, method, asked = line.s, options.method, asked_count(options)
    spec, most = line.along_s.basis, len(s.points)
    if isinstance(spec, specs.BSpline) and spec.knots == "data":  # with a knot at each, the penalty settles the rest
        most = _locations(line.table, line.cache).most_functions(spec)
    if options.basis is not None and s.basis.size > max(most, 4):
        raise ValueError(
            f"basis has {s.basis.size} functions, but {method!r} projects on them, and there are "
            f"only {len(s.points)} locations."
        )
    whole = line.projection(log_lam_t, options.by_location)
    rank, log_lam, chosen = whole.functions.shape[1], options.log_lam_s, None
    count = None if asked is None else min(asked, rank) if checks.is_whole(asked) else whole.count_for(asked)
    if checks.is_whole(asked) and asked > rank:
        fewer = Remark(f"n_components={asked}, but the responses have only {rank}. Those are used.", warns=True)
        record = replace(record, remarks=(*record.remarks, fewer))
    if count is None or (options.has_lam_s and log_lam is None):
        folds = folds_of(line.separate, options.seed, line.cache)
        chosen = line.cache.get("cv", choose_projection, whole, method, count, folds, known=known.by_cv)
        count, log_lam = chosen.count, chosen.log_lam
    if options.by_location:
        rho = line.separate.rho.copy()
        rho[line.separate.valid] = whole.location_rho
    else:
        rho = whole.score_rho[:count]
    return replace(
        _applied(record, line, whole.operator(method, count, line.rho_s(log_lam))),
        choices=replace(record.choices, by_cv=chosen),
        log_lam_s=log_lam if options.has_lam_s else None,
        log_lam_t=rho - line.t.rough.log_scale,
        count=count,
        rank=rank,
    )


def _by_tensor(
    record: VaryingRecord, line: Line, options: VaryingOptions, log_lam_t: Array | None, known: VaryingChoices
) -> VaryingRecord:
    product, size = line.product, options.lams_t
    given = np.full(1 + size, np.nan)
    given[0] = np.nan if options.log_lam_s is None else options.log_lam_s
    given[1:] = np.nan if log_lam_t is None else log_lam_t
    try:
        whitener = product.whitener(known.whitener) if "gls" in options.method else None
        lams = product.lams(given, whitener, known.by_reml)
        operator = product.operator(lams, whitener)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The data and the given lam do not determine the surface. Use larger λs or smaller bases."
        ) from None
    if whitener and np.isnan(given).all() and moved_by_whitening(product, operator):
        record = replace(record, remarks=(*record.remarks, remarks.MOVED_BY_WHITENING))
    return replace(
        _applied(record, line, operator),
        choices=replace(record.choices, whitener=whitener, by_reml=lams),
        log_lam_s=float(lams.log_lam[0]),
        log_lam_t=lams.log_lam[1:],
        stalled=() if lams.converged else ("the search for λ",),
    )
