"""The kinds of fit that a file can hold."""

from __future__ import annotations

from .._methods.fit import AnyFit
from .._methods.flr import FLRFit
from .._methods.flr.model import FLRModel
from .._methods.flr.options import FLROptions
from .._methods.fpca import FPCAFit
from .._methods.fpca.model import FPCAModel
from .._methods.fpca.options import FPCAOptions
from .._methods.model import AnyModel
from .._methods.options import Options
from .._methods.pffr import PFFRFit
from .._methods.pffr.model import PFFRModel
from .._methods.pffr.options import PFFROptions
from .._methods.pfr import PFRFit
from .._methods.pfr.model import PFRModel, PFROptions
from .._methods.register import RegisterFit
from .._methods.register.model import RegisterModel
from .._methods.register.options import RegisterOptions
from .._methods.smooth import SmoothFit
from .._methods.smooth.model import SmoothModel
from .._methods.smooth.options import SmoothOptions
from .._methods.varying import VaryingSmootherFit
from .._methods.varying.line_model import LineModel
from .._methods.varying.options import VaryingOptions
from .._methods.varying.volume_model import VolumeModel

KINDS: dict[str, tuple[type[Options], type[AnyModel], type[AnyFit]]] = {
    "smooth": (SmoothOptions, SmoothModel, SmoothFit),
    "fpca": (FPCAOptions, FPCAModel, FPCAFit),
    "flr": (FLROptions, FLRModel, FLRFit),
    "pffr": (PFFROptions, PFFRModel, PFFRFit),
    "pfr": (PFROptions, PFRModel, PFRFit),
    "register": (RegisterOptions, RegisterModel, RegisterFit),
    "varying_smoother": (VaryingOptions, LineModel, VaryingSmootherFit),
}


def model_class(kind: str, options: Options) -> type[AnyModel]:
    return VolumeModel if isinstance(options, VaryingOptions) and options.predictor is None else KINDS[kind][1]


def fit_of(model: AnyModel) -> AnyFit:
    return KINDS[model.KIND][2](model)
