"""The panel of `register`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._methods.fit import model_of
from .._methods.register import RegisterFit
from .._methods.register.model import RegisterModel
from .._plots import register as pictures
from .._plots.marks import RED, Lines, Pane, position, spread
from . import controls
from .code import call, name_of
from .crowd import Crowd
from .hits import Hit
from .view import View


class RegisterView(View[RegisterFit]):
    COMMON = ("lam", "curve", "kind", "deriv")

    def __init__(self, fit: RegisterFit) -> None:
        super().__init__()
        model = model_of(fit)
        layout = model.curves.layout
        self._crowd, self._name = Crowd(model.curves), name_of(model.source.observed, "da", own_name=True)
        self._rows = spread(layout.size, pictures.MOST_CURVES)
        self.controls = {
            "lam": controls.log_slider("stiffness λ"),
            "curve": controls.picker("curve", layout.size, layout.label),
            "kind": controls.menu("warps", ["smooth", "shift"]),
            "deriv": controls.menu("derivative", [0, 1, 2, 3]),
            "basis": controls.int_slider("basis size", 4, 30),
            "color": self._crowd.menu(),
        }

    def refit(self, fit: RegisterFit, key: str) -> RegisterFit:
        spec = model_of(fit).record.spec
        if key == "basis" and spec is not None:
            return fit.refit(basis=controls.resized(spec, self.value(key)))
        return fit.refit(**{key: self.value(key)}) if key in ("lam", "kind", "deriv") else fit

    def fixed(self, fit: RegisterFit) -> dict[str, bool]:
        return {key: getattr(model_of(fit).options, key) is not None for key in ("lam", "basis")}

    def release(self, fit: RegisterFit, key: str) -> RegisterFit:
        model = model_of(fit)
        if key == "lam":
            return fit.refit(lam=None)
        # A periodic basis may have been all that told of the period.
        return fit.refit(
            basis=None, period=model.options.period or (model.basis.width if model.basis.periodic else None)
        )

    def sync(self, fit: RegisterFit, key: str | None) -> None:
        model, own = model_of(fit), self.controls
        own["kind"].value, own["deriv"].value = model.options.kind, model.options.deriv
        if model.lam is not None:
            controls.place(own["lam"], max(model.lam, 1e-6), *(() if key == "lam" else (-3, 5)))
        if model.record.spec is not None:
            controls.place(own["basis"], model.record.basis.size)
        controls.visible(own["lam"], model.lam is not None)
        controls.visible(own["basis"], model.record.spec is not None)

    def _curves(self, model: RegisterModel, warped: bool, color: str) -> Pane:
        colors, entries, scale = self._crowd.colors(color, self._rows)
        pane = pictures.curves(model, self._rows, warped, colors)
        return replace(pane, marks=[*pane.marks, *entries], colors=scale) if warped else pane

    def panes(self, fit: RegisterFit) -> list[Pane]:
        model, color, row = model_of(fit), self.value("color"), np.array([self.value("curve")])
        x = position(model.curves.axis, pictures.grid_of(model))[0]

        def marked(pane: Pane, values: Array) -> Pane:
            line = Lines(x, values, 1.8, color=RED, cursor=True, names=lambda _: model.curves.layout.title(row[0]))
            return replace(pane, marks=[*pane.marks, line])

        aligned = self.cache.get("aligned", self._curves, model, True, color)
        before = self.cache.get("before", lambda *_: self._curves(model, False, color), model.record.smoothed, color)
        warps = self.cache.get("warps", pictures.warps, model, self._rows, self._crowd.colors(color, self._rows)[0])
        return [
            marked(aligned, pictures.values_of(model, row, True)),
            marked(before, pictures.values_of(model, row, False)),
            marked(warps, pictures.warps_of(model, row)),
        ]

    def pick(self, fit: RegisterFit, hit: Hit) -> dict[str, object]:
        return {} if hit.row is None else {"curve": hit.row}

    def status(self, fit: RegisterFit) -> str:
        model, row = model_of(fit), self.value("curve")
        shift, name = float(fit.shifts.values.ravel()[row]), model.curves.layout.title(row)
        size = f"{abs(shift):.3g} {model.curves.axis.unit or ''}".rstrip()
        own = "has no warp" if np.isnan(shift) else f"is {'late' if shift > 0 else 'early'} by {size} on average"
        return f"{model.timing:.0%} of the variation is timing. In red, {name}, which {own}."

    def code(self, fit: RegisterFit) -> str:
        model = model_of(fit)
        return call(self._name, "register", {"dim": model.curves.dim}, model.options.given())
