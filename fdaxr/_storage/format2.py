"""Format 2: the data, the options and the finished record. Loading searches and solves nothing."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import Any, cast

import xarray as xr

from .._core.alignment import Template
from .._core.basis import Spline, Trigonometric
from .._core.bridges import Bridge, Bridged
from .._core.covariance.components import Components
from .._core.covariance.levels import Levels
from .._core.covariance.moments import Estimate
from .._core.families import Family
from .._core.penalty import Roughness
from .._core.regression.margins import Margin
from .._core.regression.plate import Plate
from .._core.regression.precision import Banded
from .._core.regression.solve import Lams, Solution
from .._methods.automatic import Resolved
from .._methods.fit import AnyFit, Result, model_of
from .._methods.flr.record import FLRChoices, FLRRecord
from .._methods.fpca.estimator import Bases
from .._methods.fpca.record import FPCAChoices, FPCARecord, Multilevel
from .._methods.model import AnyModel
from .._methods.pffr.design import TermBases
from .._methods.pffr.format1 import SavedErrors
from .._methods.pffr.mixed import RandomCurves
from .._methods.pffr.record import PFFRChoices, PFFRRecord
from .._methods.pffr.terms import Coding
from .._methods.pffr.whitening import ErrorModel
from .._methods.record import Remark
from .._methods.register.record import RegisterRecord
from .._methods.several import JointFPCA, SmoothFits
from .._methods.several.base import Several, parts_of
from .._methods.several.joint import JointModel, JointOptions, JointRecord
from .._methods.several.joint_fit import joint_of
from .._methods.smooth.record import SmoothChoices, SmoothRecord
from .._methods.smooth.serial import Serial
from .._methods.smooth.tuning import SharedLam, Solved
from .._methods.varying.folds import Chosen
from .._methods.varying.record import VaryingChoices, VaryingRecord
from .._version import __version__
from .codec import Reader, Writer
from .kinds import KINDS, fit_of, model_class

VERSION = 2

# The records that a file can hold, by their names there. The classes may be renamed and moved, and may gain fields
# that have defaults. Any other change to their fields needs a new version.
RECORDS: dict[str, type] = {
    "remark": Remark,
    "splines": Spline,
    "splines with bridges": Bridged,
    "bridge": Bridge,
    "sinusoids": Trigonometric,
    "roughness": Roughness,
    "basis and penalty": Resolved,
    "smooth": SmoothRecord,
    "smooth choices": SmoothChoices,
    "shared lam": SharedLam,
    "serial correlation": Serial,
    "solved curves": Solved,
    "fpca": FPCARecord,
    "fpca choices": FPCAChoices,
    "fpca bases": Bases,
    "covariance": Estimate,
    "components": Components,
    "levels": Levels,
    "multilevel": Multilevel,
    "flr": FLRRecord,
    "flr choices": FLRChoices,
    "pffr": PFFRRecord,
    "pffr choices": PFFRChoices,
    "pffr bases": TermBases,
    "pffr errors": ErrorModel,
    "pffr errors of format 1": SavedErrors,
    "random curves": RandomCurves,
    "family": Family,
    "coding": Coding,
    "margin": Margin,
    "thin plate": Plate,
    "lams": Lams,
    "solution": Solution,
    "varying smoother": VaryingRecord,
    "varying choices": VaryingChoices,
    "cross-validated": Chosen,
    "banded precision": Banded,
    "register": RegisterRecord,
    "template": Template,
    "joint options": JointOptions,
    "joint": JointRecord,
}


def _entry(writer: Writer, model: AnyModel, curves: object) -> dict[str, object]:
    options = {field.name: getattr(model.options, field.name) for field in fields(model.options)}
    return {"curves": curves, "options": writer.encode(options), "record": writer.encode(model.record)}


def _of_several(writer: Writer, fit: Several[AnyFit]) -> tuple[str, dict[str, object]]:
    models = [model_of(own) for own in parts_of(fit).values()]
    manifest: dict[str, object] = {"parts": [_entry(writer, own, writer.encode(own.source)) for own in models]}
    if isinstance(fit, JointFPCA):
        manifest["joint"] = writer.encode((joint_of(fit).options, joint_of(fit).record))
    return models[0].KIND, manifest


def dataset_of(fit: Result) -> xr.Dataset:
    writer = Writer(RECORDS)
    if isinstance(fit, Several):
        kind, manifest = _of_several(writer, fit)
    else:
        one = cast(AnyFit, fit)
        model = model_of(one)
        primary = writer.primary(model.source, one.fitted.data.reshape(model.source.data.shape))
        kind, manifest = model.KIND, _entry(writer, model, primary)
    attrs = {"format": "fdaxr", "format_version": VERSION, "kind": kind, "fdaxr_version": __version__}
    dataset = xr.Dataset(writer.variables, attrs={**attrs, "manifest": json.dumps(manifest)})
    return dataset.set_coords(writer.coordinates)


def _fit(kind: str, entry: dict[str, object], reader: Reader) -> Any:
    options = KINDS[kind][0](**reader.decode(entry["options"]))
    return fit_of(model_class(kind, options)(reader.decode(entry["curves"]), options, reader.decode(entry["record"])))


def read(dataset: xr.Dataset) -> Result:
    kind, manifest, reader = dataset.attrs["kind"], json.loads(dataset.attrs["manifest"]), Reader(dataset, RECORDS)
    if "parts" not in manifest:
        return _fit(kind, manifest, reader)
    fits = [_fit(kind, entry, reader) for entry in manifest["parts"]]
    parts = {model_of(own).source.data.name: own for own in fits}
    return JointFPCA(JointModel(parts, *reader.decode(manifest["joint"]))) if kind == "fpca" else SmoothFits(parts)
