"""Format 2: the data, the options and the finished record. Loading searches and solves nothing."""

from __future__ import annotations

import json
from dataclasses import fields

import xarray as xr

from .._core.basis import Spline, Trigonometric
from .._core.covariance.components import Components
from .._core.covariance.levels import Levels
from .._core.covariance.moments import Estimate
from .._core.families import Family
from .._core.penalty import Roughness
from .._core.regression.errors import Banded
from .._core.regression.margins import Margin
from .._core.regression.solve import Lams, Solution
from .._methods.automatic import Resolved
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
from .._methods.smooth.record import SmoothChoices, SmoothRecord
from .._methods.smooth.serial import Serial
from .._methods.smooth.tuning import SharedLam, Solved
from .._methods.varying.record import VaryingChoices, VaryingRecord
from .._methods.varying.separate import Chosen
from .._version import __version__
from .codec import Reader, Writer
from .kinds import KINDS, model_class

VERSION = 2

# The records that a file can hold, by their names there. The classes may be renamed and moved, and may gain fields
# that have defaults. Any other change to their fields needs a new version.
RECORDS: dict[str, type] = {
    "remark": Remark,
    "splines": Spline,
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
    "lams": Lams,
    "solution": Solution,
    "varying smoother": VaryingRecord,
    "varying choices": VaryingChoices,
    "cross-validated": Chosen,
    "banded precision": Banded,
}


def dataset_of(model: AnyModel, fitted: xr.DataArray) -> xr.Dataset:
    writer, options = Writer(RECORDS), model.options
    manifest = {
        "curves": writer.primary(model.source, fitted.data.reshape(model.source.data.shape)),
        "options": writer.encode({field.name: getattr(options, field.name) for field in fields(options)}),
        "record": writer.encode(model.record),
    }
    attrs = {"format": "fdaxr", "format_version": VERSION, "kind": model.KIND, "fdaxr_version": __version__}
    dataset = xr.Dataset(writer.variables, attrs={**attrs, "manifest": json.dumps(manifest)})
    return dataset.set_coords(writer.coordinates)


def read(dataset: xr.Dataset) -> AnyModel:
    kind, manifest, reader = dataset.attrs["kind"], json.loads(dataset.attrs["manifest"]), Reader(dataset, RECORDS)
    options = KINDS[kind][0](**reader.decode(manifest["options"]))
    return model_class(kind, options)(reader.decode(manifest["curves"]), options, reader.decode(manifest["record"]))
