"""Markdown tables, and a command line that runs named parts."""

from __future__ import annotations

import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

import fdaxr


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        return value if isinstance(value, str) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    print(f"\n### {title}\n\n" + "\n".join("| " + " | ".join(line) + " |" for line in lines), flush=True)


def timed(work: Callable[[], Any], budget: float = 1.5) -> tuple[float, Any]:
    """The median of at least three runs, after one to warm up, and the result."""
    result, seconds = work(), []
    while len(seconds) < 3 or sum(seconds) < budget:
        del result
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def met(holds: bool) -> str:
    return "yes" if holds else "**no**"


def beside(title: str, cases: Iterable[tuple[str, str, float | None, Callable[[], Any]]]) -> None:
    """Each case is the work, the peer, the least ratio of its time to ours if there is a target, and a function.

    That gives our (seconds, result), the peer's or None if it is missing, and the truth.
    """

    def row(work: str, peer: str, target: float | None, case: Callable[[], Any]) -> list[Any]:
        ours, theirs, truth = case()
        errors = ["" if part is None or truth is None else rmse(part[1], truth) for part in (ours, theirs)]
        if theirs is None:
            return [work, peer, 1000 * ours[0], "skipped", "", target or "", "", *errors]
        ratio = theirs[0] / ours[0]
        verdict = ["", ""] if target is None else [target, met(ratio >= target)]
        return [work, peer, 1000 * ours[0], 1000 * theirs[0], ratio, *verdict, *errors]

    header = ["Work", "Peer", "fdaxr, ms", "Peer, ms", "Ratio", "Target", "Met", "RMSE, fdaxr", "RMSE, peer"]
    table(title, header, [row(*case) for case in cases])


def runs(label: str, n: int, work: Callable[[int], Any]) -> np.ndarray:
    """The results for the seeds 0 to n − 1."""
    return np.array([work(seed) for seed in tqdm(range(n), desc=label, leave=False, disable=None)], float)


def rmse(estimate: Any, truth: Any) -> float:
    return float(np.sqrt(np.nanmean((np.asarray(estimate) - np.asarray(truth)) ** 2)))


def covered(band: Any, truth: Any) -> np.ndarray:
    return (band.lower.values <= np.asarray(truth)) & (np.asarray(truth) <= band.upper.values)


def main(parts: Mapping[str, Callable[[], None]]) -> None:
    chosen = sys.argv[1:] or list(parts)
    if set(chosen) - set(parts):
        sys.exit(f"Choose among: {' '.join(parts)}")
    warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
    warnings.simplefilter("always", fdaxr.ConvergenceWarning)
    for name in chosen:
        try:
            parts[name]()
        except OSError as error:  # a data set that cannot be downloaded
            print(f"\n{name} skipped: {error}")
