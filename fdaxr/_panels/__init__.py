"""Live panels: controls bound to `refit`. There are no statistics here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

from .._methods.fit import Result
from .._methods.flr import FLRFit
from .._methods.fpca import FPCAFit
from .._methods.pffr import PFFRFit
from .._methods.pfr import PFRFit
from .._methods.register import RegisterFit
from .._methods.several import JointFPCA
from .._methods.smooth import SmoothFit
from .._methods.varying import VaryingSmootherFit
from .flr import FLRView
from .fpca import FPCAView
from .frame import Panel
from .joint import JointView
from .pffr import PFFRView
from .pfr import PFRView
from .register import RegisterView
from .smooth import SmoothView
from .varying import VaryingView

__all__ = ["Panel", "explore"]


def explore(fit: Result, opening: Mapping[str, object]) -> Panel:
    match fit:
        case SmoothFit():
            return Panel(fit, SmoothView(fit), opening)
        case FPCAFit():
            return Panel(fit, FPCAView(fit), opening)
        case JointFPCA():
            return Panel(fit, JointView(fit), opening)
        case FLRFit():
            return Panel(fit, FLRView(fit), opening)
        case PFFRFit():
            return Panel(fit, PFFRView(fit), opening)
        case PFRFit():
            twin = cast(PFFRFit, fit)  # it has all that the view uses
            return Panel(twin, PFRView(twin), opening)
        case RegisterFit():
            return Panel(fit, RegisterView(fit), opening)
        case VaryingSmootherFit():
            return Panel(fit, VaryingView(fit), opening)
    raise TypeError(f"There is no panel for a {type(fit).__name__}.")
