"""A panel in a notebook's output: the live widget, and a still picture for whoever opens it without its kernel."""

from __future__ import annotations

import asyncio
import base64
import uuid
from collections.abc import Callable
from html import escape

_PAUSE = 0.6  # seconds without a move, after which a person has stopped to look
# The still hides while its widget is on the page. Without it, it hides JupyterLab's "model not found" instead.
_STILL = """<div class="fdaxr-still-{key}"><style>
body:has(.fdaxr-live-{key}) .fdaxr-still-{key},
body:has(.fdaxr-live-{key}) .jp-OutputArea-child:has(.fdaxr-still-{key}),
.jp-OutputArea-child:has(+ .jp-OutputArea-child .fdaxr-still-{key}):not(:has(.fdaxr-live-{key})) {{ display: none; }}
</style><img src="data:image/png;base64,{picture}" width="{width}" style="max-width:100%;height:auto"
alt="{code}"></div>"""


class Still:
    def __init__(self) -> None:
        self.key, self._shown = uuid.uuid4().hex, False

    def show(self, picture: bytes, width: int, code: str, update: bool = False) -> None:
        """An `update` changes the still where it has been shown."""
        from IPython.display import display

        if update and not self._shown:
            return
        self._shown, text = True, base64.b64encode(picture).decode()
        html = _STILL.format(key=self.key, picture=text, width=width, code=escape(code))
        bundle, sizes = {"text/html": html, "image/png": text}, {"image/png": {"width": width}}
        display(bundle, raw=True, metadata=sizes, display_id=self.key, update=update)


class Pause:
    """Runs some work once the moves have stopped, if a kernel's loop is there to wait in."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def then(self, work: Callable[[], None]) -> None:
        self.cancel()
        try:
            self._timer = asyncio.get_running_loop().call_later(_PAUSE, work)
        except RuntimeError:
            self._timer = None

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
