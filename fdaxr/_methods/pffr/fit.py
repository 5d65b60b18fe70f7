"""The fit that `pffr` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Unpack, cast, get_args

import xarray as xr

from ..._curves import checks
from ..._curves.labels import labelled
from ..._curves.target import Target
from ..fit import Picture, announced
from ..options import owned
from .formula_fit import FormulaFit
from .options import PFFRChanges
from .random import band_of, variances_of

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["effects", "residuals", "random", "variances"]


class PFFRFit(FormulaFit):
    """A regression of curves on curves and covariates, as `fdaxr.pffr` returns it."""

    def refit(self, **changes: Unpack[PFFRChanges]) -> PFFRFit:
        """Fit the same formula again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        family, basis, penalty, lam, errors, weights, cluster, seed
            As for `fdaxr.pffr`. Those left out stay as they are. A value of `lam` multiplies this fit's penalty.

        Returns
        -------
        PFFRFit
        """
        return announced(PFFRFit(self._model.refitted(self._model.options_after(owned(changes)))))

    def random(self, group: str, *, at: object = None, level: float = 0.95, simultaneous: bool = False) -> xr.Dataset:
        """Each group's own curve, which adds to the fixed effects, with a band for its error.

        Parameters
        ----------
        group
            What stands behind a bar in the formula. For ``subject/session`` it is ``"subject"`` or ``"session"``.
        at
            Points of the response.
        level
            The probability that the band holds the group's true curve.
        simultaneous
            Make it hold over the whole domain of each curve at once, rather than point by point.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``, over the response's points and the groups. If the term has
            slopes they run over ``term`` too, and its ``"intercept"`` is at the mean of each number.

        Examples
        --------
        >>> import fdaxr
        >>> data = fdaxr.simulate.mixed(subjects=20)
        >>> data.y.fda.pffr("dose + (1 | subject)", data, dim="t").random("subject").estimate.dims
        ('t', 'subject')
        """
        model, groups = self._model, self._model.groups
        if groups is None:
            raise ValueError("The formula gives no groups curves of their own. Add a term such as (1 | subject).")
        curves, simultaneous = model.curves, checks.flag("simultaneous", simultaneous)
        target = Target.grid(curves, model.basis) if at is None else Target.at(curves.axis, at).covered(model.basis)
        place = groups.sharing.design.find(group)
        return band_of(groups, place, curves, target, model.covariance("robust"), checks.level(level), simultaneous)

    @property
    def variances(self) -> xr.DataArray | None:
        """The variances over ``level`` and the points: the groups', a ``"curve"``'s about those, the ``"noise"``.

        A slope's, such as ``"subject: time"``, is for one unit of its variable. None without a term with a bar.
        """
        model = self._model
        design, random = model.data.random, model.record.choices.random
        if design is None or random is None:
            return None
        return variances_of(random, design, model.curves, Target.grid(model.curves, model.basis))

    def pointwise_df(self) -> xr.DataArray:
        """The degrees of freedom that the fit spends at each point, as Reiss et al. (2014) define them.

        Returns
        -------
        DataArray
            Over the response's points.
        """
        grid = Target.grid(self._model.curves, self._model.basis)
        values = grid.blank(self._model.pointwise_df(grid.finite))
        return labelled(
            values, grid.dimension, name="pointwise_df", attrs={"long_name": "pointwise degrees of freedom"}
        )

    def plot(self, term: str | None = None, *, kind: Plot = "effects", ax: Onto = None) -> Drawn:
        """Draw the effects with their 95% bands, or the residuals.

        On a surface, lines enclose the regions where the pointwise band excludes zero.

        Parameters
        ----------
        term
            The one to draw. By default all.
        kind
            The ``"effects"``, or the curves of the ``"residuals"`` and their correlation. With a term such as
            ``(1 | subject)``, also the groups' ``"random"`` curves and the levels' ``"variances"``.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        if term in get_args(Plot) and term not in self.terms:  # the other fits take the kind first
            kind, term = cast(Plot, term), None
        if checks.choice("kind", kind, get_args(Plot)) != "effects":
            checks.unused(f"to kind={kind!r}", term=term)
        if kind in ("random", "variances") and self._model.data.random is None:
            raise ValueError(f"kind={kind!r} needs a term such as (1 | subject) in the formula.")
        return self._plot(Picture(kind, term=term), ax)
