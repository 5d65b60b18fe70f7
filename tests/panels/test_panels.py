"""The controls. The pointer has test_pointer.py, and a real browser tests/browser."""

import gc
import io
import tracemalloc
import warnings

import ipywidgets as widgets
import numpy as np
import pytest
from fits import FITS, KINDS, data, volume
from matplotlib import image, pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fdaxr

DATA = data(gaps=0.05)
CASES = {**FITS, "volume": lambda d: volume(d).fda.varying_smoother("age", ("u", "v"))}
VIEW_ONLY = ("curve", "deriv", "band", "subject", "score", "term", "slice", "location", "color", "covariate", "show")


def picture(panel):
    return bytes(next(child for child in panel.children if isinstance(child, widgets.Image)).value)


def move(control):
    if hasattr(control, "options"):
        control.index = (control.index + 1) % len(control.options)
    elif isinstance(control, widgets.Checkbox):
        control.value = not control.value
    elif isinstance(control, widgets.FloatLogSlider):
        if control.max - control.min < 4:  # a bandwidth
            control.value *= 1.3 if control.value < 10**control.max / 1.3 else 1 / 1.3
        else:
            control.value *= 1e-4 if control.value > 1.01 * 10**control.min else 1e4
    else:
        step = -1 if control.value > control.min else 1
        control.value += step * (3 * control.step if control.step < 1 else 1)


def reproduce(panel, name):
    y = volume(DATA) if name == "volume" else DATA.y
    return eval(panel.code, {"fdaxr": fdaxr, "da": y, "y": y, "x": DATA.x, "data": DATA, "predictor": DATA.age})


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
@pytest.mark.parametrize("name", [*KINDS, "local", "fpc-scores", "volume"])
def test_every_control_moves_the_fit_or_the_picture(name):
    fit = CASES[name](DATA)
    panel = fit.explore()
    assert panel.fit is fit
    assert image.imread(io.BytesIO(picture(panel))).shape[1] == 1800
    moved = set()
    # Controls that hide or reveal others go last.
    for key in sorted(
        panel.controls, key=lambda key: key in ("deriv", "method", "adaptive", "term", "n_components", "basis_kind")
    ):
        control, before, old = panel.controls[key], picture(panel), panel.fit
        if isinstance(control, widgets.Button) or control.layout.display == "none" or control.disabled:
            continue
        if key == "band":  # with equal noise the next kind would be the same
            control.value = "conditional"
        else:
            move(control)
        assert panel.error is None, key
        assert picture(panel) != before, key
        assert (panel.fit is old) == (key in ("predictor", "pin") or key.split("_")[0] in VIEW_ONLY), key
        assert_allclose(reproduce(panel, name).fitted, panel.fit.fitted, atol=1e-7, err_msg=key)
        moved.add(key)
    assert len(moved) >= 3
    panel.close()


@pytest.mark.parametrize("name", KINDS)
def test_the_button_returns_to_the_automatic_choice(name):
    panel = FITS[name](DATA).explore()
    first = panel.fit
    move(panel.controls["n_components_y" if name == "flr" else "lam"])
    assert not np.allclose(panel.fit.fitted, first.fitted)
    panel.controls["auto"].click()
    assert_allclose(panel.fit.fitted, first.fitted)
    panel.close()


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
@pytest.mark.parametrize("name", [*KINDS, "local"])
def test_a_control_fixes_its_own_option_and_its_button_frees_it(name):
    panel = FITS[name](DATA).explore()
    first, code, own = panel.fit, panel.code, panel.controls
    buttons = {key[5:]: button for key, button in own.items() if key.startswith("auto_")}
    keys = [key for key in buttons if own[key].layout.display != "none" and buttons[key].description == "auto"]
    assert len(keys) >= 2
    for key in keys:
        move(own[key])
        assert [other for other in keys if buttons[other].description == "reset"] == [key]
        buttons[key].click()
        assert (panel.error, panel.code, buttons[key].description) == (None, code, "auto")
        assert_allclose(panel.fit.fitted, first.fitted, atol=1e-6)
    panel.close()


def test_the_browser_snapping_a_slider_is_no_move():
    panel = FITS["smooth"](DATA).explore()
    first, slider = panel.fit, panel.controls["lam"]
    step = round(np.log10(slider.value) / slider.step)
    slider.set_state({"value": 10 ** (step * slider.step)})
    assert panel.fit is first
    slider.set_state({"value": 10 ** ((step + 3) * slider.step)})
    assert float(panel.fit.lam) == float(f"{slider.value:.3g}")
    assert panel.code.endswith(f"lam={float(panel.fit.lam)})")
    panel.close()


def test_it_opens_on_a_label_and_shows_labels():
    weather = fdaxr.datasets.canadian_weather().isel(day=slice(None, None, 10))
    with warnings.catch_warnings(action="ignore"):
        smooth = weather.temperature.fda.smooth("day")
        varying = weather.temperature.fda.varying_smoother("latitude", "day")
    assert smooth.explore(curve="Resolute")._canvas.plots[0].pane.title == "Resolute"
    assert float(smooth.explore(lam=30).fit.lam) == 30
    for location in ("181", 183.0, 18):
        slider = varying.explore(location=location).controls["location"]
        assert (slider.value, slider.label) == (18, "181")
    with pytest.raises(ValueError, match="curve='Oslo' is not one of 'St"):
        smooth.explore(curve="Oslo")
    with pytest.raises(TypeError, match="no control 'term'"):
        smooth.explore(term="x")


def test_a_pinned_fit_stays_while_the_other_is_tuned():
    panel = FITS["smooth"](DATA).explore()

    def dashed():
        return [mark.y for mark in panel._canvas.plots[0].pane.marks if getattr(mark, "style", "") == "--"]

    panel.controls["pin"].value = True
    (before,) = dashed()
    panel.controls["lam"].value = 1e3
    assert_allclose(dashed(), [before])
    panel.controls["curve"].value = 3
    assert_allclose(np.ravel(dashed())[[0, -1]], FITS["smooth"](DATA).fitted.isel(curve=3, t=[0, -1]))
    panel.controls["pin"].value = False
    assert dashed() == []
    panel.close()


def test_a_voxel_outside_the_mask_says_so():
    cube = volume(DATA)
    panel = cube.where((cube.u > 0) | (cube.v > 0)).fda.varying_smoother("age", ("u", "v")).explore()
    panel.controls["location"].value = panel.controls["location_2"].value = 0
    assert "too few values here" in panel._canvas.plots[0].pane.title
    panel.close()


def test_a_map_in_true_proportion_keeps_its_title():
    panel = CASES["volume"](DATA).explore()
    panel.controls["location"].value = 0
    pixels, box = image.imread(io.BytesIO(picture(panel))), panel._canvas.plots[1].ax.bbox
    top = len(pixels) - int(box.y1)
    assert top > 60
    assert pixels[top - 40 : top - 4, int(box.x0) + 20 : int(box.x1) - 20, :3].min() < 0.5


def test_every_choice_of_the_menus_works():
    for name, keys in (("smooth", ["basis_kind", "band", "deriv"]), ("spline", ["method"]), ("2s-pen", ["method"])):
        panel = FITS[name](DATA).explore()
        for key in keys:
            for option in panel.controls[key].options:
                panel.controls[key].value = option
                assert panel.error is None
        panel.close()
    panel = DATA.y.fda.pffr(
        "te(age, w, basis=4) + c(group) + c(s(w)) + w", DATA.assign(w=DATA.age**2 + DATA.curve % 3), "t", lam="reml"
    ).explore()
    for term in panel.fit.terms:
        panel.controls["term"].value = term
        move(panel.controls["lam_3"])
        assert panel.error is None
    panel.close()


def test_a_move_refits_once_and_keeps_the_main_axes(monkeypatch):
    panel, calls, refit = FITS["smooth"](DATA).explore(), [], fdaxr.SmoothFit.refit
    monkeypatch.setattr(
        fdaxr.SmoothFit, "refit", lambda self, **changes: calls.append(changes) or refit(self, **changes)
    )
    main = panel._canvas.plots[0].ax
    limits = main.get_ylim()
    panel.controls["lam"].value = 0.05
    assert calls == [{"lam": 0.05, "adaptive": False}]
    assert float(panel.fit.lam) == 0.05
    assert (panel._canvas.plots[0].ax, main.get_ylim()) == (main, limits)
    panel.controls["penalty"].value = 4  # moves the bounds of λ far away
    assert (len(calls), panel.error) == (2, None)
    assert_allclose(panel.controls["lam"].value, panel.fit.lam)
    panel.close()


def test_an_error_is_shown_and_the_last_good_fit_kept():
    panel = FITS["local"](data()).explore()
    good, before = panel.fit, picture(panel)
    panel.controls["bandwidth"].value = 0.07
    assert "too few points" in panel.error
    assert any(
        "too few points" in getattr(child, "value", "") for child in panel.children if isinstance(child, widgets.HTML)
    )
    assert (panel.fit, picture(panel)) == (good, before)
    assert_allclose(panel.controls["bandwidth"].value, good.bandwidth[1])
    panel.controls["bandwidth"].value = 0.5
    assert panel.error is None
    panel.close()


def test_a_slow_slider_acts_on_release(monkeypatch):
    panel = FITS["smooth"](DATA).explore()
    for limit, live in ((0, False), (1e9, True)):
        monkeypatch.setattr("fdaxr._panels.frame._LIVE", limit)
        move(panel.controls["lam"])
        assert panel.controls["lam"].continuous_update is live
    panel.close()


def test_the_output_holds_a_static_picture_and_core_widgets_only():
    panel = FITS["smooth"](DATA).explore()
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} <= set(panel._repr_mimebundle_())
    assert all(type(part).__module__.startswith("ipywidgets") for part in (*panel.children, *panel.controls.values()))
    assert not pyplot.get_fignums()
    panel.close()


def census():
    gc.collect()
    return len(widgets.widget._instances), sum(isinstance(thing, Figure) for thing in gc.get_objects())


def test_closing_frees_widgets_and_figures():
    fits = [FITS[name](DATA) for name in KINDS]
    before = census()
    for fit in fits:
        fit.explore().close()
    assert census() == before


def test_moves_leave_memory_flat():
    panel = FITS["smooth"](DATA).explore()
    tracemalloc.start()
    sizes = []
    for _ in range(3):
        for lam in np.geomspace(1e-3, 1e-1, 10):
            panel.controls["lam"].value = lam
        sizes.append((census(), tracemalloc.get_traced_memory()[0]))
    tracemalloc.stop()
    assert sizes[2][0] == sizes[1][0]
    assert sizes[2][1] - sizes[1][1] < 50_000
    panel.close()


@pytest.mark.parametrize(("name", "key"), [("smooth", "deriv"), ("pffr", "term"), ("flr", "n_components_x")])
def test_going_back_shows_the_same_picture_without_new_axes(name, key):
    panel = FITS[name](DATA).explore()
    control, seen = panel.controls[key], []
    first = control.value
    move(control)
    for value in 2 * [first, control.value]:
        control.value = value
        seen.append((picture(panel), [plot.ax for plot in panel._canvas.plots], panel.code))
        assert set(seen[-1][1]) <= set(panel._canvas.figure.axes)
        assert len(panel._canvas.figure.axes) <= 2 * len(seen[-1][1])
    assert seen[0][0] != seen[1][0]
    assert seen[:2] == seen[2:]
    panel.close()
