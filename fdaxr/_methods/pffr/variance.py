"""The expected responses of some curves, and their standard errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array, slices, symmetric_root
from ..._core.bands import path_length, studentised, tube_critical
from ..._core.basis import Basis
from ..._core.families import Family
from ..._core.noise import Residuals, Trend, Unequal
from ..._core.regression.design import Design
from ..._curves.axis import Axis
from ..._curves.checks import brief, plural
from ..._curves.sample import Sample, is_lazy
from ..._notices import warn
from ..prediction import Errors, Predicted
from .effects import fine_grid
from .inputs import Values
from .reconstruction import guessed


def _values(design: Design, coef: Array, deriv: int, inputs: Array, points: Array) -> Array:
    return design.evaluate(coef, inputs, points[0] if len(points) == 1 else points, deriv)


def _se(design: Design, covariance: Array, deriv: int, inputs: Array, points: Array) -> Array:
    return np.sqrt(design.variances(covariance, inputs, points[0] if len(points) == 1 else points, deriv))


@dataclass(frozen=True, eq=False)
class ResidualNoise:
    """How the residual variance changes with each number or category; and beyond that, with the point and the level."""

    by_covariate: Mapping[Hashable, Trend]
    rest: Unequal

    @classmethod
    def of(cls, residuals: Residuals, values: Values) -> ResidualNoise:
        rows = np.flatnonzero(residuals.seen.any(axis=1))
        residuals, found = residuals.take(rows), {}
        squares = residuals.weighted.values**2
        variances = np.full(len(rows), np.nanmean(squares) or 1.0)
        for name, z in values.take(rows).numbers.items():
            if (trend := Trend.of(z, np.nanmean(squares, axis=1) / variances, least=6)) is not None:
                found[name], variances = trend, variances * trend(z)
        return cls(found, Unequal.of(residuals, variances[:, None], by_curve=False))

    def of_curves(self, values: Values) -> Array:
        """(n, 1): the part that their covariates give."""
        factors = (trend(values.numbers[name]) for name, trend in self.by_covariate.items())
        return math.prod(factors, start=np.ones(values.size))[:, None]

    def at(self, points: Array, level: Any) -> Array:
        """The rest. It is lazy if the level is."""
        if not is_lazy(level) or self.rest.by_level is None:
            return self.rest.shape(points, level)
        return replace(self.rest, by_level=None).shape(points, np.zeros(1)) * level.map_blocks(self.rest.by_level)


@dataclass(frozen=True, eq=False)
class Responses(Predicted):
    design: Design
    basis: Basis
    coef: Array
    covariance: Callable[[str], Array]  # of the coefficients, by the kind of band
    inputs: Array  # what the design reads of each curve
    covariates: Mapping[Hashable, Axis]
    df: Callable[[str], tuple[float, float]]  # see `PFFRModel.error_df`
    residual_variance: Callable[[Array, Array], Array]  # at points and levels
    chunks: Sample | None = None  # lazy curves whose chunks the results take
    new: Values | None = None
    link: Family | None = None
    offset: Callable[[Array, int], Array] | None = None  # at points, with the order of a derivative

    @property
    def family(self) -> Family | None:
        return self.link

    @property
    def slopes(self) -> list[tuple[Axis, int]]:
        return [(self.covariates[name], order) for name, order in self.deriv.across.items()]

    def _run(self, task: Callable[[Array, Array], Array], points: Array) -> Array:
        points = np.atleast_2d(points)
        if self.chunks is None:
            return task(self.inputs, points)
        return self.chunks.lazily(task, points.shape[1], self.inputs, points)

    def values(self, points: Array) -> Array:
        values = self._run(partial(_values, self.design, self.coef, self.deriv.along), points)
        return values if self.offset is None else values + self.offset(points, self.deriv.along)

    def warn_of_guesses(self) -> None:
        for name, (sample, _) in self.new.curves.items() if self.new else ():
            if count := guessed(sample):
                warn(
                    f"The band is too narrow for {plural(count, 'curve')} of new with few values of "
                    f"{brief(name)}: it takes their reconstruction as known. The band of flr does not."
                )

    def critical(self, lengths: Array, level: float, kind: str) -> Array:
        df, widened = self.df(kind)
        return studentised(tube_critical(lengths, level), df) / widened

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        self.warn_of_guesses()
        design, covariance, order = self.design, self.covariance(kind), self.deriv.along
        se = self._run(partial(_se, design, covariance, order), points)
        if simultaneous is None:
            return Errors(se)
        root, fine = symmetric_root(np.nan_to_num(covariance)), fine_grid(self.basis, 150)
        inputs = np.asarray(self.inputs)
        lengths = [
            path_length(design.explicit(inputs[rows], fine, order) @ root)
            for rows in slices(len(inputs), len(fine) * design.size)
        ]
        return Errors(se, self.critical(np.concatenate(lengths), simultaneous, kind))

    def scatter(self, points: Array) -> Array:
        return self.residual_variance(points, self.values(points))
