"""The fit that `smooth` of a Dataset returns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..._curves.checks import brief, some
from ..._curves.datasets import by_variable
from ..._notices import about
from ..fit import Picture, model_of
from ..smooth import SmoothFit
from ..summary import Rows, describe_data
from .base import Several

if TYPE_CHECKING:
    from ..._panels import Panel
    from ..._plots import Drawn, Onto


class SmoothFits(Several[SmoothFit], Mapping[Hashable, SmoothFit]):
    """The smoothed variables of a Dataset. It is also a mapping from each name to that variable's `SmoothFit`."""

    def __getitem__(self, name: Hashable) -> SmoothFit:
        if name not in self._parts:
            raise KeyError(f"{brief(name)} was not smoothed. The variables are {some(self._parts, 12)}.")
        return self._parts[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def refit(self, **options: Any) -> SmoothFits:
        """Smooth again with other options.

        Parameters
        ----------
        options
            As for the `refit` of one variable: one value for all, or a dict by variable. The others stay as they are.

        Returns
        -------
        SmoothFits
        """
        fits = dict(self._parts)
        for name, own in by_variable(options, fits).items():
            with about(name):
                fits[name] = fits[name].refit(**own) if own else fits[name]
        return SmoothFits(fits)

    def plot(self, *, curves: object = None, deriv: int = 0, ax: Onto = None) -> Drawn:
        """Draw each variable's curves over its data.

        Parameters
        ----------
        curves, deriv
            As for the plot of one variable.
        ax
            The matplotlib axes to draw on, one for each variable. By default a new figure.

        Returns
        -------
        Axes, or an array of them for several variables
        """
        return self._plot(Picture(curves=curves, deriv=deriv), ax)

    def explore(self, **controls: object) -> Panel:
        """Tune one variable in a notebook.

        Parameters
        ----------
        controls
            Where to open: a `variable`, by default the first, and the controls of its panel.

        Returns
        -------
        Panel
            Its `fit` is that variable's `SmoothFit`.
        """
        return self[controls.pop("variable", next(iter(self)))].explore(**controls)

    @property
    def _title(self) -> str:
        return f"smooth of {', '.join(map(str, self))}"

    def _rows(self) -> Rows:
        return [(str(name), describe_data(model_of(fit).curves)) for name, fit in self.items()]
