"""The panel of `pffr`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._plots import effects as draw
from .._plots import panes
from .._plots.marks import GREY, INK, Lines, Pane, Rule, Scale, place
from . import controls as make
from .code import call

_SUFFIXES = ("", "_2", "_3")
_CELLS = 41


class View:
    def __init__(self, fit: Any) -> None:
        self.first = fit
        lam = fit._options["lam"]
        self._rule = lam if isinstance(lam, str) else None
        self.controls = {
            "term": make.menu("term", list(fit.terms)),
            "errors": make.menu("errors", ["gls", "independent"]),
            "auto": make.button("Automatic λ"),
            **{f"lam{suffix}": make.log_slider("λ") for suffix in _SUFFIXES},
            **{f"basis{suffix}": make.int_slider("basis", 4, 30 if not suffix else 15) for suffix in _SUFFIXES},
            "slice": make.int_slider("slice", 0, _CELLS - 1),
        }
        shown = [bound.term.label for bound in fit._model.bound if bound.grids] or fit.terms[-1:]
        self.controls["term"].value, self.controls["slice"].value = shown[0], _CELLS // 2
        self._automatic: dict[str, float] = {}

    def _term(self, fit: Any) -> tuple[int, list[str]]:
        """The chosen term's place, and the labels of its penalties."""
        index = fit.terms.index(self.controls["term"].value)
        return index, [
            label for label, owner in zip(fit._model.labels, fit._model.owners, strict=True) if owner == index
        ]

    def changes(self, moved: str, fit: Any) -> dict[str, Any]:
        index, labels = self._term(fit)
        value: Any = getattr(self.controls[moved], "value", None)
        direction = int(moved[-1]) - 1 if moved[-1].isdigit() else 0
        if moved == "auto":
            return {"lam": self._rule}
        if moved == "errors":
            return {"errors": value}
        if moved in ("term", "slice") or direction >= len(labels):
            return {}
        if moved.startswith("lam"):
            return {
                "lam": {**dict(zip(fit._model.labels, fit.lam.values.tolist(), strict=True)), labels[direction]: value}
            }
        specs = {name: list(own) for name, own in fit._bases.basis.items() if own}
        specs[fit.terms[index]][direction] = make.resized(specs[fit.terms[index]][direction], value)
        basis = {name: tuple(map(make.shortest, own)) for name, own in specs.items()}
        return {"basis": basis, **({"penalty": fit._bases.penalty} if fit._follows_spacing else {})}

    def sync(self, fit: Any, moved: str | None) -> None:
        c, (index, labels) = self.controls, self._term(fit)
        lams = dict(zip(fit._model.labels, fit.lam.values.tolist(), strict=True))
        c["errors"].value = fit._options["errors"]
        if fit._options["lam"] is None or isinstance(fit._options["lam"], str):
            self._automatic = lams
        for k, suffix in enumerate(_SUFFIXES):
            for name, word in ((f"lam{suffix}", "λ"), (f"basis{suffix}", "basis")):
                make.visible(c[name], k < len(labels))
                c[name].description = f"{word} {labels[k].rpartition(': ')[2]}" if k < len(labels) else word
            if k < len(labels):
                make.around(
                    c[f"lam{suffix}"], lams[labels[k]], moved is not None and moved.startswith(("lam", "slice"))
                )
                make.place(c[f"basis{suffix}"], fit._model.directions[index][k].margin.size)
        make.visible(c["slice"], len(labels) > 1)

    def holds(self, moved: str) -> bool:
        return moved.startswith("lam") or moved in ("slice", "auto")

    def panes(self, fit: Any) -> list[Pane]:
        index, labels = self._term(fit)
        band, first = fit._pane(index, _CELLS)
        block, fitted = fit._observed_and_fitted(max(3000 // fit._curves.census.most, 5))
        if len(labels) > 1:
            across = band.estimate.dims[-1]
            cut = band.isel(
                {across: self.controls["slice"].value} | dict.fromkeys(band.estimate.dims[:-2], _CELLS // 2)
            )
            first = replace(first, marks=[*first.marks, Rule(x=float(place(cut[across])[0]), color=INK, style="--")])
            # Room for every slice, with a typical band: the widest, in a corner, would flatten the rest.
            reach = float((band.upper - band.estimate).median())
            limits = np.array([float(band.estimate.min()) - reach, float(band.estimate.max()) + reach])
            room = Lines(place(cut[cut.estimate.dims[0]])[0][:1], limits, alpha=0)
            second = panes.curves("Slice", cut, cut.estimate.dims[0], zero=True, extra=[room])
            second = replace(second, y=Scale())
        else:
            second = draw.residual_curves(fit._curves, replace(block, values=block.values - fitted))
        ends = np.array([np.nanmin(block.values), np.nanmax(block.values)])
        third = panes.scatter(
            "Observed against fitted",
            fitted,
            block.values,
            Scale("fitted"),
            Scale("observed"),
            [Lines(ends, ends, 1, color=GREY, still=True)],
        )
        return [first, second, third]

    def status(self, fit: Any) -> str:
        index, labels = self._term(fit)
        automatic = ", ".join(f"{self._automatic[label]:.3g}" for label in labels if label in self._automatic)
        text = f"df {float(fit.df[index]):.1f} of {float(fit.df.sum()):.1f} · {fit._score()} · R² {float(fit.r2):.3f}"
        return f"{text} · automatic λ {automatic}" if automatic else text

    def code(self, fit: Any) -> str:
        defaults: Mapping[str, Any] = {"errors": "gls", "seed": 0}
        options = {
            k: v for k, v in fit._options.items() if k not in fit._inputs and (k not in defaults or v != defaults[k])
        }
        if isinstance(options["lam"], xr.DataArray):
            options["lam"] = dict(zip(fit._model.labels, fit.lam.values.tolist(), strict=True))
        return call(
            "y", "pffr", {"formula": fit._options["formula"], "data": xr.Dataset(), "dim": fit._curves.dim}, options
        )
