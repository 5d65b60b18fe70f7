"""The cost of a move in each panel, beside a plain `savefig` of the same figure; and whether panels leak."""

from __future__ import annotations

import gc
import io
import time
from typing import Any

import ipywidgets
import numpy as np
import psutil
import xarray as xr
from matplotlib.figure import Figure

import fdaxr

from .report import met, table


def _volume() -> Any:
    rng = np.random.default_rng(0)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in (40, 48, 30)), indexing="ij")
    age = rng.uniform(20, 80, 40)
    values = np.sin(age / 15)[:, None, None, None] * np.exp(-4 * (x**2 + y**2)) + rng.normal(0, 0.3, (40, *x.shape))
    coords = {"age": ("subject", age), "x": 2.0 * np.arange(40), "y": 2.0 * np.arange(48), "z": 3.0 * np.arange(30)}
    scans = xr.DataArray(values, coords, ("subject", "x", "y", "z"), "density").where(x**2 + y**2 + z**2 < 1)
    return scans.fda.varying_smoother("age", ("x", "y", "z"))


def fits() -> dict[str, tuple[Any, list[str]]]:
    """Each with the controls that refit nothing, the λ and the numbers of components."""
    weather, pbc = fdaxr.datasets.canadian_weather(), fdaxr.datasets.pbc()
    pbc, rain, warmth = pbc.where(pbc.day < 2500), weather.precipitation, weather.temperature
    components, counts = ["subject", "score_1", "n_components", "lam"], ["n_components_x", "n_components_y"]
    lams = ["location", "predictor", "lam", "predictor_lam"]
    return {
        "smooth": (warmth.fda.smooth("day"), ["curve", "deriv", "band", "color", "lam"]),
        "fpca, dense": (warmth.fda.fpca("day"), components),
        "fpca, sparse": (pbc.albumin.fda.fpca("day"), components),
        "flr, dense": (rain.fda.flr(warmth, "day"), ["subject", "slice", *counts]),
        "flr, sparse": (pbc.protime.fda.flr(pbc.albumin, "day"), ["subject", *counts]),
        "pffr": (
            rain.fda.pffr("ff(temperature) + region", weather, "day"),
            ["slice", "subject", "covariate_region", "term", "lam"],
        ),
        "varying_smoother": (warmth.fda.varying_smoother("latitude", "day"), [*lams, "show"]),
        "volume": (_volume(), lams),
    }


def _drag(panel: Any, name: str, moves: int) -> tuple[float, float]:
    """The seconds of the first move, and of the median one."""
    control, seconds = panel.controls[name], []
    start = control.value
    for k in range(moves):
        if hasattr(control, "options"):
            field, value = "index", (control.index + 1) % len(control.options)
        elif name.startswith("n_"):
            field, value = "value", max(start - 1, 1) + (control.value == max(start - 1, 1))
        elif isinstance(control, ipywidgets.FloatLogSlider):
            field, value = "value", start * 1.1 ** (1 + k % 20)
        else:
            field, value = "value", start + control.step * (1 + k % 10)
        started = time.perf_counter()
        setattr(control, field, value)
        seconds.append(time.perf_counter() - started)
        assert panel.error is None, panel.error
    return seconds[0], float(np.median(seconds))


def _savefig(figure: Figure) -> float:
    started = time.perf_counter()
    figure.savefig(io.BytesIO(), format="png")
    return time.perf_counter() - started


def _state() -> list[float]:
    gc.collect()
    figures = sum(isinstance(thing, Figure) for thing in gc.get_objects())
    return [psutil.Process().memory_info().rss / 1e6, len(ipywidgets.widget._instances), figures]


def _round(fit: Any, name: str) -> list[float]:
    """In a new panel, the seconds of the first move, the median move and a `savefig`; and the last two's ratio."""
    panel = fit.explore()
    saves = [_savefig(panel._canvas.figure) for _ in range(3)]
    first, move = _drag(panel, name, 20)
    whole = np.median(saves + [_savefig(panel._canvas.figure) for _ in range(3)])
    panel.close()
    return [first, move, whole, move / whole]


def moves() -> None:
    rows, cases = [], fits()
    for label, (fit, names) in cases.items():
        for name in names:
            rounds = np.array([_round(fit, name) for _ in range(3)])  # the machine's speed drifts within seconds
            first, (move, whole, ratio) = rounds[0, 0], np.median(rounds[:, 1:], axis=0)
            target = 0.33 if name.endswith("lam") or name.startswith("n_") else 0.2
            times = 1000 * np.array([first, move, whole])
            rows.append([label, f"`{name}`", *times, ratio, target, met(ratio <= target)])
    header = ["Panel", "Control", "First move, ms", "Median move", "savefig", "Ratio", "At most", "Met"]
    table("From the event to the PNG", header, rows)
    opened = [fit for fit, _ in cases.values()]
    panel = opened[0].explore()
    _drag(panel, "lam", 20)
    rows = [["At the start", *_state()]]
    _drag(panel, "lam", 500)
    rows.append(["After 500 moves", *_state()])
    for total in (50, 100):
        for k in range(50):
            opened[k % len(opened)].explore().close()
        rows.append([f"After {total} panels, opened and closed", *_state()])
    table("Leaks", ["", "Resident MB", "Widgets", "Figures"], rows)
