"""The panel of `pffr`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.regression.solve import FOLDED
from .._methods.fit import model_of
from .._methods.pffr import PFFRFit
from .._methods.pffr.model import PFFRModel
from .._methods.pffr.options import Lam
from .._plots import pffr as pictures
from .._plots.marks import Pane
from . import controls
from .code import call
from .controls import Control, among

_CELLS = 41


def _lams(fit: PFFRFit) -> dict[str, float]:
    return dict(zip(model_of(fit).design.labels, fit.lam.values.tolist(), strict=True))


def _score(model: PFFRModel) -> str:
    if model.record.criterion not in FOLDED:
        return f"{model.record.criterion.upper()} {model.score:.1f}"
    rmse = np.sqrt(np.exp(model.score / 1000) / model.record.solution.count) * model.curves.sample.scale
    return f"held-out RMSE {rmse:.4g}"


class PFFRView:
    def __init__(self, fit: PFFRFit) -> None:
        model = model_of(fit)
        self._rule: Lam = model.options.lam if isinstance(model.options.lam, str) else None
        self.term = controls.menu("term", fit.terms)
        self.errors = controls.menu("errors", ["gls", "independent"])
        self.auto = controls.button("Automatic λ")
        # One of each for every direction that a term can have.
        self.lams = [controls.log_slider("λ") for _ in range(3)]
        self.sizes = [controls.int_slider("basis", 4, most) for most in (30, 15, 15)]
        self.slice = controls.int_slider("slice", 0, _CELLS - 1)
        surfaces = [bound.term.label for bound in model.design.bound if bound.grids]
        self.term.value, self.slice.value = surfaces[0] if surfaces else fit.terms[-1], _CELLS // 2
        self._automatic: dict[str, float] = {}

    @property
    def controls(self) -> dict[str, Control]:
        return {
            "term": self.term,
            "errors": self.errors,
            "auto": self.auto,
            **controls.numbered("lam", self.lams),
            **controls.numbered("basis", self.sizes),
            "slice": self.slice,
        }

    def _penalties(self, fit: PFFRFit) -> list[str]:
        """The labels of those of the chosen term."""
        design = model_of(fit).design
        return [label for label, owner in zip(design.labels, design.owners, strict=True) if owner == self.term.index]

    def _resized(self, fit: PFFRFit, direction: int) -> PFFRFit:
        model, term = model_of(fit), self.term.value
        bases = model.record.choices.bases
        sizes = {name: list(map(controls.shortest, own)) for name, own in bases.basis.items() if own}
        sizes[term][direction] = controls.resized(bases.basis[term][direction], self.sizes[direction].value)
        basis = {name: tuple(own) for name, own in sizes.items()}
        return fit.refit(basis=basis, penalty=bases.penalty) if model.follows_spacing else fit.refit(basis=basis)

    def refit(self, fit: PFFRFit, moved: Control) -> PFFRFit:
        if moved is self.auto:
            return fit.refit(lam=self._rule)
        if moved is self.errors:
            return fit.refit(errors=self.errors.value)
        for direction, label in enumerate(self._penalties(fit)):
            if moved is self.lams[direction]:
                return fit.refit(lam={**_lams(fit), label: moved.value})
            if moved is self.sizes[direction]:
                return self._resized(fit, direction)
        return fit

    def sync(self, fit: PFFRFit, moved: Control | None) -> None:
        model, labels, lams = model_of(fit), self._penalties(fit), _lams(fit)
        self.errors.value = model.options.errors
        if model.options.lam is None or isinstance(model.options.lam, str):
            self._automatic = lams
        for k, (lam, size) in enumerate(zip(self.lams, self.sizes, strict=True)):
            along = controls.caption(f" {labels[k].rpartition(': ')[2]}") if k < len(labels) else ""
            lam.description, size.description = f"λ{along}", f"basis{along}"
            controls.visible(lam, k < len(labels))
            controls.visible(size, k < len(labels))
            if k < len(labels):
                controls.around(lam, lams[labels[k]], among(moved, *self.lams, self.slice))
                controls.place(size, model.design.bound[self.term.index].directions[k].size)
        controls.visible(self.slice, len(labels) > 1)

    def holds(self, moved: Control) -> bool:
        return among(moved, *self.lams, self.slice, self.auto)

    def panes(self, fit: PFFRFit) -> list[Pane]:
        model = model_of(fit)
        band, first = pictures.term(model, self.term.index, _CELLS)
        block, fitted = pictures.some_curves(model, max(3000 // model.curves.census.most, 5))
        if len(self._penalties(fit)) > 1:
            first, second = pictures.with_slice(band, first, self.slice.value)
        else:
            second = pictures.residual_curves(model.curves, replace(block, values=block.values - fitted))
        return [first, second, pictures.against_fitted(block.values, fitted)]

    def status(self, fit: PFFRFit) -> str:
        df, known = fit.df.values, [label for label in self._penalties(fit) if label in self._automatic]
        text = f"df {df[self.term.index]:.1f} of {df.sum():.1f} · {_score(model_of(fit))} · R² {float(fit.r2):.3f}"
        return (
            f"{text} · automatic λ {', '.join(f'{self._automatic[label]:.3g}' for label in known)}" if known else text
        )

    def code(self, fit: PFFRFit) -> str:
        model = model_of(fit)
        options = model.options
        if isinstance(options.lam, xr.DataArray):
            options = replace(options, lam=_lams(fit))
        data = {"formula": options.formula, "data": xr.Dataset(), "dim": model.curves.dim}
        return call("y", "pffr", data, options.given())
