"""The pointer, the size of the screen and its theme, from the browser to Python.

The widget shows nothing itself. It listens to the plain picture beside it, which therefore works without it.
"""

from __future__ import annotations

from pathlib import Path

import anywidget


class Pointer(anywidget.AnyWidget):
    """It sends events of the `type` hover, click, zoom, reset and screen, and takes the text of a tip in answer."""

    _esm = Path(__file__).with_name("pointer.js").read_text(encoding="utf-8")
