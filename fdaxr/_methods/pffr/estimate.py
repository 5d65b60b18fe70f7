"""The estimation of `pffr`. A model runs the same stages again for what its record leaves out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.families import Family, has_link
from ..._core.regression.errors import Whitener
from ..._core.regression.solve import FOLDED, Lams
from ..._core.regression.sums import Sums
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..._formulas import Formula, Term, read
from ..cache import Cache
from ..families import in_own_units, require_possible
from ..model import weigh
from .defaults import choose_bases
from .design import TermBases, TermDesign
from .families import Tuning, settle
from .format1 import SavedErrors
from .groups import RandomDesign
from .inputs import Inputs
from .mixed import RandomCurves, easing, estimate_random, weighted_by
from .offset import Offset
from .options import PFFROptions, lam_given
from .problem import FOLDS, Problem, Response, choose_lams, determine, given_rho, overruled, plain_fit, solve_at
from .reconstruction import Known
from .record import PFFRChoices, PFFRRecord
from .remarks import remarks
from .terms import Coding
from .whitening import ErrorModel, estimate_errors
from .working import Reweighted


@dataclass(frozen=True, eq=False)
class Data:
    terms: list[Term]
    inputs: Inputs
    response: Response
    random: RandomDesign | None
    offset: Offset | None
    weighted: Sample  # as the data hold it: the response's may have been put on a grid


def _prepared(source: Curves, formula: Formula, family: str) -> Curves:
    """In memory, where the fit needs that; and in its own units, where it is reweighted."""
    reweighted = family != "gaussian" or formula.offsets
    if formula.random and (reweighted or formula.terms[0].scalar):
        own = formula.random[0]
        raise ValueError(f"{own.label} needs Gaussian curves without an offset. Use cluster={own.group[0]!r} instead.")
    if reweighted:
        return in_own_units(source)
    return source.in_memory(f"The term {formula.random[0].label}") if formula.random else source


def read_data(source: Curves, options: PFFROptions, cache: Cache, predictors: Mapping[str, Known]) -> Data:
    formula = cache.get("formula", read, options.formula, source.data.name, options.SCALAR)
    source = cache.get("prepared", _prepared, source, formula, options.family)
    curves, weighted = weigh(source, options.weights, cache, matrix_allowed=False, whole_domain=options.of_format_1)
    curves.require(curves=2, purpose="pfr" if options.SCALAR else "pffr", points=1 if options.SCALAR else 2)
    sample, every = cache.get("gridded", Sample.gridded, weighted), formula.terms + formula.offsets
    inputs = cache.get("inputs", partial(Inputs, cache=cache, known=predictors), curves, sample, every, options.data)
    random = cache.get("groups", RandomDesign, inputs, formula.random, options.groups) if formula.random else None
    response = cache.get("response", Response.of, curves, sample, inputs.used, options.cluster, random)
    offset = cache.get("offset", Offset, inputs, formula.offsets) if formula.offsets else None
    return Data(formula.terms, inputs, response, random, offset, weighted)


def plain_problem(data: Data, bases: TermBases, cache: Cache, codings: Sequence[Coding] | None = None) -> Problem:
    """With independent errors."""
    design = cache.get("design", partial(TermDesign, saved=codings), data.inputs, data.terms, bases)
    return cache.get("plain", Problem, data.response, design)


def _whitener(errors: ErrorModel | SavedErrors, curves: Curves) -> Whitener:
    return errors.whitener(curves)


def whitened(plain: Problem, errors: ErrorModel | SavedErrors | None, cache: Cache) -> Problem:
    if errors is None:
        return plain
    whitener = cache.get("whitener", _whitener, errors, plain.design.source.curves)
    return cache.get("whitened", Problem, plain.response, plain.design, whitener, None, plain.working, plain.centre)


def solved_problem(
    data: Data,
    plain: Problem,
    choices: tuple[ErrorModel | SavedErrors | None, RandomCurves | None],
    errors: str,
    cache: Cache,
) -> Problem:
    if data.random is None or choices[1] is None:
        return whitened(plain, choices[0], cache)
    return cache.get("mixed", weighted_by, plain, data.random, choices[1], errors)


def eased_by(
    data: Data, plain: Problem, random: RandomCurves | None, options: PFFROptions, cache: Cache
) -> Array | float:
    """See `easing`. It is a default: a criterion that is asked for by name stands."""
    if data.random is None or random is None or isinstance(options.lam, str):
        return 0.0
    return cache.get("easing", easing, plain, data.random, random) * np.isnan(given_rho(plain.design, options.lam))


def add_up(plain: Problem, problem: Problem, criterion: str, seed: int, cache: Cache) -> tuple[Sums, Sums | None]:
    """The problem's sums; and if it is whitened, the plain ones by which cross-validation judges it."""
    folded = criterion in FOLDED
    sums = cache.get("sums", Problem.fold_sums, problem, seed if folded else None)
    return sums, cache.get("judges", Problem.fold_sums, plain, seed) if folded and problem is not plain else None


def _criterion(options: PFFROptions, data: Data) -> str:
    if isinstance(options.lam, str):
        return options.lam
    # REML trusts the model of the errors. Where that leaves out a correlation, held-out units must bear it out.
    within_curves = not options.SCALAR and (options.errors == "independent" or has_link(Family(options.family)))
    within_clusters = data.response.clusters is not None and data.random is None and not options.of_format_1
    return "auto" if (within_curves or within_clusters) and data.response.count >= FOLDS else "reml"


def _for_clusters(design: TermDesign, sums: Sums, given: Array, kept: Array, judges: Sums | None) -> Lams:
    return overruled(design, sums, judges, given, kept, choose_lams(design, sums, "reml", given, kept))


def _free_rho(design: TermDesign, sums: Sums) -> Array:
    """REML's with no λ given. From there the others follow a given one in few steps, as a slider needs."""
    return plain_fit(design, sums)[0].log_lam + design.log_scales


def _by_least_squares(
    data: Data, plain: Problem, options: PFFROptions, cache: Cache, known: PFFRChoices | None
) -> PFFRRecord:
    design, criterion = plain.design, _criterion(options, data)
    given = given_rho(design, options.lam)
    errors: ErrorModel | SavedErrors | None = None
    random = None
    if data.random is not None:
        random = cache.get("random", estimate_random, plain, data.random, known=known.random if known else None)
    elif options.errors == "gls":
        errors = cache.get("errors", estimate_errors, plain, known=known.errors if known else None)
    problem = solved_problem(data, plain, (errors, random), options.errors, cache)
    sums, judges = add_up(plain, problem, criterion, options.seed, cache)

    kept = determine(design, sums, given)
    saved, eased = known.lams if known else None, eased_by(data, plain, random, options, cache)
    if criterion == "auto" and not isinstance(options.lam, str) and (options.SCALAR or options.errors == "gls"):
        lams = cache.get("lam", _for_clusters, design, sums, given, kept, judges, known=saved)
    else:
        start = None
        if criterion == "reml" and 0 < np.isnan(given).sum() < len(given) and not (known or options.of_format_1):
            start = cache.get("free lam", _free_rho, design, sums)
        lams = cache.get("lam", choose_lams, design, sums, criterion, given, kept, judges, eased, start, known=saved)
    solution = solve_at(design, sums, lams, kept)
    return PFFRRecord(
        choices=PFFRChoices({}, design.bases, errors, lams, random),
        codings=(),
        criterion=criterion,
        kept=kept,
        solution=solution,
        coef=solution.coef + problem.level,
        stalled=("the covariances of the groups",) * (random is not None and not random.levels.converged),
    )


def reweighted(data: Data, plain: Problem, family: str, cache: Cache) -> Reweighted:
    return cache.get("reweighted", Reweighted, plain, data.offset, Family(family).link)


def _others(value: float, block: Block, used: Array) -> Array:
    return np.array(np.count_nonzero((block.values != value) & block.seen & used))


def _require_events(data: Data, family: Family) -> None:
    response = data.response
    for value in (0, 1) if family.name == "binomial" else (0,) * family.counts:
        if _others(value, response.first_look, np.ones(1, bool)):  # which spares a pass
            continue
        if not response.sample.blocks().total(partial(_others, value), response.used[:, None]):
            raise ValueError(f"{data.inputs.curves.title} is {value} throughout, so no effect can be estimated.")


def _by_reweighting(data: Data, plain: Problem, options: PFFROptions, cache: Cache) -> PFFRRecord:
    criterion, given = _criterion(options, data), given_rho(plain.design, options.lam)
    tuning = Tuning(
        criterion, given, options.seed, options.errors == "gls", overdispersed=not isinstance(options.lam, str)
    )
    own = reweighted(data, plain, options.family, cache)
    found = settle(own, options.family, tuning)
    return PFFRRecord(
        choices=PFFRChoices({}, plain.design.bases, found.errors, found.lams),
        codings=(),
        criterion=criterion,
        kept=found.kept,
        solution=found.solution,
        coef=found.solution.coef + own.centred.level,
        family=found.family,
        stalled=("the reweighting",) * (not found.converged),
    )


def estimate(source: Curves, options: PFFROptions, cache: Cache, known: PFFRChoices | None) -> PFFRRecord:
    data = read_data(source, options, cache, known.predictors if known else {})
    if options.family != "gaussian":
        require_possible(data.inputs.curves, data.response.sample, Family(options.family))
        _require_events(data, Family(options.family))
    wishes = Family(options.family), options.basis, options.penalty, lam_given(data.terms, options.lam)
    bases = cache.get(
        "bases", choose_bases, data.inputs, data.response, data.terms, *wishes, known=known.bases if known else None
    )
    plain = plain_problem(data, bases, cache)
    if options.family == "gaussian" and data.offset is None:
        record = _by_least_squares(data, plain, options, cache, known)
    else:
        record = _by_reweighting(data, plain, options, cache)
    predictors = {str(own.name): own.known for own in data.inputs.predictors if own.known is not None}
    stalled = [*(what for own in data.inputs.predictors for what in own.stalled), *record.stalled]
    return replace(
        record,
        choices=replace(record.choices, predictors=predictors),
        codings=tuple(bound.coding for bound in plain.design.bound),
        remarks=tuple(remarks(plain, record.kept, record.choices.errors, options.data)),
        stalled=(*stalled, *([] if record.choices.lams.converged else ["the search for λ"])),
    )
