import gc
import io
import tracemalloc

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
VIEW_ONLY = ("curve", "deriv", "band", "subject", "score", "term", "slice", "location")


def picture(panel):
    return bytes(next(child for child in panel.children if isinstance(child, widgets.Image)).value)


def move(control):
    if isinstance(control, widgets.Dropdown):
        control.index = (control.index + 1) % len(control.options)
    elif isinstance(control, widgets.Checkbox):
        control.value = not control.value
    elif isinstance(control, widgets.FloatLogSlider):
        if control.max - control.min < 4:  # a bandwidth
            control.value *= 1.3 if control.value < 10**control.max / 1.3 else 1 / 1.3
        else:
            control.value *= 1e-4 if control.value > 1.01 * 10**control.min else 1e4
    else:
        control.value += -1 if control.value > control.min else 1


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
        panel.controls, key=lambda key: key in ("method", "adaptive", "term", "n_components", "basis_kind")
    ):
        control, before, old = panel.controls[key], picture(panel), panel.fit
        if isinstance(control, widgets.Button) or control.layout.display == "none":
            continue
        if key == "band":  # with equal noise the next kind would be the same
            control.value = "conditional"
        else:
            move(control)
        assert panel.error is None, key
        assert picture(panel) != before, key
        assert (panel.fit is old) == (key.split("_")[0] in VIEW_ONLY), key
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


def test_a_move_refits_once_and_keeps_the_axes(monkeypatch):
    panel, calls, refit = FITS["smooth"](DATA).explore(), [], fdaxr.SmoothFit.refit
    monkeypatch.setattr(
        fdaxr.SmoothFit, "refit", lambda self, **changes: calls.append(changes) or refit(self, **changes)
    )
    axes = list(panel._canvas.figure.axes)
    limits = [ax.get_ylim() for ax in axes]
    panel.controls["lam"].value = 0.05
    assert calls == [{"lam": 0.05, "adaptive": False}]
    assert float(panel.fit.lam) == 0.05
    assert panel._canvas.figure.axes == axes
    assert [ax.get_ylim() for ax in axes] == limits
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
