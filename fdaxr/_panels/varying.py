"""The panel of `varying_smoother`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curves import checks
from .._methods.fit import model_of
from .._methods.varying import VaryingSmootherFit
from .._methods.varying.line_model import LineModel
from .._methods.varying.options import METHODS, VOLUME_METHODS
from .._methods.varying.volume_model import VolumeModel
from .._plots import varying as pictures
from .._plots.marks import INK, Pane, Rule
from . import controls
from .code import call
from .controls import Control, among


class VaryingView:
    def __init__(self, fit: VaryingSmootherFit) -> None:
        model = model_of(fit)
        on_line, valid = isinstance(model, LineModel), model.separate.valid
        self.method = controls.menu("method", METHODS if on_line else VOLUME_METHODS)
        self.auto = controls.button("Automatic choices")
        self.n_components = controls.int_slider("components", 1, 1)
        self.lam = controls.log_slider("λ locations")
        self.predictor_lam = controls.log_slider("λ predictor")
        self.basis = controls.int_slider("basis", 4, min(len(valid), 60) if on_line else 4)
        self.predictor_basis = controls.int_slider("pred. basis", 4, 25)
        # One slider for each dimension of the locations, opening on the middle one that could be fitted.
        self._shape = valid.shape if on_line else model.curves.layout.shape
        names = ["location"] if on_line else map(str, model.curves.layout.dims)
        self.location = [controls.int_slider(name, 0, size - 1) for name, size in zip(names, self._shape, strict=True)]
        inside = np.argwhere(valid.reshape(self._shape))
        middle = inside[np.abs(inside - inside.mean(axis=0)).sum(axis=1).argmin()]
        for slider, index in zip(self.location, middle, strict=True):
            slider.value = int(index)
        self._automatic = ""

    @property
    def controls(self) -> dict[str, Control]:
        return {
            "method": self.method,
            "auto": self.auto,
            "n_components": self.n_components,
            "lam": self.lam,
            "predictor_lam": self.predictor_lam,
            "basis": self.basis,
            "predictor_basis": self.predictor_basis,
            **controls.numbered("location", self.location),
        }

    def _with_lam(self, fit: VaryingSmootherFit, moved: Control) -> VaryingSmootherFit:
        options = model_of(fit).options
        lam_s, lam_t = options.lam if options.has_lam_s else None, options.predictor_lam
        if isinstance(options.lam, tuple):
            lam_s, lam_t = checks.pair("lam", options.lam)
        if moved is self.lam:
            return fit.refit(lam=moved.value, predictor_lam=lam_t)
        # λ_s holds still while λ_t is dragged, rather than being cross-validated again at each step.
        lam_s = float(fit.lam) if options.has_lam_s and not options.is_tensor else lam_s
        return fit.refit(lam=lam_s, predictor_lam=moved.value)

    def refit(self, fit: VaryingSmootherFit, moved: Control) -> VaryingSmootherFit:
        choices = model_of(fit).record.choices
        if moved is self.auto:
            return fit.refit(lam=None, predictor_lam=None, n_components=None)
        if among(moved, *self.location) or not controls.is_visible(moved):
            return fit
        if moved is self.basis and choices.along_s is not None:
            return fit.refit(basis=controls.resized(choices.along_s.basis, moved.value))
        if moved is self.predictor_basis:
            return fit.refit(predictor_basis=controls.resized(choices.along_t.basis, moved.value))
        if moved is self.method:
            return fit.refit(method=moved.value)
        return fit.refit(n_components=moved.value) if moved is self.n_components else self._with_lam(fit, moved)

    def sync(self, fit: VaryingSmootherFit, moved: Control | None) -> None:
        model = model_of(fit)
        record, options = model.record, model.options
        self.method.value = fit.method
        controls.visible(self.lam, options.has_lam_s)
        controls.visible(self.basis, record.choices.along_s is not None)
        controls.visible(self.n_components, options.by_components)
        keep = among(moved, self.lam, self.predictor_lam, self.n_components, *self.location)
        lam_t = float(np.nanmedian(fit.predictor_lam))
        controls.around(self.predictor_lam, lam_t, keep)
        controls.place(self.predictor_basis, record.t_basis.size)
        chosen = [f"λ predictor {lam_t:.3g}"]
        if options.has_lam_s:
            controls.around(self.lam, float(fit.lam), keep)
            chosen.insert(0, f"λ locations {float(fit.lam):.3g}")
        if record.choices.along_s is not None:
            controls.place(self.basis, model.basis.size)
        if options.by_components:
            controls.place(self.n_components, record.count, 1, record.rank)
            chosen.append(f"{record.count} components")
        if options.lam is None and options.predictor_lam is None and options.n_components is None:
            self._automatic = " · automatic " + ", ".join(chosen)

    def holds(self, moved: Control) -> bool:
        return among(moved, self.lam, self.predictor_lam, self.n_components, self.auto)

    def panes(self, fit: VaryingSmootherFit) -> list[Pane]:
        model, index = model_of(fit), tuple(slider.value for slider in self.location)
        row = np.array([np.ravel_multi_index(index, self._shape)])
        if isinstance(model, VolumeModel):
            return [*pictures.through(model, index), pictures.volume_trajectories(model, row)]
        assert isinstance(model, LineModel)
        here = Rule(x=float(pictures.positions(model.curves.axis, model.table.grid[row])[0]), color=INK, style="--")
        maps = [pictures.on_line(model, kind) for kind in ("fits", "df")]
        return [*(replace(pane, marks=[*pane.marks, here]) for pane in maps), pictures.line_trajectories(model, row)]

    def status(self, fit: VaryingSmootherFit) -> str:
        model = model_of(fit)
        df, r2 = float(np.nanmean(model.record.df)), model.r2
        gcv = (1 - r2) / max(1 - df / len(model.by_location.points), 1e-9) ** 2
        return f"mean df {df:.2f} · GCV over the variance {gcv:.4f} · R² {r2:.3f}{self._automatic}"

    def code(self, fit: VaryingSmootherFit) -> str:
        model = model_of(fit)
        curves, predictor, data = model.curves, model.options.predictor, model.curves.data
        given: dict[str, object] = {"predictor": data[curves.dim], "dim": curves.layout.dims}
        if predictor is not None:
            named = predictor.name in data.coords and predictor.variable.equals(data[predictor.name].variable)
            given = {"predictor": predictor.name if named else predictor, "dim": curves.dim}
        return call("y", "varying_smoother", given, model.options.given())
