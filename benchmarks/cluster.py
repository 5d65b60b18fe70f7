"""A Zarr store larger than memory, on worker processes of this machine, with and without the death of one."""

from __future__ import annotations

import os
import signal
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fdaxr

from .report import met, table


def _chunk(seed: int, rows: int, points: int) -> np.ndarray:
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    scores, shapes = rng.normal(size=(rows, 3)), np.sin(np.outer([1, 2, 3], np.pi * t))
    return np.array([own @ shapes + rng.normal(0, 0.3, (rows, points)) for own in (scores, scores[:, ::-1])])


def write_store(path: Path, chunks: int, rows: int, points: int = 365) -> None:
    import dask
    import dask.array

    parts = [
        dask.array.from_delayed(dask.delayed(_chunk)(k, rows, points), (2, rows, points), float) for k in range(chunks)
    ]
    x, y = dask.array.concatenate(parts, axis=1)
    data = xr.Dataset({"x": (("curve", "t"), x), "y": (("curve", "t"), y)}, {"t": np.linspace(0, 1, points)})
    data.to_zarr(path, consolidated=False)


def analyse(folder: Path) -> dict[str, Any]:
    """Smooth the response and write it back, then regress it on the predictor."""
    data = xr.open_zarr(folder / "curves", consolidated=False)
    smooth = fdaxr.smooth(data.y, "t")
    smooth.fitted.to_zarr(folder / "smooth", mode="w", consolidated=False)
    written = xr.open_zarr(folder / "smooth", consolidated=False).y
    surface = fdaxr.pffr(data.y, "ff(x)", data, "t", lam="reml", errors="independent").effect("ff(x)")
    power = (written**2).mean("curve")
    return {"lam": smooth.lam.values, "power": power.values, "surface": surface.to_dataarray().values}


def analyse_and_kill(client: Any, folder: Path, work: Callable[[Path], Any] = analyse) -> Any:
    """The same, but one of our own workers is killed once it has run a few tasks."""

    def executed() -> int:
        return client.run(lambda dask_worker: dask_worker.state.executed_count, workers=[victim])[victim]

    victim, pid = next(iter(client.run(os.getpid).items()))
    before = executed()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work, folder)
        while executed() < before + 5 and not result.done():
            time.sleep(0.01)
        assert not result.done(), "the work ended before a worker could be killed"
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        return result.result()


def local_client(memory: str = "1GB") -> Any:
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, memory_limit=memory, host="127.0.0.1", dashboard_address=None)


def run() -> None:
    with tempfile.TemporaryDirectory() as name, local_client() as client:
        folder, seconds, results = Path(name), [], []
        write_store(folder / "curves", 103, 10_000)
        for work in (lambda: analyse(folder), lambda: analyse_and_kill(client, folder)):
            started = time.perf_counter()
            results.append(work())
            seconds.append(time.perf_counter() - started)
    change = max(np.abs(results[1][key] - part).max() / np.abs(part).max() for key, part in results[0].items())
    header = ["Store, GB", "Seconds", "With a worker killed", "Largest relative change"]
    table("Two workers of 1 GB", header, [[103 * 10_000 * 365 * 16 / 1e9, *seconds, change]])


def _on_store(fit: Callable[[xr.Dataset], Any], folder: Path) -> np.ndarray:
    return np.asarray(fit(xr.open_zarr(folder / "curves", consolidated=False)))


def _watched(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, the most MB that this process, which also holds the scheduler, has grown by, and the result."""
    import psutil

    process, started = psutil.Process(), time.perf_counter()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work)
        while not result.done():
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
    return time.perf_counter() - started, (peak - before) / 1e6, result.result()


def _gappy(curves: xr.DataArray) -> xr.DataArray:
    """Without 30% of the values. Their late digits pick them, so a chunk that is made again is the same."""
    return curves.where(curves * 1e6 % 1 > 0.3)


def _of_yes_or_no(data: xr.Dataset) -> fdaxr.PFFRFit:
    y = 1.0 * (data.y * 1e6 % 1 < 1 / (1 + np.exp(-data.y)))
    return fdaxr.pffr(y, "ff(x)", data, "t", family="binomial")


def client_memory() -> None:
    """A hundred chunks of curves of 20 points, and ten. The second run of the larger size loses a worker.

    The slower fits get fewer curves, to keep the run short.
    """
    cases = {
        "`smooth`": (10**7, lambda d: (d.y.fda.smooth("t").fitted ** 2).mean("curve")),
        "`fpca`": (10**7, lambda d: d.y.fda.fpca("t").eigenvalues),
        "`pffr`": (10**7, lambda d: d.y.fda.pffr("ff(x)", d, "t").effect("ff(x)").estimate),
        "`pfr`": (10**7, lambda d: d.y.isel(t=5, drop=True).fda.pfr("lf(x)", d).effect("lf(x)").estimate),
        "`flr`": (10**7, lambda d: d.y.fda.flr(d.x, "t").beta),
        "`fpca`, 30% missing": (10**6, lambda d: _gappy(d.y).fda.fpca("t").eigenvalues),
        "`pffr`, binomial": (10**6, lambda d: _of_yes_or_no(d).effect("ff(x)").estimate),
    }
    rows = []
    for label, (curves, fit) in cases.items():
        with tempfile.TemporaryDirectory() as name, local_client("2GB") as client:
            found, work = [], partial(_on_store, fit)
            for folder, chunks in ((Path(name) / "small", 10), (Path(name) / "large", 100)):
                write_store(folder / "curves", chunks, curves // 100, 20)
                found.append(_watched(partial(work, folder)))
            (_, small, _), (seconds, large, result) = found
            change = np.abs(analyse_and_kill(client, folder, work) - result).max() / np.abs(result).max()
        rows.append([label, curves, seconds, small, large, met(large - small < 200), change])
    header = ["Method", "Curves", "Seconds", "Client's MB, a tenth of them", "All", "Under 200 more"]
    table("The client, with two workers of 2 GB", [*header, "Change with a worker killed"], rows)
