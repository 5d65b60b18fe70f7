"""What a `smooth` fit tells its user."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.search import HELD
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..automatic import if_limited
from ..record import Remark
from .options import SmoothOptions
from .record import SmoothRecord
from .serial import HIGHEST


def remarks(curves: Curves, options: SmoothOptions, record: SmoothRecord) -> Iterator[Remark]:
    yield from if_limited(record.resolved, "the curves", "Leave out adaptive, or give a larger basis.")
    if record.choices.serial is not None and record.choices.serial.correlation > HIGHEST - 0.01:
        yield Remark("The correlation of the errors is at its upper bound: they can hardly be told from the curves.")
    if curves.sample.lazy:  # nothing has been computed yet
        return
    solved, size = record.solved, record.basis.size
    failed = int(np.count_nonzero(np.isnan(solved.df)))
    if failed:
        empty = int(np.count_nonzero(solved.count == 0))
        yield Remark(
            f"{plural(failed, 'curve')} could not be fitted and came out NaN: "
            f"{empty} empty, {failed - empty} with too few points."
        )
    exact = 0 if options.one_lam or record.family else int(np.count_nonzero(np.isnan(solved.noise))) - failed
    if exact:
        yield Remark(f"The fit passes through every value of {plural(exact, 'curve')}: their σ² and bands are NaN.")
    yield from _on_lam(options, record)
    if isinstance(record.rule, str) and np.nanmax(solved.df) > 0.9 * size and size < curves.census.most:
        yield Remark(f"df is close to the {size} functions of the basis; a larger basis may fit better.")


def _on_lam(options: SmoothOptions, record: SmoothRecord) -> Iterator[Remark]:
    rule, solved, shared = record.rule, record.solved, record.choices.lam
    bound = solved.bound[~np.isnan(solved.df)] if shared is None else shared.bound
    if isinstance(rule, float) and bound.any():
        yield Remark(
            f"df={rule:g} is out of reach for some curves, which got the nearest df that they allow.", warns=True
        )
    elif not isinstance(rule, str):
        yield Remark("λ was given, so the delta term of the bands is zero.")
    elif (bound == HELD).any():
        yield Remark(
            "λ is below REML's, which would take the shape of the curves for noise: they share that detail, or "
            "have too few values to tell. The delta term of the bands is zero there."
        )
    elif bound.any():
        where = " or ".join(word for word, side in (("lower", -1), ("upper", 1)) if (bound == side).any())
        what = "λ" if record.psi is None else "Part of λ(t)"
        which = "" if options.one_lam else f" for {plural(int(np.count_nonzero(bound)), 'curve')}"
        yield Remark(f"{what} is at its {where} bound{which}; the delta term of the bands is zero there.")
