"""Every panel in a real JupyterLab, under a real mouse. Set FDAXR_SHOTS to a folder to keep the screenshots."""

import os
from pathlib import Path

import pytest
from lab import open_lab

pytestmark = pytest.mark.browser

SETUP = """import fdaxr
weather, gait, growth = fdaxr.datasets.canadian_weather(), fdaxr.datasets.gait(), fdaxr.datasets.growth()"""

# The fit, the label of the slider, where on its track it goes, and what that changes in the fit.
CASES = {
    "smooth": ('weather.temperature.fda.smooth("day", errors="ar1")', "λ", 0.8, "lam.item()"),
    "fpca": ('growth.height.fda.fpca("age", n_components=4)', "components", 0.1, "n_components"),
    "flr": ('gait.knee.fda.flr(gait.hip, dim="phase", n_components=4)', "X components", 0.1, "x.n_components"),
    "pffr": ('gait.knee.fda.pffr("ff(hip)", gait, dim="phase")', "λ phase", 0.8, "lam.values.tolist()"),
    "varying_smoother": (
        'weather.temperature.fda.varying_smoother("latitude", dim="day")',
        "λ locations",
        0.8,
        "lam.item()",
    ),
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    cells = [SETUP, *(f"fit = {fit}\npanel = fit.explore()\npanel" for fit, *_ in CASES.values())]
    with open_lab(tmp_path_factory.mktemp("lab"), cells) as lab:
        lab.run(0)
        yield lab


@pytest.fixture
def shots(tmp_path):
    folder = Path(os.environ.get("FDAXR_SHOTS") or tmp_path)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@pytest.mark.parametrize(("name", "theme"), [*((name, "Light") for name in CASES), ("smooth", "Dark")])
def test_dragging_a_slider_refits_and_redraws(lab, shots, name, theme):
    _, label, to, member = CASES[name]
    lab.theme(f"JupyterLab {theme}")
    panel = lab.panel(1 + list(CASES).index(name))
    picture, value = lab.picture(panel), lab.ask(f"panel.fit.{member}")
    lab.page.screenshot(path=shots / f"{name}-{theme.lower()}-before.png")

    lab.drag(panel, label, to)

    lab.page.screenshot(path=shots / f"{name}-{theme.lower()}-after.png")
    changed = lab.picture(panel) != picture  # apart from the assert, which would print both pictures
    assert changed
    assert lab.ask(f"panel.fit.{member}") != value
    assert lab.ask("panel.error") == "None"
    assert "Error" not in panel.inner_text()
    assert f".fda.{name}(" in panel.inner_text()
    assert panel.evaluate("element => element.scrollWidth <= element.clientWidth"), "the panel scrolls sideways"


@pytest.mark.parametrize("name", CASES)
def test_showing_a_panel_leaves_its_fit_alone(lab, name):
    lab.panel(1 + list(CASES).index(name))
    assert lab.ask("panel.fit is fit") == "True", lab.ask("panel.code")


def test_the_button_returns_to_the_automatic_fit(lab):
    panel = lab.panel(1)
    lab.drag(panel, "λ", 0.8)

    panel.get_by_role("button", name="Automatic λ").click()
    lab.settle(panel)

    assert "lam=" not in lab.ask("panel.code")
    assert float(lab.ask("panel.fit.lam.item()")) == pytest.approx(float(lab.ask("fit.lam.item()")))
