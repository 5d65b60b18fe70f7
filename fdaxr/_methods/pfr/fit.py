"""The fit that `pfr` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Unpack, cast

from ..._curves import checks
from ..._curves.checks import brief, plural
from ..fit import Picture, announced
from ..options import owned
from ..pffr.formula_fit import FormulaFit
from ..pffr.options import PFFRChanges
from ..summary import Report
from .model import PFRChanges, PFROptions

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto


class PFRFit(FormulaFit):
    """A regression of one number on curves and covariates, as `fdaxr.pfr` returns it."""

    def refit(self, **changes: Unpack[PFRChanges]) -> PFRFit:
        """Fit the same formula again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        family, basis, penalty, lam, weights, cluster, seed
            As for `fdaxr.pfr`. Those left out stay as they are. A value of `lam` multiplies this fit's penalty.

        Returns
        -------
        PFRFit
        """
        return announced(PFRFit(self._model.refitted(self._model.options_after(cast(PFFRChanges, owned(changes))))))

    def plot(
        self, term: str | None = None, *, kind: Literal["effects", "fitted"] = "effects", ax: Onto = None
    ) -> Drawn:
        """Draw the effects with their 95% bands, or the responses against their fitted values.

        Parameters
        ----------
        term
            The one to draw. By default all but the intercept.
        kind
            The ``"effects"``, or the ``"fitted"`` values.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        if term in ("effects", "fitted") and term not in self.terms:  # the other fits take the kind first
            return self._plot(Picture(term), ax)
        if checks.choice("kind", kind, ("effects", "fitted")) == "fitted":
            checks.unused("to kind='fitted'", term=term)
        return self._plot(Picture(kind, term=term), ax)

    def _report(self, whole: bool) -> Report:
        report, levels = super()._report(whole), cast(PFROptions, self._model.options).levels
        data = plural(self._model.curves.layout.size, "response")
        data += f"; {brief(levels[1])} counts as 1, and {brief(levels[0])} as 0" if levels else ""
        rows = [(name, text.replace("curve", "response") if name == "Used" else text) for name, text in report.rows]
        return Report([("Data", data), *(row for row in rows if row[0] not in ("Data", "Errors"))], report.tables)
