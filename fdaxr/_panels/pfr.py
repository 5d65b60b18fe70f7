"""The panel of `pfr`: that of `pffr`, with nothing along the response."""

from __future__ import annotations

from dataclasses import replace

from .._methods.fit import model_of
from .._methods.pffr import PFFRFit
from .._plots import check
from .._plots import pffr as pictures
from .._plots.marks import Pane
from .code import call
from .hits import Hit
from .pffr import CELLS, PFFRView


class PFRView(PFFRView):
    def __init__(self, fit: PFFRFit) -> None:
        super().__init__(fit)
        for key in ("errors", "slice", "subject", *self._covariates):
            control = self.controls.pop(key)
            for part in (control, control.layout, control.style):
                part.close()

    def panes(self, fit: PFFRFit) -> list[Pane]:
        model, cache = model_of(fit), self.cache
        block, fitted = cache.get("curves", pictures.some_curves, model, 3000)
        return [
            cache.get("term", pictures.term, model, self._term, CELLS)[1],
            cache.get("against", pictures.against_fitted, block.values, fitted),
            replace(cache.get("check", check.panes_of, model)[1], title="Residuals"),
        ]

    def pick(self, fit: PFFRFit, hit: Hit) -> dict[str, object]:
        return {}

    def code(self, fit: PFFRFit) -> str:
        options = self._options(fit)
        return call(self._name, "pfr", {"formula": options.formula, "data": self._data}, options.given())
