"""The package's warnings and progress bars."""

from __future__ import annotations

import inspect
import os
import sys
import uuid
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_PATIENCE = 2.0  # seconds of work before a bar is shown
_SUBJECT = ContextVar("subject", default="")


class FdaxrWarning(UserWarning):
    """Something was left out, changed or could not be determined. The fit's summary repeats it."""


class ConvergenceWarning(FdaxrWarning):
    """An iteration stopped before it converged."""


def warn(message: str, category: type[FdaxrWarning] = FdaxrWarning) -> None:
    """Warn at the first line outside this package."""
    package, level, frame = os.path.dirname(__file__) + os.sep, 1, inspect.currentframe()
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(_SUBJECT.get() + message, category, stacklevel=level)


@contextmanager
def about(variable: Hashable) -> Iterator[None]:
    """Begin warnings and errors with the name of the variable that they concern."""
    token = _SUBJECT.set(f"{variable}: ")
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = (f"{variable}: {error}",)
        raise
    finally:
        _SUBJECT.reset(token)


class _Cell:
    """A line of a notebook's output that is replaced by each write, and left empty."""

    def __init__(self) -> None:
        self._id: str | None = None

    def write(self, text: str) -> None:
        from IPython.display import display

        shown = {"text/plain": text.strip()} if text.strip() else {}
        if shown or self._id:
            update, self._id = self._id is not None, self._id or uuid.uuid4().hex
            display(shown, raw=True, display_id=self._id, update=update)

    def flush(self) -> None:
        pass


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Show a bar once the work has taken a while. It leaves no trace in a log or in a saved notebook."""
    from tqdm import tqdm

    if _in_notebook():
        yield from tqdm(items, label, total, leave=False, delay=_PATIENCE, file=_Cell(), ascii=False)
    else:  # None hides the bar unless stderr is a terminal
        yield from tqdm(items, label, total, leave=False, delay=_PATIENCE, disable=None)
