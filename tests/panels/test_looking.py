"""Pictures of curves that nothing has been fitted to, and of aligned and joint ones."""

import numpy as np
import pandas as pd
import pytest
from fits import data
from helpers import padded, waves, with_gaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fdaxr

CURVES = waves(30, 20).assign_coords(site=("curve", list("ab$") * 10), age=("curve", np.arange(30.0)[::-1]))
STORED = {
    "dense": CURVES,
    "gappy dates": with_gaps(CURVES).assign_coords(t=pd.date_range("2020", periods=20)),
    "ragged": padded(with_gaps(CURVES, 0.7)),
}


def drawn(curves, **options):
    ax = curves.fda.plot("t", ax=Figure().subplots(), **options)
    ax.figure.canvas.draw()
    return ax


def lines(ax):
    own = [part for found in ax.collections if isinstance(found, LineCollection) for part in found.get_segments()]
    return own + [line.get_xydata() for line in ax.lines]


@pytest.mark.parametrize("kind", ["lines", "heatmap", "box"])
@pytest.mark.parametrize("name", STORED)
def test_every_picture_of_every_storage(name, kind):
    ax = drawn(STORED[name], kind=kind, hue="site")
    assert "30 curves" in ax.get_title()


def test_lines_are_the_curves_and_each_group_has_its_mean():
    found = [own[:, 1] for own in lines(drawn(CURVES, hue="site")) if len(own) == 20]
    for wanted in (*CURVES.values, *CURVES.groupby("site").mean().values):
        assert any(np.allclose(own, wanted) for own in found)


def test_the_heat_map_is_sorted_by_its_coordinate():
    ax = drawn(CURVES, kind="heatmap", hue="age")
    assert_allclose([*ax.images, *ax.collections][0].get_array().reshape(30, 20), CURVES.sortby("age"))


def test_a_sample_says_that_it_is_one():
    ax = drawn(waves(20_000, 10))
    assert len(lines(ax)) < 2000
    assert "of 20,000 curves" in ax.get_title()


def test_a_hue_that_is_none_names_those_that_are():
    with pytest.raises(ValueError, match="site"):
        drawn(CURVES, hue="sex")


def test_the_panel_gives_the_call_of_its_picture_and_the_verdict_on_a_curve():
    curves = waves(60, 20) + 12 * (np.arange(60) == 7)[:, None]
    panel = curves.fda.explore("t", curve=7, kind="box")
    assert panel.code.endswith(".fda.plot('t', kind='box')")
    assert "an outlier: high" in panel._view.status(None)
    panel.close()


@pytest.mark.parametrize("kind", ["components", "mean", "scree", "scores", "subjects"])
def test_joint_pictures(kind):
    axes = np.ravel(data(gaps=0.2).fda.fpca({"y": "t", "x": "s"}).plot(kind))
    assert all(ax.has_data() for ax in axes)


def test_the_aligned_picture_has_the_aligned_curves():
    fit = fdaxr.datasets.gait().knee.fda.register("phase")
    before, aligned, warps = fit.plot()
    for ax, wanted in ((aligned, fit.aligned), (warps, fit.warps), (before, fit.fitted)):
        assert any(np.allclose(np.interp(wanted.phase, *own.T), wanted[0], rtol=0.01, atol=0.02) for own in lines(ax))


def test_the_title_of_a_sample_fits_into_the_picture():
    panel = waves(500, 12).fda.explore("t")
    title = panel._canvas.plots[0].ax.title
    assert title.get_text().startswith("A sample of 400 of 500")
    assert title.get_window_extent().y1 <= panel._canvas.figure.bbox.y1
    panel.close()
