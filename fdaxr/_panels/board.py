"""The controls in their places: the common ones first, the rest folded away, each option with its own way back."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import ipywidgets as widgets

from .controls import Control, is_visible, visible

_GRID = {"grid_template_columns": "repeat(auto-fill, minmax(min(335px, 100%), 1fr))", "overflow": "hidden"}


class Board:
    def __init__(self, controls: Mapping[str, Control], common: tuple[str, ...], options: Collection[str]) -> None:
        self._controls = controls
        self.resets = {
            key: widgets.Button(layout={"flex": "0 0 40px", "width": "40px"}).add_class("fdaxr-auto") for key in options
        }
        self._rows = {
            key: widgets.HBox([control, *([self.resets[key]] if key in options else [])]).add_class("fdaxr-row")
            for key, control in controls.items()
        }
        first = [
            row
            for start in common
            for key, row in self._rows.items()
            if key == start or (start.endswith("_") and key.startswith(start))
        ]
        self._grids = [
            widgets.GridBox(rows, layout=_GRID)
            for rows in (first, [row for row in self._rows.values() if row not in first])
        ]
        self._more = widgets.Accordion(self._grids[1:], titles=["More options"])
        visible(self._more, len(first) < len(controls))
        self.box = widgets.Box([self._grids[0], self._more], layout={"flex_flow": "column", "overflow": "hidden"})

    def show(self, fixed: Mapping[str, bool]) -> None:
        for key, row in self._rows.items():
            # A control that has been seen keeps its place, so that none jumps from under the pointer.
            if is_visible(self._controls[key]):
                row.add_class("fdaxr-seen")
            visible(row, "fdaxr-seen" in row._dom_classes)  # noqa: SLF001
        for key, button in self.resets.items():
            with button.hold_sync():
                button.description, button.disabled = "reset" if fixed[key] else "auto", not fixed[key]
                button.tooltip = "Set by hand. Make it automatic again" if fixed[key] else "Chosen from the data"
            visible(button, is_visible(self._controls[key]))

    def widgets(self) -> Iterator[Control]:
        yield from (
            *self._controls.values(),
            *self.resets.values(),
            *self._rows.values(),
            *self._grids,
            self._more,
            self.box,
        )
