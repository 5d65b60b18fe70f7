"""A million rows from a file, as a ratio to pandas.read_csv of the same file: `python -m benchmarks.tables`."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import fdaxr

ROWS = 1_000_000


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, object], Callable[[Path], object]]]:
    """Each with its table, the options with which pandas writes and reads it, and our call."""
    rng = np.random.default_rng(0)
    y, row = rng.normal(size=ROWS).round(4), np.arange(ROWS)
    long = partial(fdaxr.from_long, curve="id", dim="t")
    plain = pd.DataFrame({"id": [f"s{k}" for k in row // 100], "t": row % 100, "y": y})
    yield "long, 10,000 curves", plain, {}, long
    yield "long, shuffled", plain.sample(frac=1, random_state=0), {}, long
    yield "long, semicolons and decimal commas", plain, {"sep": ";", "decimal": ","}, long
    covariates = {"age": row // 100 % 60, "site": np.where(row // 100 % 2, "north", "south")}
    yield "long, own times and two covariates", plain.assign(t=plain.t + y.round(2) / 9, **covariates), {}, long
    moments = pd.date_range("2020-01-01", periods=ROWS, freq="5min")
    for name, spelling in [("ISO", "%Y-%m-%d %H:%M:%S"), ("day first", "%d/%m/%Y %H:%M")]:
        dated = pd.DataFrame({"id": row // 10_000, "t": moments.strftime(spelling), "y": y})
        yield f"long, all times distinct, {name}", dated, {}, long
        yield "the same, beside `parse_dates`", dated, {"parse_dates": ["t"], "date_format": spelling}, long
    wide = pd.DataFrame(rng.normal(size=(ROWS, 8)).round(4), columns=range(8))
    yield "wide, 8 points", wide, {}, partial(fdaxr.from_wide, dim="t")
    yield "wide, with ids", wide.assign(id=[f"s{k}" for k in row]), {}, partial(fdaxr.from_wide, dim="t", curve="id")
    upright = wide.add_prefix("probe ").assign(t=row / 100)
    yield "8 curves as columns", upright, {}, partial(fdaxr.from_wide, dim="t", curves="columns")


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def ratio(peer: Callable[[], object], ours: Callable[[], object], threads: int) -> float:
    """pandas has shared a file among threads since its version 3.1."""
    shared = hasattr(pd.options.mode, "max_threads")
    with threadpool_limits(threads), pd.option_context("mode.max_threads", threads) if shared else nullcontext():
        theirs, own = np.min([[seconds(peer), seconds(ours)] for _ in range(5)], axis=0)
    return own / theirs


def main() -> None:
    print("| File | One thread | Two |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, table, options, read in cases():
            table.to_csv(path, index=False, **{key: options[key] for key in {"sep", "decimal"} & set(options)})
            calls = partial(pd.read_csv, path, **options), partial(read, path)
            print(f"| {name} | {ratio(*calls, 1):.1f} | {ratio(*calls, 2):.1f} |", flush=True)


if __name__ == "__main__":
    main()
