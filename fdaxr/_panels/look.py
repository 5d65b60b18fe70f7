"""The panel of curves that nothing has been fitted to."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._curves.curves import Curves
from .._methods.looking import CUTOFF, LEAST_CURVES
from .._plots import look as pictures
from .._plots.hues import Hue
from .._plots.marks import GREY, INK, Mark, Pane, Points, Rule, Scale
from . import controls
from .code import call, name_of
from .crowd import Crowd
from .hits import Hit
from .view import View


class LookView(View[None]):
    COMMON = ("kind", "hue", "curve")
    PINS = False

    def __init__(self, curves: Curves) -> None:
        super().__init__()
        self._look, self._crowd = pictures.Look(curves), Crowd(curves)
        self._name, layout = name_of(curves.observed, "da", own_name=True), curves.layout
        self.controls = {
            "kind": controls.menu("picture", list(pictures.KINDS)),
            "hue": self._crowd.menu(),
            "curve": controls.picker("curve", layout.size, layout.label),
        }
        self.controls["curve"].value = int(self._look.rows[0])
        controls.visible(self.controls["curve"], layout.size > 1)

    @cached_property
    def _ranking(self) -> pictures.Ranking:
        return self._look.ranking(pictures.boxed(self._look, self._crowd.hue(""))[0])

    @property
    def _hue(self) -> Hue:
        """A number cannot give boxes."""
        hue = self._crowd.hue(self.value("hue"))
        return self._crowd.hue("") if self.value("kind") == "box" and not hue.listed else hue

    def refit(self, fit: None, key: str) -> None:
        return None

    def fixed(self, fit: None) -> dict[str, bool]:
        return {}

    def release(self, fit: None, key: str) -> None:
        return None

    def sync(self, fit: None, key: str | None) -> None:
        return None

    def _picture(self, kind: str, hue: Hue) -> Pane:
        pane = pictures.KINDS[kind](self._look, hue)
        return replace(pane, marks=[replace(mark, still=True) for mark in pane.marks], legend="upper right")

    def _scores(self, row: int) -> Pane:
        own, title = self._ranking, self._look.curves.layout.title
        colors, shape = self._crowd.hue(self.value("hue")).colors(own.rows), np.nan_to_num(own.shape)
        size, here = 4.5 if len(own.rows) < 100 else 3, own.rows == row
        marks: list[Mark] = [
            Points(own.level, shape, size, color=colors, still=True, rows=own.rows, names=lambda k: title(own.rows[k])),
            Points(np.array([-1, 1]) * CUTOFF, np.full(2, CUTOFF), alpha=0, still=True),
            *(Rule(x=end, color=GREY, still=True) for end in (-CUTOFF, CUTOFF)),
            Rule(y=CUTOFF, color=GREY, still=True),
            Points(own.level[here], shape[here], 7, color=INK, cursor=True),
        ]
        return Pane("Outliers lie beyond the lines", Scale("score of the level"), Scale("score of the shape"), marks)

    def panes(self, fit: None) -> list[Pane]:
        look, row, kind = self._look, self.value("curve"), self.value("kind")
        main, chosen = self.cache.get("picture", self._picture, kind, self._hue), look.traces(np.array([row]), 1.4, INK)
        cursors = [replace(mark, cursor=True) for mark in chosen]
        if kind == "heatmap":
            places = np.flatnonzero(look.rows[pictures.sorted_rows(look, self._hue)] == row)
            cursors = [Rule(y=float(place), color="#E7298A", style="-", cursor=True) for place in places]
        panes = [replace(main, marks=[*main.marks, *cursors]), look.pane(look.curves.layout.title(row), chosen)]
        return [*panes, self._scores(row)] if len(look.rows) >= LEAST_CURVES else panes

    def _row_at(self, hit: Hit) -> int | None:
        if hit.role != "map":
            return hit.row
        order = pictures.sorted_rows(self._look, self._hue)
        return int(self._look.rows[order[np.clip(round(hit.y), 0, len(order) - 1)]])

    def pick(self, fit: None, hit: Hit) -> dict[str, object]:
        row = self._row_at(hit)
        return {} if row is None else {"curve": row}

    def status(self, fit: None) -> str:
        row, own, hue = self.value("curve"), self._ranking, self._crowd.hue(self.value("hue"))
        name = self._look.curves.layout.title(row) + (f" ({hue.text(row)})" if hue.name else "")
        found = np.flatnonzero(own.rows == row)
        if not len(found) or np.isnan(own.level[found[0]]):
            return f"In black, {name}."
        level, shape = own.level[found[0]], own.shape[found[0]]
        odd = ["high" if level > 0 else "low"] * int(abs(level) > CUTOFF) + ["of odd shape"] * int(shape > CUTOFF)
        verdict = f"an outlier: {' and '.join(odd)}" if odd else "no outlier"
        return f"In black, {name}. It has a depth of {own.depth[found[0]]:.2f}, and is {verdict}."

    def code(self, fit: None) -> str:
        kind = self.value("kind")
        options = {"hue": self.value("hue") if self._hue.name else None, "kind": None if kind == "lines" else kind}
        return call(self._name, "plot", {"dim": self._look.curves.dim}, options)
