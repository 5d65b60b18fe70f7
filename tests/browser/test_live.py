"""Every panel in a real JupyterLab, under a real mouse. Set FDAXR_SHOTS to a folder to keep the screenshots."""

import ast
from pathlib import Path

import pytest
from lab import expect, open_lab

pytestmark = pytest.mark.browser

SETUP = f"""import sys, warnings
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import numpy as np
import fdaxr, fits
warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
weather, small = fdaxr.datasets.canadian_weather(), fits.data(gaps=0.05)
cube, level, gait = fits.volume(small), small.y.mean("t"), fdaxr.datasets.gait()
counts = (3 * np.exp((small.y - small.y.mean()) / small.y.std())).round()

def same(a, b):
    a, b = (own.predict() if isinstance(own, fdaxr.RegisterFit) else own.fitted for own in (a, b))
    return np.allclose(*(own.to_dataarray() if hasattr(own, "data_vars") else own for own in (a, b)), equal_nan=True)"""

CASES = {
    "smooth": 'weather.temperature.fda.smooth("day")',
    "counts": 'counts.fda.smooth("t", family="negbin")',
    "fpca": 'small.y.fda.fpca("t", method="spline")',
    "local": 'small.y.fda.fpca("t", method="local")',
    "flr": 'small.y.fda.flr(small.x, "t")',
    "pffr": 'small.y.fda.pffr("ff(x) + group + age", small, "t")',
    "pfr": 'level.fda.pfr("lf(x) + s(age)", small)',
    "varying": 'small.y.fda.varying_smoother("age", "t")',
    "components": 'small.y.fda.varying_smoother("age", "t", method="2s-penfpc")',
    "register": 'gait.knee.fda.register("phase")',
    "joint": 'gait.fda.fpca("phase")',
    "volume": 'cube.fda.varying_smoother("age", ("u", "v"))',
}
CELLS = [SETUP, *(f"fit = {fit}\npanel = fit.explore()\npanel" for fit in CASES.values())]
CELLS.append('panel = weather.temperature.fda.explore("day")\npanel')
# The keywords that a control may add to the call, where they are not its key.
OPTIONS = {
    "basis_kind": "basis",
    "bandwidth_mean": "bandwidth",
    "n_components_x": "n_components",
    "n_components_y": "n_components",
    "lam_2": "lam",
    "basis_2": "basis",
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with open_lab(tmp_path_factory.mktemp("lab"), CELLS) as lab:
        lab.run(0)
        yield lab
        assert lab.refused == [], "something was fetched from the network"


def opened(lab, name):
    return lab.pointed_panel(1 + list(CASES).index(name))


def value(lab, expression):
    return ast.literal_eval(lab.ask(expression))


def state(lab):
    """The keywords of the call, and the controls that say that they are set by hand."""
    keywords = {keyword.arg for keyword in ast.parse(value(lab, "panel.code")).body[0].value.keywords}
    fixed = "[key[5:] for key, own in panel.controls.items() if key.startswith('auto_') and not own.disabled]"
    return keywords, set(value(lab, fixed))


def acts(lab, control, key):
    """What a person can do to a control. The sliders go towards their longer side."""
    kind = value(lab, f"type(panel.controls[{key!r}]).__name__")
    if kind == "Dropdown":
        menu = control.locator("select")
        at, count = menu.evaluate("menu => [menu.selectedIndex, menu.length]")
        yield lambda: menu.select_option(index=(at + 1) % count)
        yield lambda: menu.select_option(index=at)
    elif kind == "Checkbox":
        yield from [control.locator("input").click] * 2
    elif kind.endswith("Slider"):
        handle, first = control.locator(".noUi-handle"), control.locator(".widget-readout").inner_text()
        low, at, high = (float(handle.get_attribute(f"aria-value{end}")) for end in ("min", "now", "max"))
        reach = (0.4 if high - low > 2 else 0.9) * (1 if at < (low + high) / 2 else -1)
        yield lambda: lab.drag(control, 0.15 if "bandwidth" in key else reach)  # a narrow one is refused
        if kind != "SelectionSlider":  # its label cannot be typed into
            yield lambda: lab.type(control, first)


@pytest.mark.parametrize("name", CASES)
def test_every_control_dragged_and_typed_fixes_only_its_own_option(lab, name):
    panel = opened(lab, name)
    assert lab.ask("panel.fit is fit") == "True", "showing the panel has changed its fit"
    panel.get_by_text("More options").click()
    done = []
    for key in sorted(value(lab, "list(panel.controls)"), key=lambda key: key == "method"):
        control = lab.control(panel, key)
        if key.startswith("auto") or not control.is_visible() or value(lab, f"panel.controls[{key!r}].disabled"):
            continue
        keywords, fixed = state(lab)
        for act in acts(lab, control, key):
            lab.ask(f"globals().update(before=panel.controls[{key!r}].value)")
            act()
            lab.wait_until(f"panel.controls[{key!r}].value != before or panel.error")
            lab.page.wait_for_timeout(150)  # for an echo
            lab.settle(panel)
            assert lab.ask("panel.error") == "None", key
            assert lab.ask("same(eval(panel.code), panel.fit)") == "True", key
            now, by_hand = state(lab)
            option = OPTIONS.get(key, key)
            # A λ or a basis means what it does only under the penalty that it was chosen with.
            assert now - keywords <= {option, "penalty", "predictor_penalty"}, key
            assert by_hand - fixed <= {key, option}, key
            done.append(key)
        for own in state(lab)[1] - fixed:
            lab.control(panel, f"auto_{own}").click()
            lab.wait_until(f"panel.controls['auto_{own}'].disabled")
    assert len(set(done)) >= {"pfr": 4, "joint": 3}.get(name, 5)
    assert lab.ask("same(fit, panel.fit)") == "True", lab.ask("panel.code")


def test_the_pointer_reads_picks_and_zooms(lab):
    panel, mouse = opened(lab, "smooth"), lab.page.mouse
    cold = lab.spot(panel, 0, 200, "float(weather.temperature.sel(station='Resolute', day=200))")
    mouse.move(*cold, steps=5)
    expect(panel.locator(".fdaxr-tip")).to_contain_text("Resolute")
    expect(panel.locator(".fdaxr-tip")).to_contain_text("°C")
    mouse.click(*cold)
    lab.wait_until("panel.controls['curve'].label == 'Resolute'")
    assert lab.ask("panel.fit is fit") == "True"

    limits = "np.round(panel._canvas.plots[0].ax.get_xlim()).tolist()"
    start, end = lab.spot(panel, 0, 100, 10), lab.spot(panel, 0, 250, -20)
    mouse.move(*start)
    mouse.down()
    mouse.move(*end, steps=8)
    mouse.up()
    lab.wait_until(f"np.allclose({limits}, [100, 250], atol=1)")
    mouse.dblclick(*end)
    lab.wait_until(f"np.ptp({limits}) > 365")
    lab.page.wait_for_timeout(400)
    assert value(lab, "panel.controls['curve'].label") == "Resolute", "a double click is no click"

    mouse.click(*lab.spot(panel, 1, 4, 1))
    lab.wait_until("abs(np.log10(panel.fit.lam) - 4) < 0.1")
    lab.page.wait_for_timeout(300)
    lab.settle(panel)
    panel.get_by_role("button", name="Copy").click()
    expect(panel.get_by_role("button", name="Copied")).to_be_visible()
    assert lab.page.evaluate("navigator.clipboard.readText()") == value(lab, "panel.code")
    assert value(lab, "panel.code").startswith("weather.temperature.fda.smooth('day', lam=")


def test_a_click_names_a_curve_before_any_fit(lab, shots):
    panel = lab.pointed_panel(len(CELLS) - 1)
    lab.page.mouse.click(*lab.spot(panel, 0, 200, "float(weather.temperature.sel(station='Resolute', day=200))"))
    expect(panel).to_contain_text("In black, Resolute")
    lab.control(panel, "kind").locator("select").select_option(label="box")
    expect(panel).to_contain_text("kind='box'")
    lab.settle(panel)
    panel.screenshot(path=shots / "look.png")


def test_a_long_drag_ends_on_its_last_value_with_no_queue(lab):
    panel = opened(lab, "smooth")
    slider = lab.control(panel, "lam")
    # A kernel that is slower than the hand.
    slow = "lambda change: (seen.append(change.new), __import__('time').sleep(0.1))"
    lab.ask(f"globals().update(seen=[]) or panel.controls['lam'].observe({slow}, 'value')")
    lab.drag(slider, 0.5, steps=100, pause=5)
    at_release = value(lab, "len(seen)")  # this waits in the kernel's queue, so the total below shows that too
    lab.settle(panel)
    assert at_release + 2 >= value(lab, "len(seen)")
    assert 3 < at_release < 50
    shown = float(slider.locator(".widget-readout").inner_text())
    assert value(lab, "float(panel.fit.lam)") == pytest.approx(shown, rel=0.006)


@pytest.mark.parametrize(("theme", "width"), [("Dark", 700), ("Light", 1400)])
def test_the_picture_follows_the_width_and_the_theme(lab, shots, theme, width):
    panel = opened(lab, "smooth")
    margins = lab.page.viewport_size["width"] - round(panel.bounding_box()["width"])
    lab.page.set_viewport_size({"width": width + margins, "height": 1100})
    lab.theme(f"JupyterLab {theme}")
    lab.wait_until(f"abs(panel._canvas.screen.width - {width}) < 20")
    lab.wait_until(f"panel._canvas.screen.dark == {theme == 'Dark'}")
    lab.settle(panel)
    panel.screenshot(path=shots / f"smooth-{theme.lower()}-{width}.png")
    assert panel.evaluate("element => element.scrollWidth <= element.clientWidth"), "the panel scrolls sideways"
    assert lab.ask("panel.fit is fit") == "True"
