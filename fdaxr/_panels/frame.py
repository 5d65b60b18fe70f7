"""The frame of every panel: it binds a view's controls to `refit`, and shows the picture, figures and errors."""

from __future__ import annotations

import base64
import time
import warnings
from typing import Any, Protocol, TypeVar

import ipywidgets as widgets
from traitlets.utils.bunch import Bunch

from .._methods.fit import AnyFit, warnings_of
from .._methods.summary import literal_html
from .._plots.marks import Pane
from .canvas import WIDTH, Canvas
from .controls import Control, is_rounding

_LIVE = 0.15  # seconds: a slider whose move takes longer acts on release


FitT = TypeVar("FitT", bound=AnyFit)


class View(Protocol[FitT]):
    """What one kind of fit adds to the frame."""

    @property
    def controls(self) -> dict[str, Control]:
        """By the names that `Panel.controls` gives them, in the order in which they are shown."""

    def refit(self, fit: FitT, moved: Control) -> FitT:
        """The fit after a control has moved: the same one, if that only changes the picture."""

    def sync(self, fit: FitT, moved: Control | None) -> None:
        """Set the controls to the fit's values, and hide those that do not apply."""

    def holds(self, moved: Control) -> bool:
        """Whether the axes stay as they are for this control."""

    def panes(self, fit: FitT) -> list[Pane]: ...

    def status(self, fit: FitT) -> str: ...

    def code(self, fit: FitT) -> str: ...


class Panel(widgets.VBox):
    """Controls that refit and redraw a model, as a fit's `explore` returns them."""

    def __init__(self, fit: FitT, view: View[FitT]) -> None:
        self._view: View[Any] = view
        self._fit: AnyFit = fit
        self._busy = False
        self._error: str | None = None
        view.sync(self._fit, None)
        panes = view.panes(self._fit)
        self._canvas = Canvas(len(panes))
        layout = {"width": f"{WIDTH}px", "max_width": "100%", "height": "auto", "margin": "2px 0"}
        self._image = widgets.Image(value=self._canvas.draw(panes, False), format="png", layout=layout)
        self._status, self._message, self._code = widgets.HTML(), widgets.HTML(), widgets.HTML()
        grid = {"grid_template_columns": "repeat(auto-fill, minmax(300px, 1fr))", "max_width": f"{WIDTH - 4}px"}
        self._bar = widgets.GridBox(list(view.controls.values()), layout=grid)
        super().__init__([self._bar, self._image, self._status, self._message, self._code])
        self._report([])
        for control in view.controls.values():
            if isinstance(control, widgets.Button):
                control.on_click(self._move)
            else:
                control.observe(self._changed, "value")

    @property
    def fit(self) -> Any:
        """The current fit: the last one that succeeded. It is of the kind that the panel was opened with."""
        return self._fit

    @property
    def controls(self) -> dict[str, Control]:
        """The widgets, by the name of their option. Setting one's `value` moves it."""
        return dict(self._view.controls)

    @property
    def code(self) -> str:
        """The call that reproduces `fit`. It names the data as the method's signature does."""
        return self._view.code(self._fit)

    @property
    def error(self) -> str | None:
        """Why the last move failed, or None."""
        return self._error

    def _changed(self, change: Bunch) -> None:
        if not is_rounding(change):
            self._move(change["owner"])

    def _move(self, control: Control) -> None:
        if self._busy:  # the panel itself is setting a control
            return
        self._busy, started = True, time.perf_counter()
        if not getattr(control, "continuous_update", False):
            self._status.value = literal_html("em", "Working…")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                fit = self._view.refit(self._fit, control)
                self._view.sync(fit, control)
                self._image.value = self._canvas.draw(self._view.panes(fit), self._view.holds(control))
                self._fit, self._error = fit, None
            except Exception as error:  # a callback's traceback would go unseen
                self._error = f"{type(error).__name__}: {error}"
                self._view.sync(self._fit, control)
            finally:
                self._busy = False
        if hasattr(control, "continuous_update"):
            control.continuous_update = time.perf_counter() - started < _LIVE
        self._report([str(warning.message) for warning in caught])

    def _report(self, notices: list[str]) -> None:
        self._status.value = literal_html("span", self._view.status(self._fit))
        found = [finding.message for finding in warnings_of(self._fit)]
        notices = [*(note for note in notices if note != " ".join(found)), *found]
        problem = (
            literal_html("div", self._error, "color:#D55E00;font-weight:bold;line-height:1.4") if self._error else ""
        )
        self._message.value = problem + "".join(
            literal_html("div", note, "line-height:1.4") for note in dict.fromkeys(notices)
        )
        self._code.value = literal_html(
            "pre", self.code, "user-select:all;white-space:pre-wrap;word-break:normal;line-height:1.4;margin:0"
        )

    def _repr_mimebundle_(self, **kwargs: object) -> dict[str, object]:
        # Without a kernel, as in a saved or exported notebook, the picture stands in for the widget.
        bundle = super()._repr_mimebundle_(**kwargs) or {}
        return {**bundle, "text/plain": repr(self), "image/png": base64.b64encode(self._image.value).decode()}

    def __repr__(self) -> str:
        return f"<fdaxr panel: {self.code}>"

    def close(self) -> None:
        """Free the panel's widgets and its figure. `fit` and `code` stay available."""
        if self.comm is not None:
            self._busy = True
            self._canvas.close()
            for part in (*self._bar.children, *self.children):
                for piece in (part, part.layout, getattr(part, "style", None)):
                    if piece is not None:
                        piece.close()
            self.layout.close()
        super().close()
