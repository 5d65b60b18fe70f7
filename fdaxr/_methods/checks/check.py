"""What `check` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import xarray as xr

from ..._curves.checks import plural
from ..summary import literal_html
from .finding import Finding

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The findings of a fit's `check`."""

    _title: str
    _findings: tuple[Finding, ...]
    _suspect: Callable[[], xr.DataArray]
    _draw: Callable[[Onto], Drawn]

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self._findings

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Each has a `kind`, a `message` with its evidence, and a `remedy`: the options for `refit`, if any."""
        return self._findings

    @property
    def suspect(self) -> xr.DataArray:
        """True at wild values, codes for missing values and copies, with the dimensions of the input.

        ``da.where(~check.suspect)`` masks them.
        """
        return self._suspect()

    def plot(self, *, ax: Onto = None) -> Drawn:
        """Draw the residuals of some curves: along the curves, against the fit, and against their neighbours.

        Parameters
        ----------
        ax
            Four matplotlib axes to draw on. By default a new figure.

        Returns
        -------
        An array of Axes
        """
        return self._draw(ax)

    @property
    def _heading(self) -> str:
        return f"{self._title}: {plural(len(self._findings), 'finding') if self._findings else 'no findings'}"

    def __repr__(self) -> str:
        return "\n".join([self._heading, *(f"- {finding.message}" for finding in self._findings)])

    def _repr_html_(self) -> str:
        items = "".join(literal_html("li", finding.message) for finding in self._findings)
        return f"<div>{literal_html('strong', self._heading)}<ul>{items}</ul></div>"
