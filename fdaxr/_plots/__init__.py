"""The pictures of fits. Each is a list of panes of marks; matplotlib is imported only to draw them."""

from __future__ import annotations

from typing import cast

from .._methods.fit import Fit, Picture, Result, model_of
from .._methods.flr import FLRFit
from .._methods.fpca import FPCAFit
from .._methods.pffr import PFFRFit
from .._methods.pfr import PFRFit
from .._methods.register import RegisterFit
from .._methods.several import JointFPCA, SmoothFits
from .._methods.several.base import Several, parts_of
from .._methods.smooth import SmoothFit
from .._methods.varying import VaryingSmootherFit
from .._methods.varying.line_model import LineModel
from .._methods.varying.volume_model import VolumeModel
from . import check, flr, fpca, pffr, pfr, register, several, smooth, varying, volume
from .draw import Drawn, Onto, show
from .marks import Pane

__all__ = ["Drawn", "Onto", "plot"]


def _in_rows(rows: list[list[Pane]], ax: Onto) -> Drawn:
    return show([pane for row in rows for pane in row], ax, across=len(rows[0]))


def plot(fit: Result, picture: Picture, ax: Onto) -> Drawn:
    if picture.kind == "check" and isinstance(fit, Several):
        return _in_rows([check.panes_of(model_of(own)) for own in parts_of(fit).values()], ax)
    if picture.kind == "check" and isinstance(fit, Fit):
        found = check.panes_of(model_of(fit))
        return show(found[1::2] if isinstance(fit, PFRFit) else found, ax)
    match fit:
        case SmoothFit():
            return show(smooth.panes_of(fit, picture), ax, stacked=True)
        case FPCAFit():
            return show(fpca.panes_of(fit, picture), ax)
        case SmoothFits():
            return _in_rows(several.of_smooths(fit, picture), ax)
        case JointFPCA():
            return _in_rows(several.of_joint(fit, picture), ax)
        case FLRFit():
            return show(flr.panes_of(fit, picture), ax)
        case PFFRFit():
            return show(pffr.panes_of(fit, picture), ax)
        case PFRFit():
            return show(pfr.panes_of(fit, picture), ax)
        case RegisterFit():
            return show(register.panes_of(fit, picture), ax)
        case VaryingSmootherFit():
            model, own = model_of(fit), (picture.kind, picture.locations)
            return show(
                [
                    volume.pane_of(model, *own)
                    if isinstance(model, VolumeModel)
                    else varying.on_line(cast(LineModel, model), *own)
                ],
                ax,
            )
    raise TypeError(f"There is no plot of a {type(fit).__name__}.")
