import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from fits import FITS, data, volume
from helpers import padded
from numpy.testing import assert_allclose

import fdaxr

CHUNKINGS = [{"curve": 7}, {"t": 5, "s": 3}, {"curve": 1, "t": 9}]
LAZY = {name: FITS[name] for name in ("smooth", "separate lams", "adaptive", "pffr", "plain pffr", "2s-pen")}
LAZY |= {name: FITS[name] for name in ("likelihood", "flr")}
LAZY |= {
    "fpca": lambda d: d.y.fda.fpca("t"),
    "separate": lambda d: d.y.fda.varying_smoother(d.age, "t", method="separate"),
}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.filterwarnings("ignore:band cannot work chunk by chunk")
@pytest.mark.parametrize("chunks", CHUNKINGS, ids=str)
@pytest.mark.parametrize("name", LAZY)
def test_any_chunking_gives_the_result_in_memory(name, chunks):
    d = data(gaps=0 if name == "fpca" else 0.1)
    lazy = d.chunk(chunks)
    fit, expected = LAZY[name](lazy), LAZY[name](d)
    assert fit.fitted.chunks == fit.residuals.chunks == fit.predict().chunks == lazy.y.chunks
    assert_allclose(fit.fitted, expected.fitted, atol=1e-7)
    xr.testing.assert_allclose(fit.band(simultaneous=True).compute(), expected.band(simultaneous=True), atol=1e-6)
    assert "Convergence" in repr(fit)
    assert_allclose(pickle.loads(pickle.dumps(fit)).fitted, expected.fitted, atol=1e-7)


@pytest.mark.parametrize("chunks", [{"u": 2, "v": 3}, {"curve": 5}])
def test_a_cube_keeps_its_chunks(chunks):
    cube = volume(data(gaps=0.1))
    lazy = cube.chunk(chunks)
    for call in (lambda y: y.fda.smooth("age"), lambda y: y.fda.varying_smoother("age", ("u", "v"))):
        assert call(lazy).fitted.chunks == lazy.chunks
        assert_allclose(call(lazy).fitted, call(cube).fitted, atol=1e-8)


def test_ragged_curves_and_weights_in_chunks(tmp_path):
    y = padded(data(gaps=0.3).y)
    weights = y.copy(data=np.random.default_rng(0).uniform(1, 2, y.shape))
    fit = y.chunk(curve=5).fda.smooth("t", weights=weights.chunk(curve=7))
    fit.save(tmp_path / "fit.nc")
    for other in (fit, fdaxr.load(tmp_path / "fit.nc")):
        assert_allclose(other.fitted, y.fda.smooth("t", weights=weights).fitted)


@pytest.mark.parametrize(
    ("name", "most"), [("separate lams", 0.25), ("smooth", 1.25), ("fpca", 2.25), ("plain pffr", 2.25), ("pffr", 5.25)]
)
def test_passes_over_the_response(name, most):
    d, reads = data(), []
    chunked = d.y.chunk(curve=6).data
    counted = chunked.map_blocks(lambda block: reads.append(1) or block, meta=chunked._meta)
    LAZY[name](d.assign(y=d.y.copy(data=counted)))
    assert len(reads) / 4 <= most


@pytest.mark.parametrize("options", [{}, {"errors": "independent"}, {"cluster": "person"}])
def test_the_features_of_many_curves_stay_in_chunks(options, monkeypatch, tmp_path):
    monkeypatch.setattr("fdaxr._methods.pffr.reconstruction._HELD", 0)
    d = data(n=60, gaps=0.1)
    d["age"] = d.age.where(d.curve != 5)
    with pytest.warns(fdaxr.FdaxrWarning):
        lazy, plain = (
            y.fda.pffr("ff(x, basis=5) + age + group", {"x": x}, "t", **options)
            for y, x in ((d.y.chunk(curve=7), d.x[::-1].chunk(curve=11)), (d.y, d.x))
        )
    assert dask.is_dask_collection(lazy._model.design.inputs)
    lazy.save(tmp_path / "fit.nc")
    for call in (
        lambda fit: fit.band(simultaneous=True).to_dataarray(),
        lambda fit: fit.band(d.isel(curve=[0, 1]), observations=True).to_dataarray(),
        lambda fit: fit.predict(deriv={"age": 1}),
        lambda fit: fit.test("ff(x)").p_value,
        lambda fit: fit.bootstrap(20).effect("age").se,
        lambda fit: fit.pointwise_df(),
    ):
        assert_allclose(call(lazy), call(plain), atol=1e-6)
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").fitted, plain.fitted, atol=1e-6)
    assert len(lazy.check().plot()) == 4


def test_a_method_that_must_load_says_so_with_the_size():
    d = data().chunk(curve=7)
    for name in ("local", "tp-gls"):
        with pytest.warns(fdaxr.FdaxrWarning, match=r"into memory \(0.0031 MB\)"):
            assert_allclose(FITS[name](d).fitted, FITS[name](data()).fitted, atol=1e-7)


def test_an_infinity_in_a_late_chunk_is_refused():
    y = data().y
    y[-1, 3] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        y.chunk(curve=7).fda.smooth("t")
