"""What the pointer's events do, and the picture that it points at."""

import io

import numpy as np
import pytest
from fits import FITS, data, volume
from matplotlib import image
from numpy.testing import assert_allclose, assert_array_equal

from fdaxr._panels.png import Picture

DATA = data()


def place(panel, pane, x, y):
    canvas = panel._canvas
    across, up = canvas.plots[pane].ax.transData.transform((x, y)) / canvas.figure.bbox.size
    return {"x": across, "y": 1 - up}


def send(panel, kind, **event):
    panel._pointer._handle_custom_msg({"type": kind, **event}, [])
    assert panel.error is None


def test_hovering_reads_a_curve_and_a_click_picks_it(monkeypatch):
    y = DATA.y.transpose("curve", "t").assign_attrs(units="mV")
    panel, answers = y.fda.smooth("t").explore(), []
    monkeypatch.setattr(panel._pointer, "send", answers.append)
    row, column = np.unravel_index(np.argmax(y.values), y.shape)
    top = place(panel, 0, y.t.values[column], y.values[row, column])
    send(panel, "hover", **top)
    assert answers[0]["picks"]
    assert answers[0]["text"].splitlines()[-1] == f"y: {y.values[row, column]:.5g} mV"
    send(panel, "hover", x=0.001, y=0.999)
    assert answers[1] == {"text": "", "picks": False}
    assert row != 0
    send(panel, "click", **top)
    assert panel.controls["curve"].value == row


def test_a_click_picks_a_subject_by_its_scores():
    fit = FITS["spline"](DATA)
    panel = fit.explore()
    send(panel, "click", **place(panel, 1, *fit.scores.isel(curve=7).values[:2]))
    assert (panel.controls["subject"].value, panel.fit) == (7, fit)


@pytest.mark.parametrize(
    ("make", "pane", "point", "picked"),
    [
        (FITS["flr"], 0, (0.5, 0.5), {"slice": 10}),
        (FITS["pffr"], 0, (1.5, 0.5), {"slice": 30}),
        (FITS["2s-pen"], 1, (0.4, 2.5), {"location": 3}),
        (lambda d: volume(d).fda.varying_smoother("age", ("u", "v")), 1, (0, 4), {"location": 0, "location_2": 3}),
    ],
)
def test_a_click_picks_a_slice_a_location_or_a_voxel(make, pane, point, picked):
    panel = make(DATA).explore()
    send(panel, "click", **place(panel, pane, *point))
    assert {key: panel.controls[key].value for key in picked} == picked


def test_a_zoom_lasts_through_moves_until_it_is_reset():
    panel = FITS["smooth"](DATA).explore()
    plot, end = panel._canvas.plots[0], place(panel, 0, 0.6, -0.5)
    whole = plot.ax.get_xlim()
    send(panel, "zoom", **place(panel, 0, 0.2, 0.5), x1=end["x"], y1=end["y"])
    panel.controls["lam"].value, panel.controls["curve"].value = 1.0, 2
    assert_allclose([plot.ax.get_xlim(), plot.ax.get_ylim()], [(0.2, 0.6), (-0.5, 0.5)])
    send(panel, "reset")
    assert_allclose(plot.ax.get_xlim(), whole)


def test_the_picture_has_the_screens_pixels_and_theme():
    panel = FITS["smooth"](DATA).explore()
    send(panel, "screen", width=500, scale=1.5, dark=True)
    pixels = image.imread(io.BytesIO(panel._image.value))
    assert pixels.shape[1] == 750
    assert np.median(pixels[..., :3]) < 0.1


def test_the_encoder_agrees_with_a_decoder_as_the_pixels_change():
    rng, picture = np.random.default_rng(0), Picture(75, 31)
    for _ in range(2):
        picture.pixels[:] = pixels = rng.integers(0, 256, (75, 31, 4), np.uint8)
        assert_array_equal(np.round(255 * image.imread(io.BytesIO(picture.png()))), pixels)
