"""The estimation of `smooth`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ..._core.families import Family
from ..._core.search import HELD, cautious
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..automatic import Resolved
from ..cache import Cache
from ..families import in_own_units, require_possible
from ..model import weigh
from . import defaults
from .families import Tuning, held_rows, opening, settle_all
from .options import SmoothOptions
from .record import SmoothChoices, SmoothRecord
from .remarks import remarks
from .serial import choose_serial, serial_ceiling
from .tuning import Problem, Solved, adapted, choose_adaptive, choose_shared, criterion_of


def _require_reachable(curves: Curves, problem: Problem, options: SmoothOptions) -> None:
    """What can be checked of a given λ or df only once the penalty is known."""
    lam, df = options.lam, options.df
    if defaults.too_stiff(problem, options, curves.layout):
        raise ValueError(
            f"{'lam is too large' if df is None else f'df={df:g} is too small'} for a basis of "
            f"{problem.basis.size:,} functions: the fit would be lost in rounding. So smooth a fit needs far fewer; "
            "use a smaller basis, or leave it out."
        )
    low, high = problem.rough.nullity, min(problem.basis.size, len(curves.distinct))
    if df is not None and not low <= df <= high:
        raise ValueError(
            f"df={df} must lie between {low}, which the penalty leaves free, and {high}, "
            "which the basis and the number of points allow."
        )
    if isinstance(lam, xr.DataArray):
        missing = np.asarray(curves.layout.flatten(lam.isnull(), "lam"))
        if missing.any() and missing[curves.sample.counts > low].any():
            raise ValueError("lam is NaN for a curve that has data. Give every such curve a value.")


def _nothing_to_smooth(curves: Curves, problem: Problem) -> ValueError:
    return ValueError(
        f"No curve of {curves.title} can be smoothed: this penalty needs at least "
        f"{max(problem.rough.nullity, 1)} distinct points in a curve. Use a penalty of lower order."
    )


def weighed(source: Curves, options: SmoothOptions, cache: Cache) -> tuple[Curves, Sample]:
    if options.family != "gaussian":
        source = cache.get("prepared", in_own_units, source)
    return weigh(source, options.weights, cache, matrix_allowed=True, whole_domain=options.of_format_1)


def _opening(curves: Curves, sample: Sample, name: str) -> Sample:
    if sample.weights is not None and sample.weights.ndim == 3:
        raise ValueError(f"A matrix of weights needs Gaussian curves, not family={name!r}.")
    require_possible(curves, sample, Family(name))
    return opening(sample.take(held_rows(sample)), name)


def as_gaussian(curves: Curves, sample: Sample, options: SmoothOptions, cache: Cache) -> Sample:
    """The sample, or under a family what stands for the curves that are held until there is a fit."""
    return sample if options.family == "gaussian" else cache.get("opening", _opening, curves, sample, options.family)


def _by_reweighting(
    curves: Curves,
    sample: Sample,
    problem: Problem,
    options: SmoothOptions,
    cache: Cache,
    bases: tuple[Resolved, Resolved],
) -> SmoothRecord:
    rule, log_scale, log_lam = options.rule, problem.rough.log_scale, options.log_lam(curves.layout)
    rho, capped = None if log_lam is None else log_lam + log_scale, rule == "auto" and options.one_lam
    if rule is not None and not problem.fitted_curves:
        raise _nothing_to_smooth(curves, problem)
    ceiling = defaults.noise_ceiling(curves, problem.sample, cache) if capped else np.inf
    found = settle_all(sample, problem, options.family, Tuning(rule, rho, options.one_lam, ceiling))
    return SmoothRecord(
        choices=SmoothChoices(bases[0], found.lam),
        resolved=bases[1],
        basis=problem.basis,
        psi=None,
        rule=rule,
        log_scale=log_scale,
        rho=rho if found.lam is None else found.lam.log_lam + log_scale,
        solved=found.solved,
        family=found.family,
        stalled=("the reweighting",) * (not found.converged),
    )


def _by_least_squares(
    curves: Curves,
    problem: Problem,
    options: SmoothOptions,
    cache: Cache,
    bases: tuple[Resolved, Resolved],
    known: SmoothChoices | None,
) -> SmoothRecord:
    sample, (wanted, resolved), serial, rest = problem.sample, bases, None, None
    if options.errors == "ar1":
        named, pilot = options.rule in ("reml", "gcv"), defaults.pilot_of(curves, sample, cache)
        rest, found = None if named else defaults.unshared(curves, sample, cache), known.serial if known else None
        serial = cache.get("serial", choose_serial, problem, pilot, rest, not named, known=found)
    independent, problem = problem, defaults.with_errors(problem, serial, cache)
    psi = defaults.lam_basis(curves, problem, resolved, options.adaptive) if options.is_adaptive else None

    rule, log_scale, log_lam = options.rule, problem.rough.log_scale, options.log_lam(curves.layout)
    rho, chosen = None if log_lam is None else log_lam + log_scale, None
    if rule is not None and options.one_lam:
        if rule != "auto":
            ceiling = np.inf
        elif serial is None:
            ceiling = defaults.noise_ceiling(curves, sample, cache)
        else:
            ceiling = cache.get("serial ceiling", serial_ceiling, independent, rest, serial)
        if not problem.fitted_curves:
            raise _nothing_to_smooth(curves, problem)
        saved = known.lam if known else None
        if psi is None:
            chosen = cache.get("lam", choose_shared, problem, rule, ceiling, known=saved)
            rho = chosen.log_lam + log_scale
        else:
            if rule == "auto" and cautious(problem.tally, ceiling)[1][0] == HELD:
                rule = "gcv"  # λ(t) would go back to where REML takes the curves' shape for noise
            family = defaults.lam_family(curves, resolved, psi, cache)
            chosen = cache.get("adaptive", choose_adaptive, problem, family, str(criterion_of(rule)), known=saved)
            problem, _ = cache.get("adapted", adapted, problem, family, chosen)
            rho = np.array([problem.rough.log_scale])

    return SmoothRecord(
        choices=SmoothChoices(wanted, chosen, serial),
        resolved=resolved,
        basis=problem.basis,
        psi=psi,
        rule=rule,
        log_scale=log_scale,
        rho=rho,
        solved=Solved.of(problem.table(rule, rho)),
        stalled=("the search for λ(t)",) if chosen and not chosen.converged else (),
    )


def estimate(source: Curves, options: SmoothOptions, cache: Cache, known: SmoothChoices | None) -> SmoothRecord:
    curves, observed = weighed(source, options, cache)
    curves.require(purpose="Smoothing")
    sample = as_gaussian(curves, observed, options, cache)
    wanted = defaults.choose_basis(curves, sample, options, cache, known.basis if known else None)
    resolved = defaults.small_enough(curves, sample, defaults.large_enough(curves, wanted, options), options, cache)
    problem = defaults.problem_for(curves, sample, resolved, options, cache)
    _require_reachable(curves, problem, options)
    if options.family == "gaussian":
        record = _by_least_squares(curves, problem, options, cache, (wanted, resolved), known)
    else:
        record = _by_reweighting(curves, observed, problem, options, cache, (wanted, resolved))
    if not observed.lazy and np.isnan(record.solved.df).all():
        raise _nothing_to_smooth(curves, problem)
    return replace(record, remarks=tuple(remarks(curves, options, record)))
