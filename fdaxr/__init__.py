"""Functional data analysis for labelled xarray curves. Importing the package registers the accessor `.fda`."""

from . import _accessor, datasets, simulate  # noqa: F401
from ._compare import compare
from ._curves.folding import fold
from ._curves.specs import BSpline, Difference, Fourier, Operator, Spaced, ThinPlate
from ._dispatch import fpca, pffr, pfr, smooth
from ._look import explore, plot
from ._methods.checks.check import Check
from ._methods.checks.finding import Finding
from ._methods.flr import FLRFit, flr
from ._methods.fpca import FPCAFit
from ._methods.looking import depth, outliers
from ._methods.pffr import Bootstrap, PFFRFit
from ._methods.pfr import PFRFit
from ._methods.register import RegisterFit, register
from ._methods.several import JointFPCA, SmoothFits
from ._methods.smooth import SmoothFit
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
    "JointFPCA",
    "Operator",
    "PFFRFit",
    "PFRFit",
    "RegisterFit",
    "SmoothFit",
    "SmoothFits",
    "Spaced",
    "ThinPlate",
    "VaryingSmootherFit",
    "__version__",
    "compare",
    "datasets",
    "depth",
    "explore",
    "flr",
    "fold",
    "fpca",
    "from_long",
    "from_wide",
    "load",
    "outliers",
    "pffr",
    "pfr",
    "plot",
    "pointwise_df",
    "register",
    "simulate",
    "smooth",
    "varying_smoother",
]
