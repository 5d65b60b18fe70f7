"""How well a regression predicts subjects that it has not seen."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr

from .._core.arrays import Array, Block
from .._core.penalty import SECOND_DERIVATIVE, roughness
from .._core.pooling import pooled
from .._core.smoother import reml_coef
from .._curves import checks
from .._curves.attributes import Attrs
from .._curves.curves import Curves, cross
from .._curves.labels import labelled
from .._curves.specs import Spaced
from .._curves.target import Target
from .._notices import FdaxrWarning, progress, warn
from .fit import Fit, ModelT
from .model import AnyModel
from .options import Options
from .prediction import Derivative


def _without(model: AnyModel, options: Options, source: Curves, rest: xr.DataArray) -> Array:
    """The values (n, m) that a fit to the `rest` predicts at the data's points, with all its tuning done again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdaxrWarning)
        other = type(model).estimated(cross(rest, source.dim), options)
        predicted, target = (
            other.predicted(None, Derivative(), True),
            Target(source.axis, source.points, Target.default(source).dimension),
        )
        return target.blank(predicted.response(predicted.values(target.finite)) * other.curves.sample.scale)


def _mean_of(model: AnyModel, source: Curves, rest: xr.DataArray, subjects: tuple[object, ...]) -> xr.DataArray:
    """At each point, or where curves have points of their own, smoothed. Any offset is allowed for."""
    if model.without_terms is not None:
        return source.like_data(_without(model, model.without_terms, source, rest))
    if not source.ragged:
        return rest.mean(subjects)
    support, sample = source.support, cross(rest, source.dim, quiet=True).sample
    basis, rule = support.place(support.complete(None, 20, SECOND_DERIVATIVE), Spaced(2))
    coef = reml_coef(pooled(Block(sample.points, sample.values)), basis, roughness(basis, rule))
    return source.like_data(basis.evaluate(coef, source.sample.points.ravel()).reshape(source.points.shape))


def cross_validated(model: AnyModel, count: int, seed: int) -> xr.Dataset:
    source = model.source.in_memory("cross_validate")
    folds, y = model.folds(count, seed), source.observed
    predicted = mean = source.like_data(np.full((source.layout.size, source.points.shape[-1]), np.nan))
    for fold in progress(np.unique(folds.values[folds.values >= 0]), "Cross-validation"):
        held = (folds == fold).variable
        rest = y.where(~held)
        try:
            predicted = predicted.where(~held, source.like_data(_without(model, model.options, source, rest)).variable)
        except ValueError as error:
            raise ValueError(f"Without one of the folds, the model cannot be fitted: {error}") from None
        mean = mean.where(~held, _mean_of(model, source, y.where((folds.variable >= 0) & ~held), folds.dims).variable)
    wanted = y.notnull().variable & (folds.variable >= 0)
    judged = (wanted & predicted.notnull().variable & mean.notnull().variable).transpose(*y.dims).values
    if lost := int(wanted.sum()) - int(judged.sum()):
        warn(f"The errors leave out {checks.plural(lost, 'value')} at points or levels that no other fold has.")
    family, found = model.family, {}
    weights = model.prior_weights.variable.set_dims(y.sizes).transpose(*y.dims).values[judged]
    values = y.values[judged].astype(float)
    for suffix, own, whose in (("", predicted, "the predictions"), ("_of_mean", mean, "the mean alone")):
        guesses = own.transpose(*y.dims).values[judged]
        attrs: Attrs = {
            "long_name": f"root mean squared error of {whose}",
            **{k: y.attrs[k] for k in ["units"] if k in y.attrs},
        }
        found[f"rmse{suffix}"] = labelled(np.sqrt(np.average((values - guesses) ** 2, weights=weights)), attrs=attrs)
        if family is not None and family.name != "gaussian":
            deviance = weights @ family.deviance(values, family.inside(guesses))
            found[f"deviance{suffix}"] = labelled(deviance, attrs={"long_name": f"deviance of {whose}"})
    return xr.Dataset({"predicted": model.shaped(predicted), **found})


class RegressionFit(Fit[ModelT]):
    """A fit that predicts its subjects from something else than their own response."""

    def cross_validate(self, folds: int = 10, seed: int = 0) -> xr.Dataset:
        """Predict each subject from a fit without it, in which every automatic choice is made again.

        A cluster's curves are left out together. The errors count each value by its weight.

        Parameters
        ----------
        folds
            Into how many parts the subjects are dealt. With fewer subjects, each is left out alone.
        seed
            Of the dealing.

        Returns
        -------
        Dataset
            ``predicted``, with the dimensions of the response; its ``rmse``; and ``rmse_of_mean``, that of the other
            subjects' mean, after any offset. With a family that is not Gaussian, also ``deviance`` and
            ``deviance_of_mean``.
        """
        return cross_validated(self._model, checks.whole("folds", folds, 2), checks.whole("seed", seed, 0))
