"""How one curve of a `smooth` fit came out, and how the criterion of its λ runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.families import has_link
from ..._core.search import profile
from ..._core.smoother import tally_of
from ..prediction import Derivative
from .families import Observed, laplace_of
from .model import SmoothModel
from .tuning import Problem


@dataclass(frozen=True, eq=False)
class Profile:
    """A criterion over log λ, in the axis's units."""

    log_lam: Array
    excess: Array  # over its minimum
    best: float


def _shown(problem: Problem, rho: Array, scores: Array, best: float) -> Profile:
    return Profile(rho - problem.rough.log_scale, scores - scores.min(), best - problem.rough.log_scale)


def _near_fit(model: SmoothModel, row: int | None) -> Profile:
    assert model.family is not None
    if row is None:
        own, solved = model.held
    else:
        own, solved = Observed.of(model.sample.block(np.array([row]))), model.some(np.array([row]), Derivative()).solved
    criterion = laplace_of(own, model.constant, model.family, solved, row is None, model.record.rule)
    return _shown(model.constant, *profile(criterion, "reml"))


def _profile(problem: Problem, row: int | None, criterion: str) -> Profile:
    tally = problem.tally if row is None else tally_of(problem.reducer(problem.sample.block(np.array([row]))))
    return _shown(problem, *profile(tally, criterion))


def profile_of(model: SmoothModel, row: int, criterion: str) -> Profile:
    """Of the problem that decides this curve's constant λ."""
    family, own = model.family, None if model.options.one_lam else row
    if not has_link(family) or criterion != "reml":
        return model.cache.get("profile", _profile, model.constant, own, criterion)
    return model.cache.get("near the fit", lambda *_: _near_fit(model, own), model.record, own)


def log_lam_of(model: SmoothModel, row: int) -> float:
    if model.options.one_lam:
        return float(model.log_lams[0])
    if model.sample.lazy:
        return float(model.some(np.array([row]), Derivative()).solved.rho[0] - model.constant.rough.log_scale)
    return float(model.log_lams[row % len(model.log_lams)])  # a given λ is one for all


@dataclass(frozen=True, eq=False)
class OneCurve:
    residuals: Block  # in the data's units
    df: float
    r2: float


def one_curve(model: SmoothModel, row: int) -> OneCurve:
    sample, own = model.curves.sample, model.some(np.array([row]), Derivative())
    block, solved = sample.block(np.array([row])), own.solved
    residuals = block.values - own.response(own.values(block.points))
    seen = ~np.isnan(residuals)
    spread = block.values[seen].var() if seen.any() else 0
    r2 = 1 - np.mean(residuals[seen] ** 2) / spread if spread else np.nan
    return OneCurve(Block(block.points, residuals * sample.scale), float(solved.df[0]), float(r2))
