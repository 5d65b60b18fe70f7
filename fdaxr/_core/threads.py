"""Work on many blocks with as many threads as BLAS is allowed, so that one setting governs both."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .arrays import Array, slices

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_WORTH = 8  # items, below which starting threads costs more than it saves
_MOST = 8  # threads; beyond that they wait for the memory and for the interpreter's lock
_AHEAD = 32  # items whose results may be held at once


@lru_cache(maxsize=1)
def _blas(modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds. Only the import of more `modules` can bring another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def in_threads(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """The results in order, whatever the number of threads. Work that is in a thread already stays there."""
    if len(items) < _WORTH or threading.current_thread() is not threading.main_thread():
        yield from map(work, items)
        return
    blas, errors = _blas(len(sys.modules)), np.geterr()
    count = min(_MOST, min((library["num_threads"] or 1 for library in blas.info()), default=1))
    if count == 1:
        yield from map(work, items)
        return

    def guarded(item: T) -> R:
        with np.errstate(**errors):  # each thread has its own
            return work(item)

    with blas.limit(limits=1), ThreadPoolExecutor(count) as pool:
        for start in range(0, len(items), _AHEAD):
            yield from pool.map(guarded, items[start : start + _AHEAD])


def copied(source: Array) -> Array:
    """A copy in C order."""
    out = np.empty(source.shape, source.dtype)
    list(in_threads(lambda rows: np.copyto(out[rows], source[rows]), list(slices(len(source), source[:1].size))))
    return out
