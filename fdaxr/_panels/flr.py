"""The panel of `flr`."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._curves import checks
from .._methods.fit import model_of
from .._methods.flr import FLRFit
from .._plots import flr as pictures
from .._plots import panes
from .._plots.fpca import subject
from .._plots.marks import Pane
from . import controls
from .code import call, name_of
from .crowd import Crowd
from .fpca import most_components
from .hits import Hit
from .view import View

_COUNTS, _CELLS = ("n_components_x", "n_components_y"), 41

_KEPT = 6  # fits


class FLRView(View[FLRFit]):
    COMMON = (*_COUNTS, "subject", "slice")

    def __init__(self, fit: FLRFit) -> None:
        super().__init__()
        model = model_of(fit)
        x, layout = model.options.x, model.curves.layout
        self._crowd = Crowd(model.curves)
        # A slider passes the same few counts again and again, and more of a sparse Y take a new joint fit.
        self._fit_with = lru_cache(_KEPT)(lambda counts: fit.refit(n_components=counts))
        self._names = name_of(model.source.observed, "y", own_name=True), name_of(x.observed, "x")
        self.controls = {
            "n_components_x": controls.int_slider("X components", 1, most_components(model.x)),
            "n_components_y": controls.int_slider("Y components", 1, most_components(model.y)),
            "subject": controls.picker("subject", layout.size, layout.label),
            "slice": controls.stepper("slice", [x.axis.show(at, 4) for at in np.linspace(*x.domain, _CELLS)]),
            "auto": controls.button("Automatic numbers"),
        }
        self.controls["slice"].value = _CELLS // 2

    def _with_count(self, fit: FLRFit, key: str, count: int | None) -> FLRFit:
        counts = dict(zip(_COUNTS, checks.pair("n_components", model_of(fit).options.n_components), strict=True))
        x, y = (counts | {key: count}).values()
        return self._fit_with(None if x is None and y is None else (x, y))

    def refit(self, fit: FLRFit, key: str) -> FLRFit:
        if key == "auto":
            return self._fit_with(None)
        return self._with_count(fit, key, self.value(key)) if key in _COUNTS else fit

    def fixed(self, fit: FLRFit) -> dict[str, bool]:
        counts = checks.pair("n_components", model_of(fit).options.n_components)
        return {key: count is not None for key, count in zip(_COUNTS, counts, strict=True)}

    def release(self, fit: FLRFit, key: str) -> FLRFit:
        return self._with_count(fit, key, None)

    def sync(self, fit: FLRFit, key: str | None) -> None:
        record = model_of(fit).record
        for name, own in zip(_COUNTS, (record.x, record.y), strict=True):
            controls.place(self.controls[name], own.count)

    def panes(self, fit: FLRFit) -> list[Pane]:
        model, cache = model_of(fit), self.cache
        # A dense predictor leaves no doubt about the scores, so its band is all error of estimation.
        kind = "total" if model.record.x.method == model.record.y.method == "spline" else "scores"
        surface, section = panes.sliced(cache.get("beta", pictures.beta, fit, _CELLS), self.value("slice"))
        one = self._crowd.behind(cache.get("subject", subject, model, self.value("subject"), kind), "")
        return [surface, section, one, cache.get("r2", pictures.r2, fit)]

    def pick(self, fit: FLRFit, hit: Hit) -> dict[str, object]:
        if hit.role == "surface" and hit.cell:
            return {"slice": hit.cell[0]}
        return {} if hit.row is None else {"subject": hit.row}

    def status(self, fit: FLRFit) -> str:
        record = model_of(fit).record
        return (
            f"With {checks.plural(record.x.count, 'component')} of the predictor and {record.y.count} of the response, "
            f"the predictor explains {float(fit.r2):.1%} of the variance between the response's curves."
        )

    def code(self, fit: FLRFit) -> str:
        model = model_of(fit)
        own = model.options.x.dim
        options = {"x_dim": None if own == model.curves.dim else own, **model.options.given()}
        return call(self._names[0], "flr", {"x": self._names[1], "dim": model.curves.dim}, options)
