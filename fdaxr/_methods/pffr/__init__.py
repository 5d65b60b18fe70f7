"""Penalized function-on-function regression."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Literal

import xarray as xr

from ..._curves.curves import cross
from ..automatic import check_lam
from ..families import FamilyName
from ..fit import announced
from .bootstrap import Bootstrap
from .fit import PFFRFit
from .inputs import named_by
from .model import PFFRModel
from .options import Bases, Lam, Penalties, PFFROptions

__all__ = ["Bootstrap", "PFFRFit", "pffr"]


def pffr(
    y: xr.DataArray,
    formula: str,
    data: object = None,
    dim: Hashable = None,
    *,
    family: FamilyName = "gaussian",
    basis: Bases = None,
    penalty: Penalties = None,
    lam: Lam = None,
    errors: Literal["gls", "independent"] | None = None,
    weights: xr.DataArray | str | None = None,
    cluster: xr.DataArray | str | None = None,
    seed: int = 0,
) -> PFFRFit:
    """Regress curves on curves and covariates, as in Ivanescu, Staicu, Scheipl and Greven (2013).

    Parameters
    ----------
    y
        The response: dense, gappy or ragged. All dimensions but `dim` together count the curves.
        For a Dataset and a formula with a left side, see ``ds.fda.pffr``.
    formula
        The right-hand side. ``ff(x)`` is ∫ x(s) β(t, s) ds, with the options `basis`, `penalty`, `past`, `denoise`
        and `dim`. ``w``, ``w:v`` and ``w*v`` have coefficients that vary with t; ``s(z)`` and ``te(z1, z2)`` are
        smooth. ``c(...)`` makes a term constant in t, and ``- 1`` removes the intercept. ``offset(x)`` adds x
        as it is, such as the log of an exposure. ``c(ff(x, past=30))`` is an effect of the lag alone.
        Put a name with spaces in backticks.
        For repeated curves, ``(1 | subject)`` gives each subject a curve of its own,
        ``(1 + time | subject)`` also its own effect of time, and ``(1 | subject/session)`` each session another.
    data
        A Dataset, a dict of DataArrays or a DataFrame with the variables. The coordinates of `y` can be named too.
    dim
        What the response runs along.
    family
        ``"binomial"`` for 0 and 1, or proportions with their trials as `weights`; ``"poisson"`` and ``"negbin"`` for
        counts; ``"gamma"`` for positive values whose spread grows with their level; ``"t"`` for data with wild values.
        Effects are then log-odds for the first, and logarithms for the next three. Terms with a bar need the default.
    basis, penalty
        One value for the response's direction of every term, or a dict by term. A term with several directions
        takes one value or a tuple, (response, predictor). By default bases grow with the data, as far as the number of
        curves allows. The penalty is ``Difference(2)``; but on uneven points, where no basis or λ is given, knots and
        penalty follow them. ``ThinPlate(n)`` goes to the ``ff`` terms, each of which then has one λ.
    lam
        ``"reml"`` and ``"gcv"`` take the whitened errors as independent, and ``"cv"`` leaves whole curves out.
        ``"auto"`` keeps REML's choice unless that predicts held-out curves over 1% worse than CV's. The default is
        ``"reml"``, but ``"auto"`` for 10 or more curves or clusters whose correlation the errors leave out: with
        `cluster`, a link, or ``errors="independent"``. Values are one number, another fit's `lam`, or a dict by term,
        with terms that are left out chosen as by default.
    errors
        ``"gls"`` smooths each frequency as much as the residuals vary at it; ``"independent"`` is the paper's model.
        The default is ``"gls"``, unless a term is concurrent or goes by the lag: there it would let the least noise in
        the predictor shrink the effect.
    weights
        Over any of the response's dimensions, or the name of a coordinate.
    cluster
        Groups curves that come from one subject: an array, or the name of a variable or dimension. It counts
        for the variance, the folds, the tests and the bootstrap. A term with a bar implies it, and also uses
        the groups for better estimates.
    seed
        Deals the curves into folds.

    Returns
    -------
    PFFRFit
        With each term's `effect` and `test`, and `predict` and `band` for the responses.

    Examples
    --------
    >>> import fdaxr
    >>> gait = fdaxr.datasets.gait()
    >>> model = gait.knee.fda.pffr("ff(hip)", gait, dim="phase")
    >>> model.effect("ff(hip)").estimate.dims
    ('phase', 'phase_2')
    """
    check_lam(lam, penalty)
    curves = cross(y, dim)
    curves.require(curves=2, purpose="pffr")
    variables, groups, weights, cluster = named_by(formula, data, curves, weights, cluster)
    options = PFFROptions(formula, variables, basis, penalty, lam, "gls", weights, cluster, seed, groups, family)
    options = replace(options, errors=options.default_errors(y.name) if errors is None else errors).accepted()
    return announced(PFFRFit(PFFRModel.estimated(curves, options)))
