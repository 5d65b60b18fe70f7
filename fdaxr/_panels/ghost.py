"""A pinned fit, drawn dashed under the present one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._methods.cache import Cache
from .._methods.fit import Result
from .._plots.marks import Lines, Mark, Pane, Points
from .view import View

_GHOST = "#E7298A"  # which no mark has


def _faded(pane: Pane) -> list[Mark]:
    marks = [mark for mark in pane.marks if isinstance(mark, Lines | Points) and mark.fitted]
    look: dict[str, Any] = {"color": _GHOST, "alpha": 0.9, "label": None, "rows": None, "names": lambda _: "pinned fit"}
    dashed: dict[str, Any] = look | {"style": "--", "width": 1.4}
    return [replace(own, **(dashed if isinstance(own, Lines) else look)) for own in marks]


class Ghost:
    def __init__(self, view: View[Any], fit: Result | None) -> None:
        self._view, self._fit, self._cache = view, fit, Cache()
        self._panes: list[tuple[Pane, list[Mark]]] = []
        self.status = ""

    def _look(self) -> None:
        """The pinned fit at the curve, term or location that the controls show."""
        view = self._view
        cache, view.cache = view.cache, self._cache
        try:
            self._panes, self.status = [(pane, _faded(pane)) for pane in view.panes(self._fit)], view.status(self._fit)
        finally:
            view.cache = cache

    def under(self, panes: Sequence[Pane], browsed: bool) -> list[Pane]:
        if browsed or not self._panes:
            self._look()
        return [
            replace(pane, marks=[*pane.marks, *marks]) if marks and (own.x, own.y) == (pane.x, pane.y) else pane
            for pane, (own, marks) in zip(panes, self._panes, strict=True)
        ]
