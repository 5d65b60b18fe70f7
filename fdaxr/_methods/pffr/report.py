"""The rows and tables of a summary that describe a `pffr`."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._core.families import has_link
from ..._curves.checks import plural
from ..._curves.specs import shortened
from ..._curves.target import Target
from ..._formulas import quoted
from ..families import described
from ..summary import Rows, Table, describe_data, figure
from .model import PFFRModel
from .problem import FOLDS, Response
from .random import variances_of


def _choice_of_lam(response: Response, chosen: Array, asked: str, decided: str) -> str:
    """How the λs that were not given came about."""
    if not chosen.any():
        return "given"
    how = f"by {decided.upper()}"
    if decided == "cv":
        units = "curves" if response.clusters is None else "clusters"
        how = f"by {min(FOLDS, response.count)}-fold cross-validation over whole {units}"
    if not chosen.all():
        how += ", where not given"
    if asked != "auto":
        return how
    if decided == "cv":
        return f"{how}, since REML's predicts held-out curves worse"
    return f"{how}, which cross-validation does not improve on"


def _family_rows(model: PFFRModel) -> Rows:
    family = model.family
    if family is None or family.name == "gaussian":
        return []
    return [("Family", described(family)), ("Deviance", figure(model.deviance))]


def _error_rows(model: PFFRModel) -> Rows:
    errors, design, random = model.record.choices.errors, model.data.random, model.record.choices.random
    if design is None or random is None:
        return [("Errors", "independent" if errors is None else f"gls, whitened by {errors}")]
    curves = model.curves
    variances = variances_of(random, design, curves, Target.even(curves.axis, curves.domain))
    names, deviations = variances[variances.dims[0]].values, np.sqrt(variances.values.mean(axis=1))
    own = "its variance at each frequency" if model.options.errors == "gls" else "independent values"
    return [
        ("Groups", ", ".join(f"{design.count(level):,} of {level.grouping.name}" for level in design.levels)),
        ("Errors", f"gls, with the groups' curves; each curve has {own}"),
        (
            "Standard deviations",
            ", ".join(f"{name} {figure(size, 3)}" for name, size in zip(names, deviations, strict=True)),
        ),
    ]


def rows_of(model: PFFRModel, whole: bool) -> Rows:
    record, response, choices = model.record, model.plain.response, model.record.choices
    used = plural(int(response.used.sum()), "curve")
    used += "" if response.clusters is None else f" in {plural(response.count, 'cluster')}"
    used += "" if model.options.weights is None else ", with weights"
    barred = [level.term.label for level in model.data.random.levels] if model.data.random else []
    offsets = [f"offset({quoted(name)})" for name in model.data.offset.names] if model.data.offset else []
    terms = " + ".join([*(term.label for term in model.design.terms), *offsets, *barred])
    rows = [("Data", describe_data(model.curves)), ("Terms", terms), ("Used", used)]
    references = dict.fromkeys(pair for bound in model.design.bound for pair in bound.references)
    if references:
        rows.append(("Reference levels", ", ".join(references)))
    if model.follows_spacing:  # sizes alone would stand for even knots
        rows += [
            ("basis=", shortened(choices.bases.basis | choices.bases.plates)),
            ("penalty=", repr(choices.bases.penalty)),
        ]
    how = _choice_of_lam(response, np.isnan(model.given_rho), record.criterion, choices.lams.criterion)
    if choices.lams.criterion == "reml" and np.max(model.eased, initial=0) > 0.05:
        how += f"; up to {np.exp(np.max(model.eased)):.2g} times less for effects between groups"
    rows += [
        *_family_rows(model),
        *_error_rows(model),
        ("λ", how),
        ("df", figure(record.solution.df.sum())),
    ]
    if response.sample.lazy and not whole:  # the rest would take another pass
        return rows
    sigma2 = model.sigma2 * np.float64(response.sample.scale) ** 2
    return [
        *rows,
        ("Dispersion" if has_link(model.family) else "σ²", figure(sigma2)),
        ("R², fixed effects" if barred else "R²", figure(model.r2, 3)),
    ]


def term_table(model: PFFRModel) -> Table:
    design, solution, lams = model.design, model.record.solution, model.record.choices.lams
    with np.errstate(over="ignore"):
        values = np.exp(lams.log_lam)
    table = [("Term", "Basis", "df", "λ", "p (zero)", "Share of R²")]
    for place, (bound, share) in enumerate(
        zip(design.bound, model.unweighted.shares(solution.coef, model.r2), strict=True)
    ):
        own = np.flatnonzero(np.equal(design.owners, place))
        p_value = model.test(place, "zero")[2]
        table.append(
            (
                bound.term.label,
                " × ".join(map(str, bound.sizes)),
                f"{solution.df[design.matrix.spans[place]].sum():.1f}",
                ", ".join(f"{values[k]:.3g}" + (" (at bound)" if lams.bound[k] else "") for k in own),
                "< 0.0001" if p_value < 1e-4 else figure(p_value, 2),
                f"{share:.3f}" if bound.term.names else "",
            )
        )
    return table


def constant_table(model: PFFRModel) -> Table:
    table = [("Coefficient", "Estimate", "SE")]
    for place, bound in enumerate(model.design.bound):
        if not bound.directions:
            effect, label = model.effect(place), bound.term.label
            names = [f"{label}[{level}]" for dim in effect.dims for level in effect[dim].values] or [label]
            table += zip(
                names, map(figure, effect.estimate.values.flat), map(figure, effect.se.values.flat), strict=True
            )
    return table
