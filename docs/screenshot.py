"""Makes docs/panel.png in JupyterLab and Chromium. Run: PYTHONPATH=tests python docs/screenshot.py"""

import io
import tempfile
from pathlib import Path

from lab import open_lab
from PIL import Image

CELL = """import fdaxr

fdaxr.datasets.canadian_weather().temperature.fda.smooth("day", errors="ar1").explore()"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, open_lab(Path(folder), [CELL], scale=1.5) as lab:
        lab.command("application:toggle-left-area")
        panel = lab.panel(0)
        width = panel.locator("img.widget-image").bounding_box()["width"]
        shot = lab.page.screenshot(clip={**panel.bounding_box(), "width": width + 8})
    # A palette makes the file a third of the size.
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(256).save(Path(__file__).with_name("panel.png"), optimize=True)


if __name__ == "__main__":
    main()
