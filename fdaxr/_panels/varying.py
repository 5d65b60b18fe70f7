"""The panel of `varying_smoother`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._curves import checks
from .._methods.fit import model_of
from .._methods.varying import VaryingSmootherFit
from .._methods.varying.line_model import LineModel
from .._methods.varying.model import VaryingModel
from .._methods.varying.options import METHODS, VOLUME_METHODS
from .._methods.varying.volume import coordinate_of
from .._methods.varying.volume_model import VolumeModel
from .._plots import varying as pictures
from .._plots import volume
from .._plots.marks import INK, Pane, Points, Rule, position, room
from . import controls
from .code import Name, call, name_of
from .hits import Hit
from .view import View

_LOCATIONS = ("location", "location_2", "location_3")


class VaryingView(View[VaryingSmootherFit]):
    COMMON = ("lam", "predictor_lam", "n_components", *_LOCATIONS, "predictor", "show")

    def __init__(self, fit: VaryingSmootherFit) -> None:
        super().__init__()
        model = model_of(fit)
        curves, valid, predictor = model.curves, model.separate.valid, model.options.predictor
        self._penalties = model.options.penalty, model.options.predictor_penalty
        self._name = name_of(model.source.observed, "y", own_name=True)
        self._arguments: dict[str, object] = {"predictor": curves.dim, "dim": curves.layout.dims}
        if isinstance(model, LineModel):
            assert predictor is not None
            named = predictor.name in curves.data.coords and predictor.variable.equals(
                curves.data[predictor.name].variable
            )
            given: Name | object = predictor.name if named else name_of(predictor, "predictor")
            self._arguments = {"predictor": given, "dim": curves.dim}
            axes, methods, shown = [(curves.axis, model.table.grid)], METHODS, ["fits", "prediction"]
        else:
            axes, methods = [coordinate_of(curves, dim) for dim in curves.layout.dims], VOLUME_METHODS
            shown = ["df", "prediction"]
        self._places = [position(axis, points)[0] for axis, points in axes]
        self.controls = {
            "method": controls.menu("method", methods),
            "n_components": controls.int_slider("components", 1, 1),
            "lam": controls.log_slider("λ locations"),
            "predictor_lam": controls.log_slider("λ predictor"),
            "basis": controls.int_slider("basis", 4, min(len(valid), 60) if len(axes) == 1 else 4),
            "predictor_basis": controls.int_slider("pred. basis", 4, 25),
            **{
                key: controls.stepper(
                    "location" if len(axes) == 1 else str(axis.name), [axis.show(own) for own in points]
                )
                for key, (axis, points) in zip(_LOCATIONS, axes, strict=False)
            },
            "predictor": controls.along(model.axis, model.by_location.points),
            "show": controls.menu("show", shown),
            "auto": controls.button("Automatic choices"),
        }
        # Open on the middle location that could be fitted.
        inside = np.argwhere(valid.reshape([len(own) for own in self._places]))
        for key, index in zip(
            _LOCATIONS, inside[np.abs(inside - inside.mean(axis=0)).sum(axis=1).argmin()], strict=False
        ):
            self.controls[key].value = int(index)

    @staticmethod
    def _given(model: VaryingModel) -> dict[str, object]:
        """The options that have controls. The two λ are apart, however they were given."""
        options = model.options
        lam = checks.pair("lam", options.lam)[0] if options.log_lam_s is not None else None
        rest = {key: getattr(options, key) for key in ("n_components", "basis", "predictor_basis")}
        return {"lam": lam, "predictor_lam": options.lam_t, **rest}

    def _with(self, fit: VaryingSmootherFit, changes: dict[str, object]) -> VaryingSmootherFit:
        options = self._given(model_of(fit)) | changes
        if all(value is None for key, value in options.items() if key != "n_components"):
            separate = fit.method == "separate"
            options |= {"penalty": None if separate else self._penalties[0], "predictor_penalty": self._penalties[1]}
        return fit.refit(**options)  # type: ignore[arg-type]

    def refit(self, fit: VaryingSmootherFit, key: str) -> VaryingSmootherFit:
        choices = model_of(fit).record.choices
        if key == "predictor":
            self.controls["show"].value = "prediction"
        if key == "auto":
            return self._with(fit, dict.fromkeys(["lam", "predictor_lam", "n_components"]))
        if key == "method":
            return fit.refit(method=self.value(key))
        if key not in self.fixed(fit) or not controls.is_visible(self.controls[key]):
            return fit
        resolved = {"basis": choices.along_s, "predictor_basis": choices.along_t}.get(key)
        return self._with(
            fit, {key: controls.resized(resolved.basis, self.value(key)) if resolved else self.value(key)}
        )

    def fixed(self, fit: VaryingSmootherFit) -> dict[str, bool]:
        return {key: value is not None for key, value in self._given(model_of(fit)).items()}

    def release(self, fit: VaryingSmootherFit, key: str) -> VaryingSmootherFit:
        return self._with(fit, {key: None})

    def sync(self, fit: VaryingSmootherFit, key: str | None) -> None:
        if key in (*_LOCATIONS, "predictor", "show"):
            return
        model, own = model_of(fit), self.controls
        record, options = model.record, model.options
        own["method"].value = fit.method
        controls.visible(own["lam"], options.has_lam_s)
        controls.visible(own["basis"], record.choices.along_s is not None)
        controls.visible(own["n_components"], options.by_components)
        keep = key not in (None, "method", "auto", "basis", "predictor_basis")
        given = options.lam_t
        lam_t = given if isinstance(given, float) else float(np.nanmedian(fit.predictor_lam))
        controls.around(own["predictor_lam"], lam_t, keep)
        controls.place(own["predictor_basis"], record.t_basis.size)
        if options.has_lam_s:
            controls.around(own["lam"], float(fit.lam), keep)
        if record.choices.along_s is not None:
            controls.place(own["basis"], model.basis.size)
        if options.by_components:
            controls.place(own["n_components"], record.count, 1, record.rank)

    def _trajectory(self, model: LineModel | VolumeModel, row: int, t: float) -> Pane:
        """With room for every location's data, so that the axes stay while they are browsed."""
        rows = np.array([row])
        pane = (
            pictures.line_trajectories(model, rows)
            if isinstance(model, LineModel)
            else volume.trajectories(model, rows)
        )
        reach = self.cache.get("reach", pictures.range_of, model.by_location)
        marks = [replace(mark, still=False, label=None) if isinstance(mark, Points) else mark for mark in pane.marks]
        here = Rule(x=float(pictures.positions(model.axis, np.array([t]))[0]), color=INK, cursor=True)
        span = pictures.positions(model.axis, np.array(model.record.t_basis.domain))
        title = pane.title if model.separate.valid[row] else f"{pane.title}: too few values here for a fit"
        return replace(pane, title=title, marks=[room(span, reach), *marks, here], role="trajectory")

    def panes(self, fit: VaryingSmootherFit) -> list[Pane]:
        model, cache, t = model_of(fit), self.cache, self.controls["predictor"].value
        index = tuple(self.value(key) for key in _LOCATIONS[: len(self._places)])
        row, predicting = (
            int(np.ravel_multi_index(index, [len(own) for own in self._places])),
            self.value("show") == "prediction",
        )
        assert isinstance(model, LineModel | VolumeModel)
        trajectory = cache.get("trajectory", self._trajectory, model, row, t)
        if isinstance(model, VolumeModel):
            if predicting and model.separate.valid[row]:
                trajectory = replace(trajectory, marks=[cache.get("band", volume.band, model, row), *trajectory.marks])
            field = cache.get("field", volume.field, model, t if predicting else None)
            return [trajectory, *volume.orthogonal(model, field, index)]
        main = (
            cache.get("predicted", pictures.predicted, model, t)
            if predicting
            else cache.get("fits", pictures.on_line, model, "fits")
        )
        here = Rule(x=float(self._places[0][row]), color=INK, style="--", cursor=True)
        lines = (main, cache.get("df", pictures.on_line, model, "df"))
        return [*(replace(pane, marks=[*pane.marks, here], role="locations") for pane in lines), trajectory]

    def pick(self, fit: VaryingSmootherFit, hit: Hit) -> dict[str, object]:
        if hit.role == "trajectory":
            return {}
        dims = [0] if hit.role == "locations" else [int(digit) for digit in hit.role.removeprefix("slice ")]
        places = zip(dims, (hit.x, hit.y), strict=False)
        return {_LOCATIONS[dim]: int(np.nanargmin(np.abs(self._places[dim] - at))) for dim, at in places}

    def status(self, fit: VaryingSmootherFit) -> str:
        model = model_of(fit)
        df, r2 = self.cache.get("status", lambda own: (float(np.nanmean(own.record.df)), own.r2), model)
        name, own_lams = model.axis.name, model.options.by_location and model.options.lam_t is None
        return (
            f"The effect of {name} takes {df:.1f} degrees of freedom at the average location, where a straight line "
            "takes 2. "
            + ("The fit is worse than each location's mean." if r2 < 0 else f"It explains {r2:.1%} of the variance.")
            + " Each location has its own λ predictor: the slider shows the median, and sets one for all." * own_lams
        )

    def code(self, fit: VaryingSmootherFit) -> str:
        options = model_of(fit).options.given() | {"method": None if fit.method == "2s-pen" else fit.method}
        return call(self._name, "varying_smoother", self._arguments, options)
