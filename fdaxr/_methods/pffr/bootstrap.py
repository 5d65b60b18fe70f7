"""The bootstrap of Appendix A: whole curves or clusters are resampled, and λ is chosen again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import xarray as xr

from ..._core.arrays import WORKSPACE, Array, slices
from ..._core.bands import studentised
from ..._core.regression.solve import choose, determined, solve
from ..._core.regression.sums import Sums
from ..._curves import checks
from ..._formulas import find
from ..._notices import progress, warn
from .effects import Effect, everywhere
from .model import PFFRModel
from .problem import Problem, solve_at


def _refit(
    parts: Array, criterion: str, given: Array, start: Array, kept: Array, eased: Array | float, both: tuple[Sums, Sums]
) -> Array:
    """A replicate's coefficients; NaN if it lacks what the model needs, such as a rare level, or does not converge."""
    sums, judges = both
    gram, failed = sums.total.gram[0], np.full(len(kept), np.nan)
    free = np.flatnonzero(kept & ~parts[~np.isneginf(given)].any(axis=0))
    if not determined(gram, free, np.zeros(len(kept))).all():
        return failed
    try:
        lams = choose(sums.on(kept), parts[:, kept], criterion, given, start, judges.on(kept)).eased(eased)
        return solve(sums.total, parts, lams.log_lam, kept).coef if lams.converged else failed
    except np.linalg.LinAlgError:
        return failed


def _resampled(problem: Problem, member: Array, n: int, seed: int) -> Iterator[Sums]:
    """The sums of each replicate. Many share one pass over the data."""
    response, groups = problem.response, member.shape[1]
    batch = int(
        np.clip(
            min(4 * WORKSPACE // problem.design.matrix.size**2, 64 * WORKSPACE // len(response.used)) // groups, 1, 50
        )
    )
    for first in range(0, n, batch):
        draws = [
            np.random.default_rng([seed, b]).integers(response.count, size=response.count)
            for b in range(first, min(first + batch, n))
        ]
        times = np.column_stack(
            [np.bincount(draw, minlength=response.count).astype(np.uint8)[response.units] for draw in draws]
        )
        sums = problem.sums((times[:, :, None] * member[:, None, :]).reshape(len(times), -1))
        yield from (sums.take(slice(b * groups, (b + 1) * groups)) for b in range(len(draws)))


class Pending(Protocol):
    def result(self) -> Array: ...


class Client(Protocol):
    """A `dask.distributed.Client`, or another executor."""

    def submit(self, task: Callable[[tuple[Sums, Sums]], Array], sums: tuple[Sums, Sums], /) -> Pending: ...


def replicates(model: PFFRModel, n: int, seed: int, client: Client | None) -> Array:
    """(n, p): the coefficients of each, or NaN."""
    record, problem, lams = model.record, model.held_out, model.record.choices.lams
    response, by_cv = problem.response, lams.criterion == "cv"
    member = response.folds(model.options.seed) if by_cv else response.used[:, None]
    refit = partial(_refit, problem.design.parts, lams.criterion, model.given_rho, model.rho, record.kept, model.eased)
    sums = ((one, one) for one in _resampled(problem, member, n, seed))
    if by_cv and model.plain is not problem:  # cross-validation measures its errors without whitening
        sums = ((one, judge) for (one, _), judge in zip(sums, _resampled(model.plain, member, n, seed), strict=True))
    if client is None:
        drawn = list(progress(map(refit, sums), "Bootstrap", n))
    elif hasattr(client, "submit"):
        drawn = [future.result() for future in progress([client.submit(refit, one) for one in sums], "Bootstrap")]
    else:
        raise TypeError(f"client must be a dask.distributed.Client or another executor, not {type(client).__name__}.")
    if problem is model.problem:
        return np.array(drawn) + problem.level
    # They scatter about the estimate of their own problem.
    return np.array(drawn) + record.coef - solve_at(problem.design, problem.sums(), lams, record.kept).coef


def bootstrap(model: PFFRModel, n: int, seed: int, client: Client | None) -> Bootstrap:
    result = Bootstrap(model, replicates(model, n, seed, client))
    if n - result.failed < 2:
        raise ValueError(f"{result.failed} of {n} replicates could not be fitted. The model needs more curves.")
    if result.failed:
        warn(f"{result.failed} of {n} replicates failed and are left out: they lack a rare level, or did not converge.")
    return result


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap:
    """The replicates of a `pffr` fit, as its `bootstrap` returns them."""

    _model: PFFRModel
    _replicates: Array

    @property
    def n(self) -> int:
        """How many replicates were drawn."""
        return len(self._replicates)

    @property
    def failed(self) -> int:
        """How many could not be fitted, and are left out of the bands."""
        return int(np.isnan(self._replicates).any(axis=1).sum())

    def effect(self, term: str, *, at: object = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """A term's effect, with the standard deviation and the percentiles of its replicates.

        Parameters
        ----------
        term
            As written in the formula, without its options; or ``"intercept"``.
        at
            Points of the response, or a dict of points by the effect's dimensions.
        level
            The probability that the band holds the true value.
        simultaneous
            Make the band hold everywhere at once. It is then symmetric, and as wide as the replicates' largest
            standardised deviation needs.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``, with the dimensions of the fit's own `effect`.
        """
        model, level = self._model.design, checks.level(level)
        place = find(model.terms, term)
        span, bound, curves = model.matrix.spans[place], model.bound[place], model.source.curves
        coef, others = self._model.record.coef[span], self._replicates[~np.isnan(self._replicates).any(axis=1), span]
        effect = Effect.of(bound, curves, at)
        estimate, covariance = effect.values(coef), np.atleast_2d(np.cov(others.T))
        se = effect.se(covariance)
        if checks.flag("simultaneous", simultaneous):
            whole = everywhere(bound, curves)
            spread = np.where(True if whole.support is None else whole.support, whole.se(covariance), 0)
            largest = [
                np.max(np.abs(whole.values(one - coef)) / np.where(spread > 0, spread, np.inf)) for one in others
            ]
            # Resampling knows nothing of how uncertain the variance is, nor of the df that the fit has taken.
            df, units = self._model.error_df("robust")[0], self._model.plain.response.count
            critical = studentised(np.quantile(largest, level), df) * np.sqrt(units / df)
            ends = estimate + np.array([-1, 1])[:, None, None] * critical * se
        else:
            shares, runs = [(1 - level) / 2, (1 + level) / 2], slices(len(se), len(others) * se.shape[1])
            ends = np.concatenate([np.quantile(effect.values(others, rows), shares, axis=0) for rows in runs], axis=1)
        parts = zip(("estimate", "se", "lower", "upper"), (estimate, se, *ends), strict=True)
        attrs = {**effect.attrs, "level": level, "kind": "bootstrap", "simultaneous": int(simultaneous)}
        return xr.Dataset(
            {name: effect.label(values) for name, values in parts},
            attrs={**attrs, "replicates": self.n, "failed": self.failed},
        )

    def __repr__(self) -> str:
        return f"<bootstrap of pffr: {self.n} replicates, {self.failed} failed>"
