"""The checks of `smooth`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.basis import DENSE
from ..._core.differences import local_noise
from ..._core.evidence import Evidence, evidence
from ..._core.families import Family, has_link
from ..._core.patterns import longest_run, serial_correlation
from ..._core.search import HELD
from ..._core.serial import typical_step
from ..._curves.checks import plural
from ..automatic import ENOUGH, Resolved
from ..checks import residuals as shared
from ..checks.family import on_dispersion, on_limits, under_family
from ..checks.finding import Finding, typed, undone
from ..checks.values import on_response
from ..prediction import Derivative
from .defaults import choose_basis
from .families import Observed
from .model import SmoothModel
from .serial import Serial, calm, calm_noise, deviance, longest
from .tuning import Problem

_TRIED = (0.0, 0.4, 0.8)  # correlations
_CLEAR_GAIN = 4.0  # in deviance
_CERTAIN = 1e-4  # a variance
_ENOUGH = 1000  # values
_FEW = 4  # curves
_MISSED = 0.05  # of the variance: a basis that was given may leave so much of a shape that the curves share
_WILD = 10  # times the scale of t
_OF_ROOTS = "For the trend beneath, smooth the counts' square roots, with errors='ar1' and no family."
_FOR_CORRELATION = {
    "gaussian": "Try errors='ar1'.",
    "binomial": "For the trend beneath, smooth the shares in stretches of several points.",
    "poisson": _OF_ROOTS,
    "negbin": _OF_ROOTS,
    "gamma": "Smooth the logarithms, with errors='ar1' and no family.",
    "t": "Mask the wild values, and smooth with errors='ar1' and no family.",
}


def _correlation(problem: Problem, curves: Block) -> float:
    """A rough estimate of that of AR(1) errors; 0 unless they fit clearly better than independent ones."""
    curves = calm(longest(curves, _ENOUGH))
    step = typical_step(curves)
    losses = [deviance(problem, curves, Serial(own, step)) for own in _TRIED[:2]]
    if losses[0] - losses[1] < _CLEAR_GAIN + ENOUGH * curves.seen.sum():
        return 0.0
    losses.append(deviance(problem, curves, Serial(_TRIED[2], step)))
    grid = np.linspace(0, 0.9, 19)
    return float(grid[np.polyval(np.polyfit(_TRIED, np.subtract(losses, losses[0]), 2), grid).argmin()])


def _evidence(model: SmoothModel, resolved: Resolved, name: str) -> Evidence:
    """What REML makes of the pilot with this basis."""
    basis, rule = model.curves.support.place(resolved.basis, resolved.penalty)
    return model.cache.get(f"evidence of {name}", evidence, model.gaussian_pilot, basis, rule, True, basis.size > DENSE)


def _on_basis(model: SmoothModel) -> Iterator[Finding]:
    """The basis and the penalty that the options led to, against those that the data ask for."""
    options, resolved, by_hand = model.options, model.record.resolved, not isinstance(model.record.rule, str)
    remedy = undone(basis=options.basis, penalty=options.penalty)
    remedy |= {"lam": "auto"} if by_hand else {}
    if not remedy:
        return
    free = replace(options, basis=None, penalty=None, lam="auto", df=None)
    automatic = choose_basis(model.curves, model.sample, free, model.cache.nested("default"), None)
    own, least = _evidence(model, resolved, "the fit").noise[0], _evidence(model, automatic, "the default").noise[0]
    if own > 1.5 * least:
        message = (
            f"The basis of {model.basis.size} functions, with its penalty, limits the fit: it leaves "
            f"{own / max(least, 1e-3 * own):,.1f} times the residual variance of the default. Try {typed(remedy)}."
        )
        yield Finding("basis", message, remedy, serious=not by_hand)


def _on_lam(model: SmoothModel) -> Iterator[Finding]:
    """Never serious: it is what the user asked for."""
    solved, least = model.between.solved, _evidence(model, model.record.resolved, "the fit").noise[0]
    now = float(np.nansum(solved.rss) / max(np.nansum(solved.count - solved.df), 1))
    if now > 1.5 * least and not shared.are_trifling(model.residuals):
        message = (
            f"The fit misses the data: the given {'lam' if model.options.df is None else 'df'} leaves "
            f"{now / max(least, 1e-3 * now):,.1f} times the residual variance of the best one. Try lam='auto'."
        )
        yield Finding("misfit", message, {"lam": "auto"}, serious=False)


def _on_own_lams(model: SmoothModel) -> Iterator[Finding]:
    """Only a shared λ is held down by what the curves' differences show of their noise."""
    few, solved = slice(_FEW), model.between.solved
    noise, left = local_noise(model.pilot.take(few)), solved.noise[few]
    if noise is None or np.isnan(left).all() or np.nanmedian(left) <= noise.ceiling:
        return
    if not shared.are_trifling(model.residuals):
        message = (
            "With a λ for each curve, detail such as a short cycle is taken for noise: the residuals have "
            f"{np.nanmedian(left) / max(noise.variance, 1e-3 * np.nanmedian(left)):,.0f} times the variance that "
            "neighbouring values show. Try shared=True."
        )
        yield Finding("misfit", message, {"shared": True})


def _on_shared_lam(model: SmoothModel) -> Iterator[Finding]:
    """Large or many straight curves outvote the small or few that bend."""
    missed = model.missed(model.sample, model.record.solved, lambda rows: model.some(rows, Derivative()).solved.coef)
    if 0 < len(missed) < len(model.sample):
        remedy: dict[str, object] = {"shared": False} | ({"adaptive": False} if model.options.is_adaptive else {})
        message = (
            f"The fit misses at least {plural(len(missed), 'curve')}, such as {model.curves.layout.title(missed[0])}: "
            f"their residuals are smooth, since the other curves have set λ. Try {typed(remedy)}."
        )
        yield Finding("misfit", message, remedy)


def _on_ties(model: SmoothModel) -> Iterator[Finding]:
    """Never serious: independent measurements of a curve that is far from smooth look the same."""
    pilot, solved = model.pilot, model.between.solved
    points = np.broadcast_to(pilot.points, pilot.seen.shape)
    distinct = np.array([len(np.unique(own[seen])) for own, seen in zip(points, pilot.seen, strict=True)])
    if solved.count.sum() >= 1.5 * distinct.sum() and np.nansum(solved.df) > 0.9 * distinct.sum():
        yield Finding(
            "replicates",
            "The fit passes through the mean of the values at each point. If those are readings of one sample, they "
            "share its error, and the band is too narrow: average them first.",
            serious=False,
        )


def _has_cycle(model: SmoothModel) -> bool:
    record = model.record
    bound = record.solved.bound if record.choices.lam is None else record.choices.lam.bound
    if record.rule == "auto" and not (np.asarray(bound) == HELD).any():  # a cycle would have held λ down
        return False
    return bool(_evidence(model, record.resolved, "the fit").cycle.any())


def _is_noiseless(model: SmoothModel) -> bool:
    """Narrow peaks can force a fit through all values, whatever noise there is between them."""
    if not shared.are_trifling(model.residuals):
        return False
    some = longest(model.gaussian_pilot, _ENOUGH)
    noise = calm_noise(model.independent, some, Serial(_TRIED[1], typical_step(some)))
    return noise <= shared.TRIFLE * some.squares.sum() / max(some.seen.sum(), 1)


def _roots(counts: Block) -> Block:
    return replace(counts, values=np.sqrt(np.maximum(counts.values, 0) + 3 / 8))


def _evened(model: SmoothModel) -> Block:
    """The pilot with noise of one size. The opening weights of counts follow their noise, and feign correlation."""
    if model.family is None or not model.family.counts:
        return model.gaussian_pilot
    return model.cache.get("roots", _roots, model.pilot)  # a new block would make the correlation stale


def _may_be_correlated(model: SmoothModel) -> bool:
    """A quick look. A fit with many degrees of freedom takes correlated noise for signal, and leaves little trace."""
    residuals, solved = model.residuals, model.between.solved
    share = np.nansum(solved.df) / solved.count.sum()
    own = (residuals.tamed if model.options.family == "t" else residuals).weighted
    if model.family is not None and model.family.counts:  # runs of zeros pass for it too, so most curves must show it
        each = [serial_correlation(own.take(slice(i, i + 1)), share) for i in range(len(own.seen))]
        return bool(np.median(each) >= 0.1)
    return bool(share >= 0.25 or serial_correlation(own, share) >= 0.1)


def _on_smooth_residuals(model: SmoothModel) -> Iterator[Finding]:
    """They come from a basis that is too small, or from correlated noise."""
    if model.record.choices.serial is not None or np.ndim(model.sample.weights) == 3 or _is_noiseless(model):
        return
    if not _may_be_correlated(model):
        return
    correlation = model.cache.get("correlation", _correlation, model.independent, _evened(model))
    if correlation >= 0.3 and (rest := model.unshared):  # a sharp shape that the curves share looks the same
        correlation = min(correlation, model.cache.get("own correlation", _correlation, model.independent, rest))
    is_given = model.options.basis is not None or model.options.penalty is not None
    suspect = correlation >= 0.3 or (is_given and not shared.are_trifling(model.residuals, _MISSED))
    limited = list(_on_basis(model)) if suspect and model.family is None else []
    yield from limited
    # REML takes a fast cycle for correlated noise, but the fit has not.
    if correlation >= 0.3 and not limited and not _has_cycle(model):
        message = (
            f"The noise of neighbouring values is correlated (about {correlation:.1f}), so the fit follows it and "
            f"the bands are too narrow. {_FOR_CORRELATION[model.options.family]} If those wiggles are real, give a "
            "larger basis instead."
        )
        yield Finding("serial correlation", message, {"errors": "ar1"} if model.family is None else {})


def _on_hidden_noise(model: SmoothModel) -> Iterator[Finding]:
    """Never serious: curves without noise look the same, and the default band allows for it."""
    between = model.between
    hidden = between.hidden(between.variance())
    if model.local_noise and hidden is not None and hidden.mean() > np.nanmean(between.variance().noise):
        size = np.sqrt(model.local_noise.variance) * model.sample.scale
        message = (
            "The fit passes nearly through the values, so sigma2 does not show their noise. Their differences allow a "
            f"standard deviation of up to {size:.2g}, which the default band uses. For sharp peaks or steps, try "
            "adaptive=True."
        )
        yield Finding("hidden noise", message, {"adaptive": True}, serious=False)


def _on_runs(model: SmoothModel, family: Family) -> Iterator[Finding]:
    """Under t, a shape that few curves have costs less as wild values than as a smaller λ for all."""
    length = longest_run(model.residuals.weighted, _WILD * np.sqrt(family.scale))
    if length >= 3 and isinstance(model.record.rule, str) and not shared.are_trifling(model.residuals):
        message = (
            f"Up to {length} neighbouring values of a curve lie far to one side of its fit, which takes them for wild. "
            "If they are a real peak, and not an artefact, use family='gaussian'."
        )
        yield Finding("wild stretch", message, {"family": "gaussian"})


def _is_open(family: Family, free: int, own: Observed, eta: Array) -> Array:
    in_doubt = own.spread(family.variance(family.mean(eta)) > _CERTAIN).sum(axis=1)
    return (own.deviances(family, eta) < 1e-3) & (in_doubt < free)


def _on_separation(model: SmoothModel, family: Family) -> Iterator[Finding]:
    """Only a curve that is fitted without fail has no finite estimate: elsewhere the penalty holds it."""
    open_ended = np.asarray(model.per_curve(partial(_is_open, family, max(model.problem.rough.nullity, 1))) == 1)
    if count := int(np.count_nonzero(open_ended)):
        first, what = (
            int(open_ended.argmax()),
            "never change, or change once" if family.name == "binomial" else "are 0, or nearly all",
        )
        yield Finding(
            "separation",
            f"The values of {plural(count, 'curve')}, such as {model.curves.layout.title(first)}, {what}. "
            f"The fitted values hold there, but the {family.link} has no finite estimate, and the band says nothing.",
        )


def findings(model: SmoothModel, whole: bool) -> Iterator[Finding]:
    family, of_values = model.family, []
    if not has_link(family):  # counts and yes-or-no curves repeat each other, and jump
        of_values = on_response(model.curves, model.sample, model.cache, takes_weights=True)
    yield from under_family(of_values, model.options.family)
    if of_values and family is None:  # they would distort all that follows
        return
    smooth = list(_on_smooth_residuals(model))
    yield from smooth or (_on_shared_lam(model) if model.options.one_lam else ())
    if model.record.rule == "auto" and not model.options.one_lam and family is None and not model.record.choices.serial:
        yield from _on_own_lams(model)
    yield from shared.on_swings(model, {"penalty": 1, "lam": "auto"})
    if family is not None and family.name == "t":
        yield from _on_runs(model, family)
    if family is not None and family.counts:
        yield from _on_separation(model, family)
        yield from on_dispersion(family, model.dispersion, model.pilot)
    if not whole:
        return
    if family is None:
        yield from on_limits(model.pilot.values[model.pilot.seen] * model.sample.scale)
    yield from _on_hidden_noise(model)
    yield from _on_ties(model)
    if model.has_plain_noise:
        if not isinstance(model.record.rule, str) and model.record.choices.serial is None:
            yield from _on_lam(model)
        yield from shared.on_unequal_noise(model, model.unequal, takes_weights=True)
    yield from shared.on_gap(model.curves)
