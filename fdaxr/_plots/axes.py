"""What matplotlib's axes lack: labels that stay text, durations, and the periods in which pandas plots dates."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, rcParams, ticker
from matplotlib.axis import Axis
from matplotlib.text import Text

from .._core.arrays import Array
from .._curves.axis import clock
from .marks import Mark, Scale


class _Literal(Text):
    """An axes keeps one Text for all its titles, so a parser that is switched off must come on again for the next."""

    def set_text(self, s: Any) -> None:
        if s != self.get_text():
            self.set(parse_math=rcParams["text.parse_math"], usetex=rcParams["text.usetex"])
        super().set_text(s)


def literal(text: Text) -> None:
    """Keep the present words of a title or a label from the math parsers."""
    if ("$" in text.get_text() or text.get_usetex()) and type(text) in (Text, _Literal):
        text.set(parse_math=False, usetex=False)
        text.__class__ = _Literal


class Durations(ticker.Locator):
    """Ticks for positions in days: as on a clock while the axis is short."""

    def _unit(self) -> int:
        """How many there are in a day."""
        assert self.axis is not None
        width = np.ptp(self.axis.get_view_interval())
        return 1 if width > 3 else 24 if width > 4 / 24 else 1440 if width > 4 / 1440 else 86400

    def __call__(self) -> Any:
        assert self.axis is not None
        unit, (low, high) = self._unit(), self.axis.get_view_interval()
        steps = [1, 2, 5, 10] if unit in (1, 86400) else [1, 1.2, 2, 3, 6, 10] if unit == 24 else [1, 1.5, 2, 3, 6, 10]
        return (
            np.asarray(ticker.MaxNLocator(6, steps=steps, integer=unit < 86400).tick_values(low * unit, high * unit))
            / unit
        )

    def label(self, days: float, _: object = None) -> str:
        return f"{days:g} d" if self._unit() == 1 else clock(days)


def period_of(axis: Axis) -> Any:
    """The frequency in which the axis counts, if pandas has drawn a regular series on it."""
    return getattr(axis, "freq", None) or (getattr(axis.axes, "freq", None) if axis is axis.axes.xaxis else None)


def _in_periods(days: Array, frequency: Any, scale: Scale) -> Array:
    """pandas numbers its periods by the local clock. Between their starts the positions run on evenly."""
    known = ~np.isnan(days)
    moments = pd.DatetimeIndex(dates.num2date(days[known], scale.zone or "UTC")).tz_localize(None)
    periods, out = moments.to_period(frequency), np.full(days.shape, np.nan)
    starts, ends = periods.to_timestamp(), (periods + 1).to_timestamp()
    out[known] = periods.asi8 + ((periods + 1).asi8 - periods.asi8) * np.asarray((moments - starts) / (ends - starts))
    return out


def on_axis(axis: Axis, scale: Scale, mark: Mark) -> Mark:
    """The mark, with its dates as this axis counts them."""
    x, frequency = getattr(mark, "x", None), period_of(axis)
    if not scale.dates or frequency is None or x is None:
        return mark
    changes: dict[str, Any] = {"x": _in_periods(np.atleast_1d(x), frequency, scale).reshape(np.shape(x))}
    return replace(mark, **changes)
