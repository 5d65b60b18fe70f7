"""The panel of `pffr`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from .._curves.curves import Curves
from .._curves.specs import BasisLike, ThinPlate
from .._methods.fit import model_of
from .._methods.pffr import PFFRFit
from .._methods.pffr.model import PFFRModel
from .._methods.pffr.options import Lam, PFFROptions, setting
from .._plots import panes
from .._plots import pffr as pictures
from .._plots.marks import Pane
from . import controls
from .code import Name, call, name_of, name_of_dataset
from .hits import Hit
from .view import View

CELLS = 41
_LAMS, _SIZES = ("lam", "lam_2", "lam_3"), ("basis", "basis_2", "basis_3")  # for each direction that a term can have


def _lams(model: PFFRModel) -> dict[str, float]:
    with np.errstate(over="ignore"):
        return dict(zip(model.design.labels, np.exp(model.record.choices.lams.log_lam).tolist(), strict=True))


def _given_lams(model: PFFRModel) -> dict[str, float]:
    """To the digits that were given, which the way through a logarithm has blurred."""
    lams = zip(_lams(model).items(), model.given_rho, strict=True)
    return {label: float(f"{lam:.13g}") for (label, lam), rho in lams if not np.isnan(rho)}


def _given_bases(model: PFFRModel) -> dict[str, list[BasisLike | ThinPlate | None]]:
    """For each term, one for each of its directions."""
    terms, given = model.design.terms, model.options.basis
    return {term.label: setting("basis", given, term.options.basis, term, terms)[term.constant :] for term in terms}


class PFFRView(View[PFFRFit]):
    COMMON = ("term", *_LAMS, "slice", "covariate_", "subject")

    def __init__(self, fit: PFFRFit) -> None:
        super().__init__()
        model = model_of(fit)
        source, layout, options = model.design.source, model.curves.layout, model.options
        self._rule: Lam = options.lam if isinstance(options.lam, str) else None
        self._penalty, self._name = options.penalty, name_of(model.shaped(model.source.observed), "y", own_name=True)
        arrays = [(name, own.observed if isinstance(own, Curves) else own) for name, own in options.data.items()]
        outside = [
            (name, own)
            for name, own in (*arrays, *options.groups.items())
            if not _is_coordinate(own, name, model.source.data)
        ]
        self._data = name_of_dataset(outside, "data") if outside else Name("None")
        self._covariates = {f"covariate_{own.name}": own for own in source.scalars}
        self.controls = {
            "term": controls.menu("term", fit.terms),
            "errors": controls.menu("errors", ["gls", "independent"]),
            **{key: controls.log_slider("λ") for key in _LAMS},
            **{
                key: controls.int_slider("basis", 4, most)
                for key, most in zip(_SIZES, (60 if options.SCALAR else 30, 15, 15), strict=True)
            },
            "slice": controls.stepper("slice", [""] * CELLS),
            "subject": controls.picker("curves of", layout.size, layout.label),
            "auto": controls.button("Automatic λ"),
        }
        for key, own in self._covariates.items():
            values = source.values.numbers[own.name][source.used]
            levels = (
                controls.menu(str(own.name), [(str(level), level) for level in own.levels])
                if own.axis is None
                else None
            )
            self.controls[key] = levels or controls.along(own.axis, values)  # type: ignore[arg-type]
        surfaces = [bound.term.label for bound in model.design.bound if bound.grids]
        self.controls["term"].value = surfaces[0] if surfaces else fit.terms[-1]
        self.controls["slice"].value, self.controls["subject"].value = CELLS // 2, int(np.argmax(source.used))
        for key, own in self._covariates.items():
            if own.axis is None:  # so that the first prediction is for a subject who could exist
                self.controls[key].index = int(source.values.numbers[own.name][self.value("subject")])
        controls.visible(self.controls["subject"], bool(source.predictors or options.groups))

    @property
    def _term(self) -> int:
        return int(self.controls["term"].index)

    def _penalties(self, model: PFFRModel) -> list[str]:
        """The labels of those of the chosen term."""
        return [
            label for label, owner in zip(model.design.labels, model.design.owners, strict=True) if owner == self._term
        ]

    def _with_lams(self, fit: PFFRFit, lams: dict[str, float]) -> PFFRFit:
        if lams:
            return fit.refit(lam=lams)
        options = model_of(fit).options
        return fit.refit(lam=self._rule, penalty=self._penalty if options.basis is None else options.penalty)

    def _with_basis(self, fit: PFFRFit, direction: int, size: int | None) -> PFFRFit:
        model, term = model_of(fit), self.value("term")
        bases, sizes = model.record.choices.bases, _given_bases(model)
        if term in bases.plates:
            sizes[term] = [ThinPlate(size) if size else None] * 2
        else:
            sizes[term][direction] = size and controls.resized(bases.basis[term][direction], size)
        own = {one.label for one in model.design.terms if one.options.basis is not None}  # in the formula
        basis = {name: tuple(parts) for name, parts in sizes.items() if any(parts) or name in own} or None
        if basis is None and not _given_lams(model):
            return fit.refit(basis=None, penalty=self._penalty)
        return fit.refit(basis=basis, penalty=bases.penalty) if model.follows_spacing else fit.refit(basis=basis)

    def refit(self, fit: PFFRFit, key: str) -> PFFRFit:
        model = model_of(fit)
        labels = self._penalties(model)
        if key in _LAMS[: len(labels)]:
            return self._with_lams(fit, _given_lams(model) | {labels[_LAMS.index(key)]: self.value(key)})
        if key in _SIZES[: len(labels)]:
            return self._with_basis(fit, _SIZES.index(key), self.value(key))
        if key == "errors":
            return fit.refit(errors=self.value(key))
        return self._with_lams(fit, {}) if key == "auto" else fit

    def fixed(self, fit: PFFRFit) -> dict[str, bool]:
        model = model_of(fit)
        lams, bases = _given_lams(model), _given_bases(model)[self.value("term")]
        found = dict.fromkeys((*_LAMS, *_SIZES), False)
        for k, label in enumerate(self._penalties(model)):
            found[_LAMS[k]], found[_SIZES[k]] = label in lams, bases[k] is not None
        return found

    def release(self, fit: PFFRFit, key: str) -> PFFRFit:
        model = model_of(fit)
        if not self.fixed(fit)[key]:
            return fit
        if key in _SIZES:
            return self._with_basis(fit, _SIZES.index(key), None)
        label = self._penalties(model)[_LAMS.index(key)]
        return self._with_lams(fit, {name: lam for name, lam in _given_lams(model).items() if name != label})

    def sync(self, fit: PFFRFit, key: str | None) -> None:
        model, own = model_of(fit), self.controls
        labels, lams, bound = self._penalties(model), _lams(model), model.design.bound[self._term]
        names = [label.rpartition(": ")[2] for label in labels]
        names = ["response", "predictor"] if bound.term.kind == "ff" and len(names) == 2 else names
        for k, (lam, size) in enumerate((own[a], own[b]) for a, b in zip(_LAMS, _SIZES, strict=True)):
            along = controls.caption(f" {names[k]}") if k < len(labels) else ""
            lam.description, size.description = f"λ{along}", f"basis{along}"
            controls.visible(lam, k < len(labels))
            controls.visible(size, k < len(labels))
            if k < len(labels):
                controls.around(lam, lams[labels[k]], key not in (None, "term", "errors", "auto", *_SIZES))
                controls.place(size, bound.sizes[k])
        if model.options.SCALAR:
            return
        own["errors"].value = model.options.errors
        controls.visible(own["slice"], len(bound.directions) > 1)
        if len(bound.directions) > 1 and key in (None, "term"):
            axis, grid = bound.axes[-1], bound.margins[-1].basis.grid(CELLS)
            controls.relabel(own["slice"], [axis.show(point, 4) for point in grid])

    def _settings(self) -> dict[Hashable, float]:
        """The number of each covariate, or the index of its level."""
        own = self.controls
        return {
            one.name: own[key].index if one.axis is None else own[key].value for key, one in self._covariates.items()
        }

    def panes(self, fit: PFFRFit) -> list[Pane]:
        model, cache = model_of(fit), self.cache
        band, first = cache.get("term", pictures.term, model, self._term, CELLS)
        block, fitted = cache.get("curves", pictures.some_curves, model, max(1500 // model.curves.census.most, 5))
        if len(model.design.bound[self._term].directions) > 1:
            first, second = panes.sliced(first, self.value("slice"), cache.get("errors", pictures.half_widths, band))
        else:
            second = cache.get(
                "residuals",
                lambda _: pictures.residual_curves(model.curves, replace(block, values=block.values - fitted)),
                model,
            )
        predicted = cache.get("predicted", pictures.predicted, model, self.value("subject"), self._settings())
        if model.data.random is not None:
            return [
                first,
                second,
                predicted,
                cache.get("variances", lambda _: pictures.variances(model), model.record.choices.random),
            ]
        return [first, second, predicted, cache.get("against", pictures.against_fitted, block.values, fitted)]

    def pick(self, fit: PFFRFit, hit: Hit) -> dict[str, object]:
        return {"slice": hit.cell[0]} if hit.role == "surface" and hit.cell else {}

    def status(self, fit: PFFRFit) -> str:
        model = model_of(fit)
        df, r2 = model.record.solution.df, self.cache.get("r2", lambda own: own.r2, model)
        own = df[model.design.matrix.spans[self._term]].sum()
        is_surface = len(model.design.bound[self._term].directions) > 1
        subject = "The fixed effects explain" if model.options.groups else "The model explains"
        return (
            f"This term takes {own:.1f} of the model's {df.sum():.1f} degrees of freedom. {subject} "
            f"{r2:.1%} of the variance about the mean."
            + " A black outline encloses where the band excludes zero."
            * is_surface
        )

    @staticmethod
    def _options(fit: PFFRFit) -> PFFROptions:
        model = model_of(fit)
        return (
            replace(model.options, lam=_lams(model)) if isinstance(model.options.lam, xr.DataArray) else model.options
        )

    def code(self, fit: PFFRFit) -> str:
        options = self._options(fit)
        arguments = {"formula": options.formula, "data": self._data, "dim": model_of(fit).curves.dim}
        is_default = options.errors == options.default_errors(model_of(fit).source.data.name)
        return call(self._name, "pffr", arguments, options.given() | {"errors": None if is_default else options.errors})


def _is_coordinate(array: xr.DataArray, name: Hashable, response: xr.DataArray) -> bool:
    return name in (*response.coords, *response.dims) and response[name].variable.to_base_variable().equals(
        array.variable
    )
