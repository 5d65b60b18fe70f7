"""Core ipywidgets in one style, and safe ways to set them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

import ipywidgets as widgets
import numpy as np
import pandas as pd
from traitlets.utils.bunch import Bunch

from .._core.arrays import Array
from .._curves.axis import Axis
from .._curves.checks import brief, is_number, is_whole, some
from .._curves.specs import BasisLike, BasisSpec, BSpline, Fourier

Control: TypeAlias = widgets.Widget

_MOST_IN_MENU, _MOST_LABELS = 400, 20_000


def caption(text: str) -> str:
    """A widget's description is typeset, so a user's text must hold nothing that opens a formula."""
    return text.replace("$", "＄").replace("\\", "＼")


def _look(description: str) -> dict[str, object]:
    layout = {"width": "auto", "flex": "1 1 auto", "min_width": "0"}
    return {"description": caption(description), "style": {"description_width": "100px"}, "layout": layout}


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
    return widgets.Button(description=description, layout={"width": "auto", "margin": "2px 2px 2px 110px"})


def stepper(description: str, labels: Sequence[str]) -> Control:
    """A slider whose value is an index, and which shows the label."""
    if len(labels) > _MOST_LABELS:
        return int_slider(description, 0, len(labels) - 1)
    slider = widgets.SelectionSlider(options=list(zip(labels, range(len(labels)), strict=True)), **_look(description))
    slider.min, slider.max = 0, len(labels) - 1  # as a slider of numbers has them
    return slider


def relabel(slider: Control, labels: Sequence[str]) -> None:
    with _silent(slider):
        value, slider.options = slider.value, list(zip(labels, range(len(labels)), strict=True))
        slider.value = value


def picker(description: str, size: int, label: Callable[[int], str]) -> Control:
    """A choice among numbered things: a menu while they are few."""
    if size > _MOST_LABELS:
        return int_slider(description, 0, size - 1)
    labels = [label(at) for at in range(size)]
    return (
        stepper(description, labels)
        if size > _MOST_IN_MENU
        else menu(description, list(zip(labels, range(size), strict=True)))
    )


def along(axis: Axis, points: Array) -> Control:
    """A slider over the range of a covariate, which opens near its median."""
    low, middle, high = np.nanquantile(points, [0, 0.5, 1])
    if axis.is_time or low == high:
        steps = np.unique(np.quantile(points, np.linspace(0, 1, 41), method="nearest")).tolist()
        options = [(axis.show(point), point) for point in steps]
        return widgets.SelectionSlider(options=options, index=len(steps) // 2, **_look(str(axis.name)))
    step = 1 if high - low < 500 and not (points % 1).any() else 10.0 ** math.floor(math.log10((high - low) / 30))
    decimals = max(-round(math.log10(step)), 0)
    slider = float_slider(str(axis.name), math.ceil(low / step) * step, math.floor(high / step) * step, step)
    slider.value, slider.readout_format = round(middle / step) * step, f".{decimals}f" if decimals < 6 else ".3e"
    return slider


def assign(control: Control, key: str, value: object) -> None:
    """Set a control to one of its values, or to what it shows: a label as text, or the nearest one to a float."""
    if not hasattr(control, "options"):
        numeric = hasattr(control, "min")
        if not (
            is_whole(value)
            if isinstance(control, widgets.IntSlider)
            else is_number(value)
            if numeric
            else isinstance(value, bool)
        ):
            raise TypeError(f"{key}={brief(value)} must be {'a number' if numeric else 'True or False'}.")
        if numeric and isinstance(control, widgets.FloatSlider) and not control.min <= value <= control.max:
            raise ValueError(f"{key}={brief(value)} must lie between {control.min:g} and {control.max:g}.")
        place(control, value) if numeric else restore(control, value)  # type: ignore[arg-type]
        return
    pairs = [own if isinstance(own, tuple) else (str(own), own) for own in control.options]
    labelled = isinstance(value, float) and not isinstance(pairs[0][1], float)
    found = (
        []
        if labelled
        else [own for _, own in pairs if own == value] or [own for label, own in pairs if label == str(value)]
    )
    if labelled and isinstance(value, float):
        distances = np.abs(pd.to_numeric([label for label, _ in pairs], errors="coerce") - value)
        found = [] if np.isnan(distances).all() else [pairs[int(np.nanargmin(distances))][1]]
    if not found:
        raise ValueError(f"{key}={brief(value)} is not one of {some((label for label, _ in pairs), 10)}.")
    control.value = found[0]


def rounded(value: float) -> float:
    """To three digits, unless it is short enough to have been typed."""
    return value if float(f"{value:.6g}") == value else float(f"{value:.3g}")


def _is_from_browser(control: Control) -> bool:
    """Whether the value that is being dealt with came from there."""
    return "value" in control._property_lock  # noqa: SLF001


@contextmanager
def _silent(control: Control) -> Iterator[None]:
    """Change a slider so that the browser does not answer.

    A slider that reports continuously also reports each time that it is set, with its value snapped to a step, or
    with its old value if the bounds came first. Otherwise it reports only what a person does.
    """
    live = getattr(control, "continuous_update", False)
    if live:
        control.continuous_update = False
    try:
        with control.hold_sync():
            yield
    finally:
        if live:
            control.continuous_update = True


def restore(control: Control, value: object) -> None:
    with _silent(control):
        control.value = value


def place(slider: Control, value: float, low: float | None = None, high: float | None = None) -> None:
    """Set a slider, with bounds that hold the value: widen, set, then narrow, so that none is ever crossed."""
    logarithmic = isinstance(slider, widgets.FloatLogSlider)
    value = float(np.clip(value, 1e-300, 1e300)) if logarithmic else value
    # Setting the slider that is being dragged to its rounded value would tug at the user's hand.
    value = (
        slider.value
        if math.isclose(slider.value, value, rel_tol=0.006 * logarithmic * _is_from_browser(slider) + 1e-12)
        else value
    )
    position = math.log10(value) if logarithmic else value
    low = min(slider.min if low is None else low, position)
    high = max(slider.max if high is None else high, position)
    if logarithmic:
        low, high = max(math.floor(low * 20 + 1e-6) / 20, -300), min(math.ceil(high * 20 - 1e-6) / 20, 300)
    if (value, low, high) != (slider.value, slider.min, slider.max):
        with _silent(slider):
            slider.min, slider.max = min(low, slider.min), max(high, slider.max)
            slider.value = value
            slider.min, slider.max = low, high


def around(slider: Control, value: float, keep: bool, decades: float = 5) -> None:
    """Set a logarithmic slider. Unless it must `keep` its range, centre that on the value."""
    centre = math.log10(np.clip(value, 1e-290, 1e290))
    place(slider, value, *(() if keep else (centre - decades, centre + decades)))


def is_echo(change: Bunch) -> bool:
    """Whether the browser has only snapped a logarithmic slider to its nearest step, as it does on showing one."""
    slider = change["owner"]
    if not (isinstance(slider, widgets.FloatLogSlider) and _is_from_browser(slider)):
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
