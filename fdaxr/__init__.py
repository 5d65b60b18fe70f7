"""Functional data analysis for labelled xarray curves. Importing the package registers the accessor `.fda`."""

from . import _accessor, datasets, simulate  # noqa: F401
from ._compare import compare
from ._curves.folding import fold
from ._curves.specs import BSpline, Difference, Fourier, Operator, Spaced
from ._methods.checks.check import Check
from ._methods.checks.finding import Finding
from ._methods.flr import FLRFit, flr
from ._methods.fpca import FPCAFit, fpca
from ._methods.pffr import Bootstrap, PFFRFit, pffr
from ._methods.pfr import PFRFit, pfr
from ._methods.smooth import SmoothFit, smooth
from ._methods.varying import VaryingSmootherFit, pointwise_df, varying_smoother
from ._notices import ConvergenceWarning, FdaxrWarning
from ._storage import load
from ._tables import from_long, from_wide
from ._version import __version__

__all__ = [
    "BSpline",
    "Bootstrap",
    "Check",
    "ConvergenceWarning",
    "Difference",
    "FLRFit",
    "FPCAFit",
    "FdaxrWarning",
    "Finding",
    "Fourier",
    "Operator",
    "PFFRFit",
    "PFRFit",
    "SmoothFit",
    "Spaced",
    "VaryingSmootherFit",
    "__version__",
    "compare",
    "datasets",
    "flr",
    "fold",
    "fpca",
    "from_long",
    "from_wide",
    "load",
    "pffr",
    "pfr",
    "pointwise_df",
    "simulate",
    "smooth",
    "varying_smoother",
]
