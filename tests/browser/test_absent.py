"""A panel whose kernel, or whose front end, is not there."""

import subprocess
import sys

import pytest
from lab import expect, open_lab

pytestmark = pytest.mark.browser

CELLS = ['import fdaxr\npanel = fdaxr.datasets.growth().height.fda.smooth("age").explore()\npanel']


def test_a_notebook_keeps_its_last_picture_without_a_kernel_and_in_html(tmp_path, shots):
    with open_lab(tmp_path, CELLS) as lab:
        panel, page = lab.pointed_panel(0), lab.page
        lab.type(lab.control(panel, "lam"), "2.5")
        still = page.locator("img[alt*='lam=2.5']")
        still.wait_for(state="attached")
        expect(still).to_be_hidden()
        lab.command("docmanager:save")
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        page.reload()
        lab.wait_for_kernel()  # a new one, which knows nothing of the panel
        expect(still).to_be_visible()
        expect(page.get_by_text("model not found")).to_be_hidden()
        page.screenshot(path=shots / "reopened.png")

        export = [sys.executable, "-m", "nbconvert", "--to", "html", lab.notebook]
        subprocess.run(export, check=True, capture_output=True)
        assert lab.refused == []
        page = page.context.new_page()  # nbconvert's page asks for MathJax; the picture must do without
        page.goto(lab.notebook.with_suffix(".html").as_uri())
        expect(page.locator("img[alt*='lam=2.5']")).to_be_visible()
        page.screenshot(path=shots / "exported.png")


def test_without_the_pointers_front_end_the_picture_and_the_sliders_work(tmp_path, shots):
    with open_lab(tmp_path, CELLS, without=["anywidget"]) as lab:
        panel = lab.panel(0)
        picture = lab.picture(panel)
        lab.drag(lab.control(panel, "lam"), 0.3)
        lab.wait_until("'lam=' in panel.code")
        lab.settle(panel)
        lab.page.screenshot(path=shots / "fallback.png")
        changed = lab.picture(panel) != picture  # apart from the assert, which would print both pictures
        assert changed
        assert panel.locator(".fdaxr-copy").count() == 0, "the front end is there after all"
        assert "rror" not in panel.inner_text()
        assert lab.refused == []
