"""The smoothed curves that are aligned."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._core.bridges import Fits
from ..._core.covariance.moments import centred
from ..._core.penalty import SECOND_DERIVATIVE
from ..._core.pooling import pooled
from ..._core.traces import Traces
from ..._curves.checks import brief
from ..._curves.curves import Curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.specs import BSpline
from ..._curves.support import Support
from ..automatic import bridges_for, is_periodic, with_bridges
from ..prediction import Derivative
from ..sketch import Sketch
from ..smooth.model import SmoothCurves, SmoothModel
from ..smooth.options import SmoothOptions
from ..smooth.record import SmoothRecord
from ..smooth.tuning import Solved, choose_shared
from .options import RegisterOptions

_MOST_LEARNT = 200  # curves from which the template is learnt


def cycle_of(curves: Curves, options: RegisterOptions) -> tuple[float, float] | None:
    """The start and the length of the period."""
    period = None if options.period is None else curves.axis.span(options.period, "period")
    if not is_periodic(options.basis):
        return None if period is None else (curves.domain[0], period)
    basis = curves.support.place(curves.support.complete(options.basis, 8, SECOND_DERIVATIVE), 2)[0]
    if period is not None and not np.isclose(period, basis.width):
        raise ValueError(f"period={brief(options.period)} is not that of basis={options.basis!r}. Give only one.")
    return basis.start, basis.width


class _TowardsMean(SmoothOptions):
    MAY_SLACKEN = False  # the mean fills each curve's gaps


def smoothing(curves: Curves, cycle: tuple[float, float] | None, deriv: int) -> SmoothOptions:
    """The defaults, but around a cycle if there is one, and smooth enough for the derivative."""
    penalty = None if deriv < 2 else deriv + 1
    if cycle is None:
        return _TowardsMean(penalty=penalty)
    start, stop = curves.axis.decode(np.cumsum(cycle))
    return SmoothOptions(BSpline(degree=max(3, deriv + 2), domain=(start, stop), periodic=True), penalty)


def _less(sample: Sample, basis: Basis, centre: Array) -> Sample:
    return Sample.of(centred(sample.block(), basis, centre))


def _bridged(record: SmoothRecord, support: Support) -> SmoothRecord:
    """The mean can be steep where no single curve shows it, and swing in gaps that they cross calmly."""
    unbridged = replace(record.resolved, basis=with_bridges(record.resolved.basis, ()))
    coef = record.solved.coef[~np.isnan(record.solved.df)]
    fits = partial(
        support.place(unbridged.basis, unbridged.penalty)[0].evaluate, coef[:: -(-len(coef) // _MOST_LEARNT)]
    )
    bridges = bridges_for(support, unbridged, lambda: Fits(fits, support.some(2000)))
    resolved = replace(unbridged, basis=with_bridges(unbridged.basis, bridges))
    return replace(record, resolved=resolved, basis=support.place(resolved.basis, resolved.penalty)[0])


@dataclass(frozen=True, eq=False)
class AboutMean(SmoothModel):
    """Curves that are smoothed towards their mean, not towards a line.

    What smoothing takes from every curve would be missing from the mean of the aligned ones, however many there are.
    """

    centre: Array = field(kw_only=True)  # the coefficients of the mean

    @classmethod
    def of(cls, plain: SmoothModel) -> AboutMean:
        """With the basis and the λ of a plain smooth."""
        problem, series = plain.problem, pooled(plain.sample.block())
        of_mean = replace(problem, sample=Sample.of(series))
        ceiling = plain.cache.get("sketch", Sketch, plain.curves.support, plain.pilot).series_ceiling
        rho = choose_shared(of_mean, "auto", ceiling).log_lam + problem.rough.log_scale
        centre = Solved.of(of_mean.table(None, rho)).coef[0]
        rest = Solved.of(replace(problem, sample=_less(plain.sample, plain.basis, centre)).table(None, plain.rho))
        record = replace(plain.record, solved=replace(rest, coef=rest.coef + centre))
        return cls(plain.source, plain.options, _bridged(record, plain.curves.support), plain.cache, centre=centre)

    def _smoothed(self, layout: Layout, sample: Sample, deriv: Derivative, rho: Array | None = None) -> SmoothCurves:
        rest = super()._smoothed(layout, _less(sample, self.basis, self.centre), deriv, rho)
        return replace(rest, solved=replace(rest.solved, coef=rest.solved.coef + self.centre))


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A derivative of smoothed curves, on the unit interval."""

    curves: SmoothCurves

    @property
    def model(self) -> SmoothModel:
        return self.curves.model

    @property
    def sample(self) -> Sample:
        return self.curves.variance().problem.sample

    @cached_property
    def rows(self) -> Array:
        """The curves that could be smoothed, in an order that follows from their values."""
        return self.sample.order[~np.isnan(self.curves.solved.df[self.sample.order])]

    @property
    def few(self) -> Array:
        return self.rows[np.unique(np.linspace(0, len(self.rows) - 1, _MOST_LEARNT).round().astype(int))]

    @cached_property
    def worth(self) -> float:
        """How many independent values a curve has."""
        return max(float(np.nanmedian(self.model.record.solved.df)), 4.0)

    @cached_property
    def grid(self) -> Array:
        return self.model.basis.fine(int(np.clip(3 * self.worth, 81, 601)))

    def on_axis(self, u: Array) -> Array:
        return self.model.basis.start + self.model.basis.width * u

    @cached_property
    def standard(self) -> tuple[float, float]:
        """Stretches that a curve has not seen are left out, since its values there may be anything."""
        found = self.traces(self.few, (0.0, 1.0))
        values = found.values[found.variance <= np.median(found.variance) * 4]
        return float(values.mean()), float(values.std() + 1e-9 * np.abs(values).max()) or 1.0

    def traces(self, rows: Array, standard: tuple[float, float]) -> Traces:
        table = np.interp(np.arange(4 * len(self.grid) - 3) / 4, np.arange(len(self.grid)), self.grid)
        curves, (centre, spread) = self.curves.take(rows, self.curves.deriv), standard
        # A curve that the smoother passes through has no estimate of its noise.
        errors = np.nan_to_num(curves.errors(self.on_axis(table), "bayes", None).se) / spread
        values = (curves.values(self.on_axis(table)) - centre) / spread
        return Traces(table, values, np.broadcast_to(errors**2, values.shape).copy(), self.model.basis.periodic)
