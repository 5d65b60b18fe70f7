"""Panes for a regression of one number."""

from __future__ import annotations

from .._formulas import find
from .._methods.fit import Picture, model_of
from .._methods.pfr import PFRFit
from .marks import Pane
from .pffr import against_fitted, some_curves, term


def panes_of(fit: PFRFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    if picture.kind == "fitted":
        block, fitted = some_curves(model, 20_000)
        return [against_fitted(block.values, fitted)]
    terms = model.design.terms
    places = [place for place, own in enumerate(terms) if own.names] or [0]
    return [term(model, place)[1] for place in (places if picture.term is None else [find(terms, picture.term)])]
