"""The checks of `pffr`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from ..._core.arrays import Array, eigen, trapezoid_weights
from ..._core.families import Family, has_link
from ..._core.patterns import drop_out
from ..._curves.checks import brief, plural
from ..._curves.curves import Curves
from ..._curves.groups import is_within
from ..._formulas import quoted
from ..checks import residuals as shared
from ..checks.family import on_dispersion, on_limits, under_family
from ..checks.finding import Finding, typed, undone
from ..checks.values import on_covariate, on_predictor, on_response, wild_rows
from .coding import on_coding
from .confounding import on_confounding, on_group_means
from .inference import RARE, dominance
from .integrals import Integral
from .lags import on_lags
from .model import PFFRModel
from .options import lam_given

_CERTAIN, _OPEN = 8, 10  # on the link's scale: a fitted value, and a standard error
_FEWEST_CLUSTERS = 6  # from here on the bands hold
_MOST_SIDES = 8  # levels whose residuals are set against the rest
_FOR_PEAKS: dict[str, object] = {"family": "gaussian"}  # t takes a narrow peak for wild values


def _on_rank(model: PFFRModel, place: int, bound: Integral) -> Iterator[Finding]:
    """How much of a surface lies in shapes that the predictor hardly has. There the penalty alone decides."""
    if not bound.margins[0].rough.nullity:  # the remedy: such a penalty sets the unseen shapes to zero
        return
    sample, rows = model.design.source.values.curves[bound.curve.name]
    response, grid = model.plain.response, bound.curve.grid
    root, curves = np.sqrt(trapezoid_weights(grid)), sample.block(rows[response.some]).values * sample.scale
    # Only the shapes that the basis can follow count.
    frame, to_frame = np.linalg.qr(root[:, None] * bound.margins[0](grid))
    features = (curves - curves.mean(axis=0)) * root @ frame
    variances, shapes = eigen(features.T @ features / len(curves))
    along = model.along(bound)
    coef = bound.table(model.record.coef[model.design.matrix.spans[place]])
    by_shape = np.mean((shapes.T @ to_frame @ coef @ along.T * np.exp(-bound.log_size)) ** 2, axis=1)
    # A shape is unseen if even a surface of the estimate's whole size, all in that shape, would hardly show.
    noise = np.mean(model.residuals.weighted.values[model.residuals.seen] ** 2) / response.used.sum()
    unseen = (variances * by_shape.sum() < 4 * noise) | (variances < 1e-4 * variances.sum())
    share = by_shape[unseen].sum() / max(by_shape.sum(), 1e-300)
    matters = variances @ by_shape > 20 * noise  # else the whole surface is as good as zero
    if matters and share > 0.15 and not unseen.all() and variances[unseen].sum() < 0.01 * variances.sum():
        label, order = bound.term.label, (None, 0) if bound.response else 0
        remedy: dict[str, object] = {"basis": {label: None}} if bound.plate else {}
        remedy["penalty"], what = {label: order}, "surface" if bound.response else "effect"
        yield Finding(
            "low rank",
            f"The curves of {label} vary in only about {plural(int((~unseen).sum()), 'shape')}, so its {what} is not "
            f"identifiable: {share:.0%} of it is in other shapes, where only the penalty decides. Predictions hold, "
            f"but the {what} and its band do not. Try {typed(remedy)}, which keeps to the shapes that occur, "
            "though it may predict worse.",
            remedy,
        )


def _on_bends(model: PFFRModel) -> Iterator[Finding]:
    """A number that acts linearly in the formula, but not in the data."""
    inputs, terms = model.design.source, model.design.terms
    for name in model.covariates:
        z = inputs.values.numbers[name]
        ordered = np.sort(z[inputs.used])
        linear = all(term.kind == "product" for term in terms if name in term.names)
        if linear and np.count_nonzero(np.diff(ordered)) > 1 and model.plain.response.clusters is None:
            edges = ordered[(len(ordered) - 1) * np.array([15, 38, 62, 85]) // 100]
            share = shared.correlation_within(model, np.where(inputs.used, np.searchsorted(np.unique(edges), z), -1))
            if share > 0.2:
                interacts = any(len(term.names) > 1 for term in terms if name in term.names)
                smooth = f"s({quoted(str(name))})"
                advice = f"Write {smooth} in the formula."
                if interacts:
                    advice = f"Add {smooth} to the formula, and keep the interaction."
                yield Finding(
                    "misfit",
                    f"The effect of {brief(name)} is not a straight line: about {share:.0%} of the residual variance "
                    f"still goes with it. {advice}",
                )


def _is_response(model: PFFRModel, name: Hashable, codes: Array) -> bool:
    """Whether a coordinate is the response, or a recoding of it. Subjects with one outcome each are not."""
    y, data = model.sample.whole.values[:, 0], model.curves.data
    used = (codes >= 0) & ~np.isnan(y)
    if not used.any() or not is_within(codes[used], np.unique(y[used], return_inverse=True)[1]):
        return False
    first = np.flatnonzero(used)[np.unique(codes[used], return_index=True)[1]]
    if len(first) < shared.ENOUGH_UNITS:
        return True
    if name not in data.coords or data[name].dtype.kind not in "iuf":
        return False
    labels = np.asarray(model.curves.layout.flatten(data[name], str(name)))[first]
    steps = np.diff(y[first][np.argsort(labels)])
    return bool((steps > 0).all() or (steps < 0).all())


def _on_groups(model: PFFRModel) -> Iterator[Finding]:
    inputs, clusters = model.design.source, model.plain.response.clusters
    if clusters is None:
        covariates = [np.nan_to_num(own) for own in inputs.values.numbers.values()]
        candidates = shared.groupings(model.curves, inputs.readers)
        if model.options.SCALAR:
            candidates = {name: own for name, own in candidates.items() if not _is_response(model, name, own)}
        takes_bars = model.family is None and not model.options.SCALAR
        yield from shared.on_groups(model, candidates, covariates, has_formula=True, takes_bars=takes_bars)


def _on_saturation(model: PFFRModel) -> Iterator[Finding]:
    solution = model.record.solution
    df, count = solution.df.sum(), solution.count
    if count - df < min(5, count / 2) or df > 0.75 * count:
        yield Finding(
            "few subjects",
            f"The fit takes {df:.1f} degrees of freedom from {count:,.0f} values, so it follows their noise, and its "
            "bands and tests mean little. Use fewer terms, or a larger lam.",
        )


def _on_balance(model: PFFRModel) -> Iterator[Finding]:
    response = model.plain.response
    if response.clusters is None or response.count < shared.ENOUGH_UNITS:
        return
    shares, units = dominance(response), response.units[response.used]
    used = np.asarray(model.design.inputs)[response.used]
    if shares @ shares > 1 / RARE and (used != used[np.unique(units, return_index=True)[1]][units]).any():
        yield Finding(
            "few subjects",
            f"The comparisons within clusters come from only about {1 / (shares @ shares):.0f} of them: one has "
            f"{shares.max():.0%}. For effects that vary within clusters, the bands are rough and tests find little.",
        )


def _on_misfit(model: PFFRModel, whole: bool) -> Iterator[Finding]:
    options, first = model.options, model.design.bound[0]
    if first.term.names or first.response is None:  # without an intercept, the residuals need not average to 0
        yield from shared.on_misfit(model, {}, "Let the model have its intercept.", serious=False, whole=whole)
        return
    by_hand = any(lam_given(model.design.terms, options.lam))
    remedy = undone(basis=options.basis) | ({"lam": None} if by_hand else {})
    if options.family == "t" and not remedy:
        remedy = dict(_FOR_PEAKS)
    whose = "the intercept" if model.data.random is None else "all terms"
    yield from shared.on_misfit(model, remedy, f"Give {whose} a larger basis.", serious=not by_hand, whole=whole)


def _on_missed_effects(model: PFFRModel, selected: bool) -> Iterator[Finding]:
    """REML can take for noise an effect with a fast cycle, or the shape of a group that is quieter than the rest."""
    inputs, options = model.design.source, model.options
    if options.lam is not None or model.plain.response.clusters is not None:
        return
    varying = {name for bound in model.design.bound if bound.response for name in bound.term.names}
    remedy = undone(basis=options.basis) | (
        _FOR_PEAKS if options.family == "t" else {"errors": "independent", "lam": "cv"}
    )
    for reader in (own for own in inputs.scalars if own.name in varying):
        z, levels = inputs.values.numbers[reader.name], reader.levels[:_MOST_SIDES]
        middle = np.median(z[inputs.used])
        sides = [z == level for level in range(len(levels))] if levels else [z > middle, z >= middle]
        share = 0 if selected else max(shared.clear_share(model, side - side[inputs.used].mean()) for side in sides)
        if share:
            message = (
                f"The fit misses a part of the effect of {brief(reader.name)}: {share:.0%} of the residual variance "
                f"still goes with it. Try {typed(remedy)}."
            )
            yield Finding("misfit", message, remedy)
            continue
        if has_link(model.family):  # a group with few events is quiet, and rightly so
            continue
        for level, side in zip(levels, sides, strict=False):
            if share := shared.clear_share_among(model, side):
                message = (
                    f"The curves with {reader.name} = {brief(level)} are far quieter than the rest, and the fit misses "
                    f"them: {share:.0%} of their residual variance is a shape that they share. If the noise grows with "
                    "the level, take logarithms." + f" Or try {typed(remedy)}." * (not selected)
                )
                yield Finding("misfit", message, {} if selected else remedy)
                break


def _on_drop_out(model: PFFRModel) -> Iterator[Finding]:
    """Only a fit that allows for the correlation within curves learns from those who left."""
    if model.options.SCALAR or model.residuals.seen.all():
        return
    block = model.residuals.block
    ends = np.where(block.seen, block.points, -np.inf).max(axis=1, keepdims=True)
    if not np.ptp(np.r_[block.values[block.seen & (block.points < ends)], 0]):  # all are 0 until their event
        return
    share, size = drop_out(model.residuals.weighted)
    if share * abs(size) < 0.1 or shared.are_trifling(model.residuals):
        return
    message = (
        f"{share:.0%} of the curves end early, after lying on average {abs(size):.1f} standard deviations "
        f"{'above' if size > 0 else 'below'} those that go on."
    )
    if has_link(model.family):
        message += " With this family the fit follows those that stay. A Gaussian fit allows for the others."
        yield Finding("drop-out", message, {"family": "gaussian", "errors": "gls"} if model.data.offset is None else {})
    elif model.options.errors != "gls":
        yield Finding("drop-out", f"{message} The fit follows those that stay. Try errors='gls'.", {"errors": "gls"})
    else:
        message += " The fit allows for that, so it need not pass through the mean of those that stay."
        yield Finding("drop-out", message, serious=False)


def _is_separated(model: PFFRModel, family: Family) -> bool:
    """By what no penalty holds back. So a stretch of zeros is no matter."""
    solution, reweighted = model.record.solution, model.reweighted
    if np.abs(reweighted.eta(family, solution.coef)).max() <= _CERTAIN:
        return False
    held, inverse = model.design.parts.any(axis=0) & model.record.kept, solution.inverse
    given_those = inverse - inverse[:, held] @ np.linalg.solve(inverse[np.ix_(held, held)], inverse[held])
    return bool(reweighted.variances(given_those).max() > _OPEN**2)


def _on_family(model: PFFRModel, whole: bool) -> Iterator[Finding]:
    family = model.family
    if family is not None and family.counts:
        if _is_separated(model, family):
            yield Finding(
                "separation",
                f"Some part of the model predicts {'0 or 1' if family.name == 'binomial' else 'zeros'} without fail, "
                "so its effect has no finite estimate. The fitted values hold, but not that effect or its band. "
                "Its test does.",
            )
        yield from on_dispersion(family, model.sigma2)
    elif whole and model.options.family == "gaussian":
        block, instead = model.residuals.block, ", with cluster= in the place of the bar" * bool(model.data.random)
        yield from on_limits(block.values[block.seen] * model.sample.scale, instead)


def _are_whole_levels(model: PFFRModel, rows: Array) -> bool:
    """Whether these curves are all that some levels of a category have: a group that responds, beside flat ones."""
    inputs = model.design.source
    for codes in (inputs.values.numbers[own.name] for own in inputs.scalars if own.levels):
        members = np.flatnonzero(np.isin(codes, codes[rows]) & inputs.used)
        if np.array_equal(members, rows) and np.unique(codes[rows], return_counts=True)[1].min() > 1:
            return True
    return False


def _on_values(model: PFFRModel) -> list[Finding]:
    """Counts and yes-or-no curves repeat each other and jump, and t is there for wild values."""
    if model.options.SCALAR:
        values = model.sample.whole.values[:, 0] * model.sample.scale
        return (
            list(on_covariate(values, str(model.curves.data.name)))
            if not model.family or not model.family.counts
            else []
        )
    if has_link(model.family):
        return []
    found = on_response(model.curves, model.weighted, model.cache, takes_weights=True)
    others = [own for own in found if own.kind != "wild curves"]
    if len(others) < len(found) and _are_whole_levels(model, model.cache.get("wild rows", wild_rows, model.weighted)):
        found = others
    return under_family(found, model.options.family)


def findings(model: PFFRModel, whole: bool) -> Iterator[Finding]:
    inputs, response, of_values = model.design.source, model.data.response, _on_values(model)
    for name, variable in model.options.data.items():
        if isinstance(variable, Curves) and not variable.sample.lazy:
            found = on_predictor(variable, name, model.cache)
            is_offset = not any(name in term.names for term in model.design.terms)  # an exposure may jump
            of_values += [own for own in found if not (is_offset and own.kind.startswith("wild"))]
        elif name in model.covariates and not model.covariates[name].is_time:
            of_values += on_covariate(inputs.values.numbers[name], name)
    yield from of_values
    yield from on_coding(model)
    if model.family is not None or not of_values:
        yield from _on_family(model, whole)
    if not of_values:  # they would distort all that follows
        leaving, misfit = list(_on_drop_out(model)), []
        yield from leaving
        if not model.options.SCALAR:  # after such drop-out, the residuals of those who stay need not average to 0
            misfit = [] if leaving else list(_on_misfit(model, whole))
            misfit = misfit or list(_on_missed_effects(model, selected=bool(leaving)))
            yield from misfit
            yield from shared.on_swings(model, {"penalty": 1, "lam": None})
        yield from list(_on_groups(model)) or (() if misfit else _on_bends(model))
        yield from on_group_means(model)
        for place, bound in enumerate(model.design.bound):
            if isinstance(bound, Integral) and not bound.curve.sample.lazy:
                yield from on_lags(model, bound)
                yield from on_confounding(model, place, bound)
                if bound.window is None and model.family is None:
                    yield from _on_rank(model, place, bound)
        if whole and model.options.family == "gaussian" and not model.options.SCALAR:
            yield from shared.on_unequal_noise(model, model.residual_variance[1], takes_weights=True)
    yield from shared.on_few_units(
        response.count, "curve" if response.clusters is None else "cluster", _FEWEST_CLUSTERS
    )
    yield from _on_balance(model)
    if model.options.SCALAR:
        yield from _on_saturation(model)
    if whole and not model.options.SCALAR:
        yield from shared.on_gap(model.curves)
