import dask
import pytest
from fits import FITS, data
from numpy.testing import assert_allclose

from benchmarks import cluster


# A killed worker leaves sockets for the garbage collector.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_worker_processes_give_the_same_result_when_one_is_killed(tmp_path):
    with dask.config.set(scheduler="synchronous"):
        cluster.write_store(tmp_path / "curves", 12, 50)
        expected = cluster.analyse(tmp_path)
    fit = FITS["plain pffr"](data())
    with cluster.local_client() as client:
        found = cluster.analyse_and_kill(client, tmp_path)
        shared = fit.bootstrap(6, client=client).effect("ff(x)")
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-7, atol=1e-10)
    assert_allclose(shared.se, fit.bootstrap(6).effect("ff(x)").se)
