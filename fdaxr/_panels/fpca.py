"""The panel of `fpca`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._curves import checks
from .._curves.labels import Layout
from .._curves.target import Target
from .._methods.families import described
from .._methods.fit import model_of
from .._methods.fpca import FPCAFit
from .._methods.fpca.model import FPCAModel
from .._methods.fpca.options import METHODS
from .._plots import fpca as pictures
from .._plots.marks import INK, RED, Lines, Pane, Points, Scale, position, spread
from . import controls
from .code import call, name_of
from .crowd import Crowd
from .hits import Hit
from .view import View

_SCORES, MOST_COMPONENTS, SUBJECTS = 3, 10, 1000
_WIDTHS = ("bandwidth_mean", "bandwidth")


def most_components(model: FPCAModel) -> int:
    """The likelihood can be asked for a little more than it chose."""
    rank = model.record.components.rank
    return min(
        max(rank, min(3, model.estimator.most)) if model.record.method == "likelihood" else rank, MOST_COMPONENTS
    )


def _first_scores(model: FPCAModel, rows: Array) -> Array:
    """(rows, 2), kept or not. Where there is one component, the second is the number of the curve."""
    own, block = model.record.components, model.subjects(None)[1].block(rows)
    scores = own.standard_scores(block, integral=model.predictor.integral) * own.deviations * model.curves.sample.scale
    return scores[:, :2] if own.rank > 1 else np.column_stack([scores, rows])


def scores_pane(layout: Layout, rows: Array, scores: Array, colors: Array, here: Array, rank: int) -> Pane:
    size, title = 4.5 if len(rows) < 100 else 3, layout.title
    marks = [
        Points(scores[:, 0], scores[:, 1], size, color=colors, alpha=0.8, rows=rows, names=lambda at: title(rows[at])),
        Points(here[:, 0], here[:, 1], 7, color=INK, cursor=True),
    ]
    return Pane("Scores", Scale("score 1"), Scale("score 2" if rank > 1 else "curve"), marks)


def scree_pane(shares: Array, count: int) -> Pane:
    return replace(pictures.scree(np.pad(shares, (0, MOST_COMPONENTS)), count, MOST_COMPONENTS), role="scree")


def picked(hit: Hit, most: int) -> dict[str, object]:
    if hit.role == "scree":
        return {"n_components": int(np.clip(round(hit.x), 1, most))}
    return {} if hit.row is None else {"subject": hit.row}


class FPCAView(View[FPCAFit]):
    COMMON = ("n_components", "subject", "lam", "bandwidth", "score_")

    def __init__(self, fit: FPCAFit) -> None:
        super().__init__()
        model = model_of(fit)
        layout = model.curves.layout
        self._crowd, self._name = Crowd(model.curves), name_of(model.source.observed, "da", own_name=True)
        self._penalty, self._rows = model.options.penalty, spread(layout.size, SUBJECTS)
        self.controls = {
            "n_components": controls.int_slider("components", 1, 1),
            "method": controls.menu("method", METHODS),
            "bandwidth_mean": controls.log_slider("mean width"),
            "bandwidth": controls.log_slider("cov. width"),
            "basis": controls.int_slider("basis size", 4, 40),
            "lam": controls.log_slider("λ"),
            "subject": controls.picker("subject", layout.size, layout.label),
            **{f"score_{k}": controls.float_slider(f"score {k} (sd)", -3, 3, 0.1) for k in range(1, _SCORES + 1)},
            "color": self._crowd.menu(),
            "auto": controls.button("Automatic choices"),
        }

    def _with_width(self, fit: FPCAFit, key: str, width: float | str) -> FPCAFit:
        given = model_of(fit).options.bandwidth
        widths = dict(zip(_WIDTHS, checks.pair("bandwidth", "cv" if given is None else given), strict=True))
        pair = tuple((widths | {key: width}).values())
        return fit.refit(bandwidth=None if pair == ("cv", "cv") else pair, method="local")

    def refit(self, fit: FPCAFit, key: str) -> FPCAFit:
        model = model_of(fit)
        bases, options = model.record.choices.bases, model.options
        if key == "auto":
            method = "local" if options.is_local else options.method
            penalty = None if options.is_local else self._penalty
            return fit.refit(n_components=None, bandwidth=None, basis=None, lam=None, penalty=penalty, method=method)
        if key in _WIDTHS:
            return self._with_width(fit, key, self.value(key))
        if key == "basis" and bases is not None:
            return fit.refit(basis=controls.resized(bases.basis, self.value(key)))
        if key == "n_components":
            return fit.refit(n_components=self.value(key))
        if key == "method":
            return fit.refit(method=self.value(key))
        return fit.refit(lam=self.value(key)) if key == "lam" else fit

    def fixed(self, fit: FPCAFit) -> dict[str, bool]:
        options = model_of(fit).options
        widths = [own is not None and own not in ("cv", "gcv") for own in checks.pair("bandwidth", options.bandwidth)]
        given = {key: getattr(options, key) is not None for key in ("n_components", "method", "basis", "lam")}
        return given | dict(zip(_WIDTHS, widths, strict=True))

    def release(self, fit: FPCAFit, key: str) -> FPCAFit:
        options = model_of(fit).options
        if key in _WIDTHS:
            return self._with_width(fit, key, "cv")
        if key == "n_components":
            return fit.refit(n_components=None)
        if key == "method":
            return fit.refit(method=None)
        basis, lam = None if key == "basis" else options.basis, None if key == "lam" else options.lam
        return fit.refit(
            basis=basis, lam=lam, penalty=self._penalty if basis is None and lam is None else options.penalty
        )

    def sync(self, fit: FPCAFit, key: str | None) -> None:
        model, bandwidth, lam, own = model_of(fit), fit.bandwidth, fit.lam, self.controls
        most = own["n_components"].max if key == "n_components" else most_components(model)
        controls.place(own["n_components"], fit.n_components, 1, most)
        own["method"].value = fit.method
        controls.visible(own["method"], model.family is None)
        if bandwidth is not None:
            width = float(np.ptp(model.curves.domain))
            for name, value in zip(_WIDTHS, bandwidth.values, strict=True):
                controls.place(own[name], value, np.log10(width / 30), np.log10(width))
        if lam is not None:
            controls.place(own["basis"], model.estimator.of_covariance[0].size)
            controls.around(own["lam"], float(lam), key not in (None, "basis", "method", "auto"))
        for name in (*_WIDTHS, "basis", "lam"):
            controls.visible(own[name], (name in _WIDTHS) == (lam is None))
        for k in range(_SCORES):
            own[f"score_{k + 1}"].disabled = k >= fit.n_components
            controls.visible(own[f"score_{k + 1}"], k < max(most, fit.n_components))

    def _scores(self, model: FPCAModel, made: Array) -> Pane:
        own, rows, layout = model.record.components, self._rows, model.curves.layout
        scores = self.cache.get("scores", lambda _: _first_scores(model, rows), own)
        colors = self.cache.get("colors", self._crowd.colors, self.value("color"), rows)[0]
        pane = scores_pane(
            layout, rows, scores, colors, _first_scores(model, np.array([self.value("subject")])), own.rank
        )
        if not made.any() or own.rank == 1:
            return pane
        place = np.pad(made, (0, 1))[:2] * own.deviations[:2] * model.curves.sample.scale
        return replace(pane, marks=[*pane.marks, Points(place[:1], place[1:], 8, "D", color=RED, cursor=True)])

    def panes(self, fit: FPCAFit) -> list[Pane]:
        model, cache = model_of(fit), self.cache
        curves = model.curves
        made = np.array([self.value(f"score_{k + 1}") for k in range(min(_SCORES, fit.n_components))])
        main = cache.get("subject", pictures.subject, model, self.value("subject"), "scores")
        main = self._crowd.behind(main, self.value("color"))
        if made.any():
            target, own = Target.even(curves.axis, curves.domain), model.record.components
            curve = model.at((own.mean + own.factor[:, : len(made)] @ made)[None], target) * curves.sample.scale
            curve = curve if model.family is None else model.family.mean(curve)
            line = Lines(
                position(curves.axis, target.points)[0], curve, 2, color=RED, names=lambda _: "the sliders' scores"
            )
            main = replace(main, title=f"{main.title}; in red, the sliders' scores", marks=[*main.marks, line])
        if model.record.split is not None:
            levels = (cache.get(name, pictures.functions, model, k) for k, name in enumerate(pictures.LEVELS))
            return [main, self._scores(model, made), *levels]
        scree = cache.get("scree", lambda own: scree_pane(own.shares, own.record.count), model)
        return [main, self._scores(model, made), cache.get("functions", pictures.functions, model), scree]

    def pick(self, fit: FPCAFit, hit: Hit) -> dict[str, object]:
        return picked(hit, self.controls["n_components"].max)

    def status(self, fit: FPCAFit) -> str:
        if fit.between and fit.within:
            return (
                f"{model_of(fit).icc:.0%} of the variance is between clusters, in "
                f"{checks.plural(fit.between.n_components, 'component')}, and the rest within them, in "
                f"{fit.within.n_components}. The noise has a standard deviation of {np.sqrt(float(fit.sigma2)):.3g}."
            )
        count, share = fit.n_components, model_of(fit).shares[: fit.n_components].sum()
        family, rest = model_of(fit).family, f". The noise has a standard deviation of {np.sqrt(float(fit.sigma2)):.3g}"
        rest = rest if family is None else f", under the family {described(family)}"
        return (
            f"{checks.plural(count, 'component')} {'explains' if count == 1 else 'explain'} {share:.1%} of the "
            f"variance between the curves{rest}."
        )

    def code(self, fit: FPCAFit) -> str:
        model = model_of(fit)
        return call(self._name, "fpca", {"dim": model.curves.dim}, model.options.given())
