"""Makes docs/panel.gif in JupyterLab and Chromium. Run: make animation"""

import io
import tempfile
from pathlib import Path

from lab import Lab, open_lab
from PIL import Image, ImageDraw

CELL = """import fdaxr

weather = fdaxr.datasets.canadian_weather()
panel = weather.temperature.fda.smooth("day", errors="ar1").explore()
panel"""
ARROW = [(0, 0), (0, 16), (4, 12), (11, 12)]

Place = tuple[float, float]


class Film:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.panel = lab, lab.pointed_panel(0)
        self.box, self.place = self.panel.bounding_box(), (0.0, 0.0)
        self.box["height"] += 24  # for the line about the pinned fit
        self.frames: list[tuple[Image.Image, int]] = []

    def shoot(self, milliseconds: int) -> None:
        self.lab.settle(self.panel)
        frame = Image.open(io.BytesIO(self.lab.page.screenshot(clip=self.box))).convert("RGB")
        x, y = self.place[0] - self.box["x"], self.place[1] - self.box["y"]
        ImageDraw.Draw(frame).polygon([(x + a, y + b) for a, b in ARROW], fill="black", outline="white")
        self.frames.append((frame, milliseconds))

    def move(self, place: Place, milliseconds: int = 700) -> None:
        self.place = place
        self.lab.page.mouse.move(*place)
        self.shoot(milliseconds)

    def click(self, place: Place) -> None:
        self.move(place, 1000)
        self.lab.page.mouse.click(*place)
        self.lab.page.wait_for_timeout(400)  # it might have been a double click
        self.shoot(900)

    def drag(self, start: Place, end: Place, steps: int) -> None:
        self.move(start)
        self.lab.page.mouse.down()
        for step in range(1, steps + 1):
            x, y = (a + (b - a) * step / steps for a, b in zip(start, end, strict=True))
            self.move((x, y), 140)
        self.lab.page.mouse.up()
        self.shoot(1400)

    def centre(self, key: str, part: str) -> Place:
        box = self.lab.control(self.panel, key).locator(part).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, open_lab(Path(folder), [CELL]) as lab:
        lab.command("application:toggle-left-area")
        lab.page.set_viewport_size({"width": 1100, "height": 1000})
        film = Film(lab)
        film.click(lab.spot(film.panel, 0, 200, "float(weather.temperature.sel(station='Resolute', day=200))"))
        film.click(film.centre("pin", "input"))
        x, y = film.centre("lam", ".noUi-handle")
        film.drag((x, y), (x + 56, y), 8)
        film.drag(lab.spot(film.panel, 0, 130, 10), lab.spot(film.panel, 0, 270, -12), 3)
    frames, durations = zip(*film.frames, strict=True)
    # One palette for all, so that only what changes is stored.
    palette = frames[-3].quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(Path(__file__).with_name("panel.gif"), save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
