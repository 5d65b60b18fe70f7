"""The panel of `fpca` of a Dataset."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from .._core.arrays import Array
from .._curves import checks
from .._methods.several import JointFPCA
from .._methods.several.joint import JointModel
from .._methods.several.joint_fit import joint_of
from .._plots import fpca as pictures
from .._plots.marks import Pane, spread
from . import controls
from .code import call, name_of_dataset
from .crowd import Crowd
from .fpca import MOST_COMPONENTS, SUBJECTS, picked, scores_pane, scree_pane
from .hits import Hit
from .view import View


def _first_scores(model: JointModel, rows: Array) -> Array:
    return np.column_stack([model.own.take(rows).scores, rows])[:, :2]


class JointView(View[JointFPCA]):
    COMMON = ("n_components", "subject", "variable")

    def __init__(self, fit: JointFPCA) -> None:
        super().__init__()
        model = joint_of(fit)
        layout, self._names = model.own.layout, list(model.fits)
        self._crowds, self._rows = [Crowd(own.curves) for own in model.parts], spread(layout.size, SUBJECTS)
        self._data = name_of_dataset(zip(self._names, (own.source.observed for own in model.parts), strict=True), "ds")
        self.controls = {
            "n_components": controls.int_slider("components", 1, 1),
            "subject": controls.picker("subject", layout.size, layout.label),
            "variable": controls.menu("variable", [(str(name), name) for name in self._names]),
            "color": self._crowds[0].menu(),
        }

    def refit(self, fit: JointFPCA, key: str) -> JointFPCA:
        return fit.refit(n_components=self.value(key)) if key == "n_components" else fit

    def fixed(self, fit: JointFPCA) -> dict[str, bool]:
        return {"n_components": joint_of(fit).options.n_components is not None}

    def release(self, fit: JointFPCA, key: str) -> JointFPCA:
        return fit.refit(n_components=None)

    def sync(self, fit: JointFPCA, key: str | None) -> None:
        most = min(len(joint_of(fit).shares), 2 * MOST_COMPONENTS)
        controls.place(self.controls["n_components"], fit.n_components, 1, most)

    def panes(self, fit: JointFPCA) -> list[Pane]:
        model, row, color = joint_of(fit), self.value("subject"), self.value("color")
        k = self._names.index(self.controls["variable"].value)
        main = self._crowds[k].behind(pictures.subject(model.variable(k), row, "scores"), color)
        scores = self.cache.get("scores", lambda _: _first_scores(model, self._rows), model.record.correlation)
        colors, here = self._crowds[0].colors(color, self._rows)[0], _first_scores(model, np.array([row]))
        return [
            main,
            scores_pane(model.own.layout, self._rows, scores, colors, here, len(model.shares)),
            pictures.eigenfunctions("Components", model.parts[k], model.joint.functions(k), model.record.count),
            scree_pane(model.shares, model.record.count),
        ]

    def pick(self, fit: JointFPCA, hit: Hit) -> dict[str, object]:
        return picked(hit, self.controls["n_components"].max)

    def status(self, fit: JointFPCA) -> str:
        count, share = fit.n_components, float(fit.explained.sum())
        return (
            f"{checks.plural(count, 'component')} {'explains' if count == 1 else 'explain'} {share:.1%} of the "
            f"weighted variance of {', '.join(map(str, self._names))}."
        )

    def code(self, fit: JointFPCA) -> str:
        model = joint_of(fit)
        given = dict(zip(self._names, (own.options.given() for own in model.parts), strict=True))
        options: dict[str, object] = {}
        for key in dict.fromkeys(key for own in given.values() for key in own if key != "n_components"):
            options[key] = {name: own[key] for name, own in given.items() if key in own}
        dims: dict[Hashable, Hashable] = {name: own.curves.dim for name, own in zip(given, model.parts, strict=True)}
        return call(self._data, "fpca", {"dim": dims}, model.options.given() | options)
