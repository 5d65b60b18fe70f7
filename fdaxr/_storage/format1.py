"""Format 1 held the result of each search, by the name of its stage. The rest is estimated again from those.

Its fits keep their numbers, so each default is spelled out as it then was. Their bands also need the modules named
`format1` beside the estimators.
"""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from .._core.covariance.moments import Estimate
from .._core.regression.precision import Banded
from .._core.regression.solve import Lams
from .._curves.curves import Curves
from .._curves.specs import BasisSpec, BSpline
from .._methods.automatic import Resolved
from .._methods.fit import AnyFit
from .._methods.flr.options import FLROptions
from .._methods.flr.record import FLRChoices
from .._methods.fpca.estimator import Bases
from .._methods.fpca.options import FPCAOptions
from .._methods.fpca.record import FPCAChoices
from .._methods.model import AnyModel
from .._methods.options import Options
from .._methods.pffr.design import TermBases
from .._methods.pffr.format1 import SavedErrors
from .._methods.pffr.options import PFFROptions
from .._methods.pffr.record import PFFRChoices
from .._methods.smooth.options import SmoothOptions
from .._methods.smooth.record import SmoothChoices
from .._methods.smooth.tuning import SharedLam
from .._methods.varying.folds import Chosen
from .._methods.varying.options import VaryingOptions
from .._methods.varying.record import VaryingChoices
from .._notices import FdaxrWarning, warn
from .codec import Reader
from .kinds import model_class

T = TypeVar("T")
Entries = Mapping[str, Any]


@dataclass(frozen=True)
class _File:
    curves: Curves
    options: Entries  # as they were given
    resolved: Entries  # what the defaults came to
    stages: Mapping[str, Entries]

    def stage(self, name: str, record: Callable[..., T], **more: object) -> T | None:
        return record(**self.stages[name], **more) if name in self.stages else None

    def components(self, prefix: str, spec: BasisSpec | None) -> FPCAChoices:
        """The mean and the covariance had one basis."""
        penalty = min(getattr(spec, "degree", 2), 2)
        return FPCAChoices(
            None if spec is None else Bases(spec, penalty, spec, penalty),
            Estimate(**self.stages[f"{prefix}covariance"], format1=True),
            self.stage(f"{prefix}extension", Estimate, format1=True),
        )

    @property
    def component_options(self) -> Entries:
        return {**self.options, "method": self.resolved["method"], "n_components": self.resolved["n_components"]}


def _smooth(file: _File) -> tuple[Options, SmoothChoices]:
    basis = Resolved(file.resolved["basis"], file.options["penalty"])
    lam = file.stage("lam", SharedLam) or file.stage("adaptive", SharedLam)
    return SmoothOptions(**file.options, of_format_1=True), SmoothChoices(basis, lam)


def _fpca(file: _File) -> tuple[Options, FPCAChoices]:
    return FPCAOptions(**file.component_options), file.components("", file.resolved["basis"])


def _halves(**joint: Any) -> tuple[Estimate, Estimate]:
    x, y = (
        Estimate(
            joint[f"{name}_mean"],
            joint[f"{name}_factor"],
            joint["sigma2"][side],
            joint["tuning"][side],
            joint["df"][side],
            joint["converged"],
            spread=joint["spread"][side],
            format1=True,
        )
        for side, name in enumerate("xy")
    )
    return x, y


def _flr(file: _File) -> tuple[Options, FLRChoices]:
    of_x, of_y = file.resolved["basis"]
    choices = FLRChoices(file.components("x.", of_x), file.components("y.", of_y), file.stage("joint", _halves))
    return FLROptions(**file.component_options), choices


def _pffr(file: _File) -> tuple[Options, PFFRChoices]:
    predictors = {}
    for place, name in enumerate(file.options["data"]):
        covariance = file.stages.get(f"variable{place}.covariance")
        if covariance is not None:
            predictors[name] = file.components(f"variable{place}.", BSpline(len(covariance["mean"])))
    bases = TermBases(file.resolved["basis"], file.resolved["penalty"], {})
    choices = PFFRChoices(predictors, bases, file.stage("errors", SavedErrors), Lams(**file.stages["lam"]))
    return PFFROptions(**{**file.options, "lam": file.resolved["lam"]}, of_format_1=True), choices


def _varying_smoother(file: _File) -> tuple[Options, VaryingChoices]:
    along_s, dims = file.resolved.get("basis"), file.curves.layout.dims
    choices = VaryingChoices(
        along_t=Resolved(file.resolved["predictor_basis"], 2),
        along_s=None if along_s is None else Resolved(along_s, 2),
        by_cv=file.stage("cv", Chosen),
        whitener=file.stage("errors", Banded),
        by_reml=file.stage("lam", Lams),
        axes=tuple(sorted(range(len(dims)), key=lambda axis: str(dims[axis]))),  # a volume went by their names
    )
    return VaryingOptions(**file.options, of_format_1=True), choices


_KINDS = {"smooth": _smooth, "fpca": _fpca, "flr": _flr, "pffr": _pffr, "varying_smoother": _varying_smoother}


def _in_utc(value: Any, in_basis: bool = False) -> Any:
    """Dates that a basis has as text meant UTC, even on an axis with a time zone."""
    if isinstance(value, BSpline):
        return replace(value, knots=_in_utc(value.knots, True), domain=_in_utc(value.domain, True))
    if isinstance(value, Mapping):
        return {key: _in_utc(part) for key, part in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(_in_utc(part, in_basis) for part in value)
    dated = in_basis and isinstance(value, str) and re.match(r"\d{4}(-|$)", value)
    return pd.to_datetime(value, utc=True).isoformat() if dated else value


def read(dataset: xr.Dataset) -> AnyModel:
    kind, manifest, reader = dataset.attrs["kind"], json.loads(dataset.attrs["manifest"]), Reader(dataset, {})
    file = _File(*(reader.decode(manifest[part]) for part in ("curves", "options", "resolved", "estimates")))
    if '"zone"' in dataset.attrs["manifest"]:
        file = replace(file, options=_in_utc(file.options), resolved=_in_utc(file.resolved))
    options, choices = _KINDS[kind](file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdaxrWarning)  # they were given at the time, and are in the summary
        return model_class(kind, options).estimated(file.curves, options, known=choices)


def warn_if_changed(fit: AnyFit, dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """There is no checksum, so the saved fitted values have to serve."""
    saved = dataset["fitted"].values
    size = np.nanmax(np.abs(saved), initial=0)
    if not np.allclose(fit.fitted.values, saved, rtol=0, atol=1e-5 * size, equal_nan=True):
        warn(
            f"The fit in {str(path)!r} no longer gives its saved fitted values: the file was changed, or a result "
            "has been corrected since."
        )
