"""What a `pffr` fit tells its user about the data and the terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..._core.arrays import Array
from ..._curves import checks
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..._curves.variables import Variable
from ..automatic import Resolved, if_limited
from ..record import Remark
from .design import TermDesign
from .format1 import SavedErrors
from .inference import RARE, rare_levels
from .integrals import Integral
from .problem import Problem
from .whitening import ErrorModel


def _on_data(problem: Problem) -> Iterator[Remark]:
    """What was left out or reconstructed, and which levels are too rare for inference."""
    inputs, response = problem.design.source, problem.response
    empty = int(np.count_nonzero(response.sample.counts == 0))
    if empty:
        yield Remark(f"{plural(empty, 'curve')} without any value of the response did not enter the fit.")
    for message in inputs.dropped:
        yield Remark(message, warns=True)
    for reader in inputs.predictors:
        if reader.note:
            yield Remark(reader.note)
    for rare in rare_levels(problem):
        levels = f"{checks.brief(rare.name)} = {checks.some(rare.levels)}"
        yield Remark(f"Fewer than {RARE} independent curves have {levels}. Bands and tests of such a level are rough.")


def _on_terms(design: TermDesign, kept: Array) -> Iterator[Remark]:
    """Why some coefficients were not `kept`."""
    for bound, span in zip(design.bound, design.matrix.spans, strict=True):
        term, label = bound.term, bound.term.label
        if kept[span].all():
            continue
        if isinstance(bound, Integral):
            label, why = f"the surface of {label}", "its predictor curves "
            why += (
                "all have the same mean"
                if bound.levelled
                else "do not vary in some direction that the penalty leaves free"
            )
        elif any(other is not term and other.names and set(other.names) <= set(term.names) for other in design.terms):
            yield Remark(f"{label} is constrained to leave out what a simpler term of the same variable holds.")
            continue
        else:
            why = "it is constant, or other terms hold the same"
        yield Remark(f"Part of {label} is not identifiable: {why}. That part is set to zero.", warns=True)


def remarks(
    problem: Problem, kept: Array, errors: ErrorModel | SavedErrors | None, data: Mapping[str, Variable]
) -> Iterator[Remark]:
    bases = problem.design.bases
    yield from (Remark(note) for curves in data.values() if isinstance(curves, Curves) for note in curves.notes)
    yield from _on_data(problem)
    yield from _on_terms(problem.design, kept)
    for label, missed in bases.missed.items():
        resolved = Resolved(bases.basis[label][0], bases.penalty[label][0], missed)
        yield from if_limited(resolved, label, "Give a larger basis, or fit a shorter stretch of the curves.")
    if isinstance(errors, SavedErrors) and errors.lags.size:
        yield Remark("An earlier release made this fit, and its whitening can bias estimates. Fit it again.")
