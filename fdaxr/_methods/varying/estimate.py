"""The estimation of `varying_smoother`. Step 1 is the same everywhere; step 2 depends on what the locations form."""

from __future__ import annotations

from ..._curves.curves import Curves
from ..cache import Cache
from . import line, volume
from .options import VaryingOptions
from .record import VaryingChoices, VaryingRecord


def estimate(source: Curves, options: VaryingOptions, cache: Cache, known: VaryingChoices | None) -> VaryingRecord:
    run = volume.estimate if options.predictor is None else line.estimate
    return run(source, options, cache, known)
