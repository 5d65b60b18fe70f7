"""The frame of every panel: it binds a view's controls and the pointer to `refit`, and shows what comes of it."""

from __future__ import annotations

import base64
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
from traitlets.utils.bunch import Bunch

from .._curves.checks import some
from .._methods.fit import Result
from .._methods.summary import literal_html
from . import controls
from .board import Board
from .canvas import Canvas, Screen
from .controls import Control
from .ghost import Ghost
from .hits import Hit, hit
from .output import Pause, Still
from .pointer import Pointer
from .view import FitT, View

_LIVE = 0.15  # seconds: a slider whose move takes longer acts on release
_CSS = Path(__file__).with_name("panel.css").read_text(encoding="utf-8")
_LINE = "line-height:1.4;margin:2px 0"


class Panel(widgets.VBox):
    """Controls that refit and redraw a model, as a fit's `explore` returns them."""

    def __init__(self, fit: FitT, view: View[FitT], opening: Mapping[str, object]) -> None:
        self._view: View[Any] = view
        self._fit: Result | None = fit
        self._busy, self._notices = False, list[str]()
        self._error: str | None = None
        self._ghost: Ghost | None = None
        self._still, self._pause = Still(), Pause()
        self._controls = view.controls | ({"pin": controls.switch("pin this fit to compare")} if view.PINS else {})
        self._board = Board(self._controls, (*view.COMMON, "pin"), view.fixed(fit))
        self._image = widgets.Image(format="png", layout={"width": "100%", "height": "auto", "margin": "2px 0"})
        self._status, self._message, self._code = widgets.HTML(), widgets.HTML(), widgets.HTML().add_class("fdaxr-code")
        self._pointer = Pointer()
        # Out of sight, so that a browser that lacks the pointer's front end shows no trace of it.
        self._hidden = widgets.Box([widgets.HTML(f"<style>{_CSS}</style>"), self._pointer], layout={"display": "none"})
        super().__init__([self._board.box, self._image, self._status, self._message, self._code, self._hidden])
        self.add_class("fdaxr-panel").add_class(f"fdaxr-live-{self._still.key}")
        self._canvas: Canvas | None = None
        try:
            self._open(opening)
        except BaseException:
            self.close()
            raise
        for key, control in self._controls.items():
            if isinstance(control, widgets.Button):
                control.on_click(lambda _, key=key: self._move(key))
            else:
                control.observe(partial(self._changed, key), "value")
        for key, button in self._board.resets.items():
            button.on_click(lambda _, key=key: self._act(key, partial(view.release, key=key)))
        self._pointer.on_msg(self._pointed)

    def _open(self, opening: Mapping[str, object]) -> None:
        view = self._view
        settable = [key for key, own in self._controls.items() if not isinstance(own, widgets.Button)]
        if unknown := [key for key in opening if key not in settable]:
            raise TypeError(f"explore has no control {some(unknown)}. Its controls are {some(settable, 30)}.")
        view.sync(self._fit, None)
        # A term or a method first, since it decides what the others mean.
        for key in sorted(opening, key=lambda key: key not in ("term", "method")):
            controls.assign(self._controls[key], key, opening[key])
            self._fit = self._refitted(self._fit, key)
            view.sync(self._fit, key)
        self._canvas = Canvas(len(view.panes(self._fit)), Screen())
        self._draw(self._fit)
        self._report(whole=True)

    @property
    def fit(self) -> Any:
        """The current fit: the last one that succeeded. It is of the kind that the panel was opened with, if any."""
        return self._fit

    @property
    def controls(self) -> dict[str, Control]:
        """The widgets, by the name of their option. Setting one's `value` moves it."""
        return self._controls | {f"auto_{key}": button for key, button in self._board.resets.items()}

    @property
    def code(self) -> str:
        """The call that reproduces `fit`, with the names that the data have."""
        return self._view.code(self._fit)

    @property
    def error(self) -> str | None:
        """Why the last move failed, or None."""
        return self._error

    def _changed(self, key: str, change: Bunch) -> None:
        if self._busy:  # the panel itself is setting a control
            return
        if controls.is_echo(change):
            with self._quietly():
                controls.restore(change["owner"], change["old"])
        else:
            self._move(key)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False

    def _refitted(self, fit: Result | None, key: str) -> Result | None:
        if key != "pin":
            return self._view.refit(fit, key)
        self._ghost = Ghost(self._view, fit) if self._controls["pin"].value else None
        return fit

    def _move(self, key: str) -> None:
        control, started = self._controls[key], time.perf_counter()
        self._act(key, partial(self._refitted, key=key), hasattr(control, "continuous_update"))
        if hasattr(control, "continuous_update") and self.comm is not None:
            control.continuous_update = time.perf_counter() - started < _LIVE

    def _act(self, key: str, change: Callable[[Result | None], Result | None], dragged: bool = False) -> None:
        """Only here does the fit change, and only a person's act or a program's leads here."""
        if self._busy or self._canvas is None:
            return
        if not getattr(self._controls.get(key), "continuous_update", dragged):
            self._status.value = literal_html("div", "Working…", _LINE)
        before = self._fit
        with self._quietly(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                fit = change(before)
                self._view.sync(fit, key)
                self._draw(fit, browsed=fit is before)
                self._fit, self._error = fit, None
            except Exception as error:  # a callback's traceback would go unseen
                known = isinstance(error, ValueError | TypeError)
                self._error = str(error) if known else f"The panel could not do that: {error or type(error).__name__}"
                self._view.sync(before, key)
        if self._fit is not before:
            self._notices = [str(warning.message) for warning in caught]
        self._report(whole=not dragged)

    def _draw(self, fit: Result | None, browsed: bool = True) -> None:
        assert self._canvas is not None
        panes = self._view.panes(fit)
        self._image.value = self._canvas.draw(self._ghost.under(panes, browsed) if self._ghost else panes)
        self._pause.then(self._settle)

    def _settle(self) -> None:
        """What is too slow for a drag."""
        if self._canvas is not None:
            self._report(whole=True)
            self._still.show(bytes(self._image.value), self._canvas.screen.width, self.code, update=True)

    def _report(self, whole: bool) -> None:
        """Unless it is to be `whole`, only with the findings that are at hand."""
        fit = self._fit
        self._board.show(self._view.fixed(fit))
        lines = [self._view.status(fit), *([f"Pinned, dashed: {self._ghost.status}"] if self._ghost else [])]
        self._status.value = "".join(literal_html("div", line, _LINE) for line in lines)
        serious, mild = self._view.findings(fit, whole)
        notices = dict.fromkeys([*(note for note in self._notices if note != " ".join(serious)), *serious])
        parts = [literal_html("div", self._error, f"{_LINE};color:#D55E00;font-weight:bold")] if self._error else []
        parts += [literal_html("div", f"⚠ {note}", _LINE) for note in notices]
        self._message.value = "".join(parts + [literal_html("div", note, f"{_LINE};opacity:0.75") for note in mild])
        look = "user-select:all;white-space:pre-wrap;word-break:normal;line-height:1.4;margin:4px 0"
        self._code.value = literal_html("pre", self.code, look)

    def _hit(self, event: Mapping[str, Any]) -> Hit | None:
        assert self._canvas is not None
        plot = self._canvas.at(event["x"], event["y"])
        return hit(plot.ax, plot.pane, self._canvas.display(event["x"], event["y"])) if plot and plot.pane else None

    def _pointed(self, _: object, event: Mapping[str, Any], __: object = None) -> None:
        if self._canvas is None:
            return
        if event["type"] not in ("hover", "click"):
            self._act("pointer", partial(self._looked, event=event), dragged=True)
            return
        found = self._hit(event)
        values = self._view.pick(self._fit, found) if found else {}
        if event["type"] == "hover":
            self._pointer.send({"text": found.text if found else "", "picks": bool(values)})
        elif values:
            with self._quietly():
                for key, value in values.items():
                    controls.restore(self._controls[key], value)
            key = next(iter(values))
            self._act(key, partial(self._refitted, key=key))

    def _looked(self, fit: Result | None, event: Mapping[str, Any]) -> Result | None:
        """A zoom, its end, or another screen."""
        assert self._canvas is not None
        canvas = self._canvas
        if event["type"] == "screen":
            width, scale = int(np.clip(event["width"], 320, 1600)), float(np.clip(event["scale"], 1, 3))
            if (screen := Screen(width, scale, bool(event["dark"]))) != canvas.screen:
                self._canvas = Canvas(len(canvas.plots), screen)
                canvas.close()
        elif event["type"] == "reset":
            for own in canvas.plots:
                own.unzoom()
        elif plot := canvas.at(event["x"], event["y"]):
            plot.zoom_to(canvas.display(event["x"], event["y"]), canvas.display(event["x1"], event["y1"]))
        return fit

    def _repr_mimebundle_(self, **kwargs: object) -> dict[str, object]:
        bundle = super()._repr_mimebundle_(**kwargs) or {}
        return {**bundle, "text/plain": repr(self), "image/png": base64.b64encode(self._image.value).decode()}

    def _ipython_display_(self) -> None:
        """Two outputs, since a notebook that knows widgets never falls back on the picture beside one."""
        from IPython import get_ipython
        from IPython.display import display

        bundle = self._repr_mimebundle_()
        display({kind: part for kind, part in bundle.items() if kind != "image/png"}, raw=True)
        if hasattr(get_ipython(), "kernel"):
            self._still.show(bytes(self._image.value), self._canvas.screen.width if self._canvas else 900, self.code)

    def __repr__(self) -> str:
        return f"<fdaxr panel: {self.code}>"

    def close(self) -> None:
        """Free the panel's widgets and its figure. `fit` and `code` stay available."""
        if self.comm is not None:
            self._pause.cancel()
            if self._canvas is not None:
                self._canvas.close()
            self._canvas = self._ghost = None
            for part in (*self._board.widgets(), *self._hidden.children, *self.children[1:]):
                for piece in (part, part.layout, getattr(part, "style", None)):
                    if piece is not None:
                        piece.close()
            self.layout.close()
        super().close()
