"""Core ipywidgets in one style, and safe ways to set them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import ipywidgets as widgets
import numpy as np
from traitlets.utils.bunch import Bunch

from .._curves.specs import BasisLike, BasisSpec, BSpline, Fourier

Control: TypeAlias = widgets.Widget

_MOST_IN_MENU = 400


def caption(text: str) -> str:
    """A widget's description is typeset, so a user's text must hold nothing that opens a formula."""
    return text.replace("$", "＄").replace("\\", "＼")


def _look(description: str) -> dict[str, object]:
    return {"description": caption(description), "style": {"description_width": "104px"}, "layout": {"width": "auto"}}


def log_slider(description: str) -> Control:
    return widgets.FloatLogSlider(base=10, step=0.05, readout_format=".3g", **_look(description))


def int_slider(description: str, low: int, high: int) -> Control:
    return widgets.IntSlider(low, low, max(high, low), **_look(description))


def float_slider(description: str, low: float, high: float, step: float) -> Control:
    return widgets.FloatSlider(min=low, max=high, step=step, readout_format=".3g", **_look(description))


def menu(description: str, options: Sequence[object]) -> Control:
    return widgets.Dropdown(options=options, **_look(description))


def switch(description: str) -> Control:
    return widgets.Checkbox(False, **_look(description))


def button(description: str) -> Control:
    return widgets.Button(description=description, layout={"width": "auto", "margin": "2px 2px 2px 114px"})


def picker(description: str, size: int, label: Callable[[int], str]) -> Control:
    """A choice among numbered things: by name while they are few."""
    if size > _MOST_IN_MENU:
        return int_slider(description, 0, size - 1)
    return menu(description, [(label(i), i) for i in range(size)])


def place(slider: Control, value: float, low: float | None = None, high: float | None = None) -> None:
    """Set a slider, with bounds that hold the value: widen, set, then narrow, so that none is ever crossed."""
    logarithmic = isinstance(slider, widgets.FloatLogSlider)
    value = float(np.clip(value, 1e-300, 1e300)) if logarithmic else value
    position = math.log10(value) if logarithmic else value
    low = min(slider.min if low is None else low, position)
    high = max(slider.max if high is None else high, position)
    if logarithmic:
        low, high = max(math.floor(low * 20) / 20, -300), min(math.ceil(high * 20) / 20, 300)
    slider.min, slider.max = min(low, slider.min), max(high, slider.max)
    if not math.isclose(slider.value, value, rel_tol=1e-9):  # an echo would tug at the user's hand
        slider.value = value
    slider.min, slider.max = low, high


def around(slider: Control, value: float, keep: bool, decades: float = 5) -> None:
    """Set a logarithmic slider. Unless it must `keep` its range, centre that on the value."""
    centre = math.log10(np.clip(value, 1e-290, 1e290))
    place(slider, value, *(() if keep else (centre - decades, centre + decades)))


def is_rounding(change: Bunch) -> bool:
    """Whether this is only the browser snapping a logarithmic slider to its nearest step, as it does on display."""
    slider = change["owner"]
    if not isinstance(slider, widgets.FloatLogSlider):
        return False
    old, new = (math.log10(change[key]) / slider.step for key in ("old", "new"))
    return abs(new - old) < 0.51 and abs(new - round(new)) < 1e-6


def resized(spec: BasisSpec, size: int) -> BasisLike:
    """The same kind of basis with another size."""
    if isinstance(spec, Fourier):
        return replace(spec, n=size)
    return shortest(
        replace(spec, n=max(size, spec.degree + 1), knots=spec.knots if isinstance(spec.knots, str) else "even")
    )


def shortest(spec: BasisSpec) -> BasisLike:
    """A plain number where that means the same."""
    return spec.n if isinstance(spec, BSpline) and spec.n and spec.n >= 4 and spec == BSpline(spec.n) else spec


def visible(control: Control, shown: bool) -> None:
    control.layout.display = None if shown else "none"


def is_visible(control: Control) -> bool:
    return control.layout.display != "none"


def among(moved: Control | None, *controls: Control) -> bool:
    return any(moved is control for control in controls)


def numbered(name: str, controls: Sequence[Control]) -> dict[str, Control]:
    """By the names `name`, `name_2` and so on."""
    return {name if k == 1 else f"{name}_{k}": control for k, control in enumerate(controls, 1)}
