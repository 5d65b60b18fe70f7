"""The fit that `flr` returns."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Unpack, get_args

import xarray as xr

from ..._curves import checks
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import axis_attrs, label_r2
from ..._curves.target import Target
from ..checks.finding import Finding
from ..fit import Picture, announced
from ..fpca.fit import FPCAFit
from ..fpca.report import rows_of
from ..options import owned
from ..summary import Report, describe_data, figure
from ..validation import RegressionFit
from .checks import findings
from .model import FLRModel
from .options import FLRChanges

if TYPE_CHECKING:
    from ..._plots import Drawn, Onto

Plot = Literal["beta", "r2", "subjects"]


def beta_on(model: FLRModel, t: Target, s: Target) -> xr.DataArray:
    x, y = model.x, model.y
    values = x.at(y.at(model.slope.T, t).T, s) * (y.curves.sample.scale / x.curves.sample.scale)
    other = s.renamed(second(x.curves.dim, {t.dimension.dim, *t.dimension.coords}))
    return labelled(values, t.dimension, other.dimension, name="beta", attrs=axis_attrs(x.curves.axis, "β"))


def _side_by_side(x: xr.DataArray | None, y: xr.DataArray | None) -> xr.DataArray | None:
    if x is None or y is None:
        return None
    return labelled([x, y], Dimension.of("variable", ["x", "y"]), name=x.name, attrs={**x.attrs, **y.attrs})


class FLRFit(RegressionFit[FLRModel]):
    """A regression of curves on curves through their components, as `fdaxr.flr` returns it."""

    def refit(self, **changes: Unpack[FLRChanges]) -> FLRFit:
        """Fit again with other options, and reuse whatever they leave unchanged.

        Parameters
        ----------
        n_components, method, bandwidth, cross_bandwidth, basis, penalty, lam, scores, cluster, seed
            As for `fdaxr.flr`. Those left out stay as they are, but another `method` starts from its own defaults.

        Returns
        -------
        FLRFit
        """
        model = self._model
        return announced(FLRFit(model.refitted(model.options.after(owned(changes), model.record.x, model.record.y))))

    @property
    def x(self) -> FPCAFit:
        """The components of the predictor; of a joint fit, that half of it."""
        return self._parts[0]

    @property
    def y(self) -> FPCAFit:
        """The components of the response; of a joint fit, that half of it."""
        return self._parts[1]

    @cached_property
    def _parts(self) -> tuple[FPCAFit, FPCAFit]:
        return FPCAFit(self._model.x), FPCAFit(self._model.y)

    @property
    def lam(self) -> xr.DataArray | None:
        """`x.lam` and `y.lam`, over ``variable``; None unless both have one."""
        return _side_by_side(self.x.lam, self.y.lam)

    @property
    def df(self) -> xr.DataArray | None:
        """`x.df` and `y.df`, over ``variable``; None unless both have one."""
        return _side_by_side(self.x.df, self.y.df)

    @property
    def beta(self) -> xr.DataArray:
        """The regression surface β(t, s), over the response's points and then the predictor's."""
        return beta_on(self._model, self._model.y.grid, self._model.x.grid)

    @property
    def intercept(self) -> xr.DataArray:
        """α(t), over the response's points: the mean of Y less ∫ β(t, s) μ_X(s) ds.

        A regression of scores takes both means over the subjects that have X and Y.
        """
        y = self._model.y
        return self.y.mean.copy(data=y.at(self._model.intercept[None], y.grid)[0] * y.curves.sample.scale)

    @property
    def sigma2(self) -> xr.DataArray:
        """The variance of the response's measurement noise: one value, without what X leaves unexplained."""
        return self.y.sigma2

    @property
    def r2(self) -> xr.DataArray:
        """The part of the variance of Y's components that X explains: one value.

        The variance that is left is estimated by a difference, and taken as 0 where that is negative.
        """
        return label_r2(min(self._model.record.explained, 1))

    @property
    def r2_pointwise(self) -> xr.DataArray:
        """The part of the variance of Y that X explains, over the response's points."""
        grid = self._model.y.grid
        values = grid.blank(self._model.r2_at(grid.finite))
        return labelled(values, grid.dimension, name="r2", attrs={"long_name": "R²"})

    @property
    def r2_integrated(self) -> xr.DataArray:
        """The mean of `r2_pointwise` over the domain: one value."""
        points = self._model.basis.grid(1001)
        return label_r2(self._model.r2_at((points[1:] + points[:-1]) / 2).mean(), "integrated R²")

    def plot(self, kind: Plot = "beta", *, curves: object = None, ax: Onto = None) -> Drawn:
        """Draw the surface, or another side of the fit.

        Parameters
        ----------
        kind
            The surface ``"beta"``, the pointwise ``"r2"``, or the predicted responses of some ``"subjects"``.
        curves
            Labels of the subjects to draw, or a dict of labels by dimension. By default four, evenly spread.
        ax
            The matplotlib axes to draw on: one, or one for each pane. By default a new figure.

        Returns
        -------
        Axes, or an array of them if the plot has several panes
        """
        return self._plot(Picture(checks.choice("kind", kind, get_args(Plot)), curves), ax)

    def _findings(self, whole: bool) -> Iterable[Finding]:
        return findings(self._model, whole)

    def _report(self, whole: bool) -> Report:
        model = self._model
        clusters = "" if model.paired.clusters is None else f", in {model.paired.units:,} clusters"
        rows = [
            ("Data", describe_data(model.curves)),
            ("Predictor", describe_data(model.x.curves)),
            ("Subjects", f"{len(model.paired.complete):,} with both X and Y{clusters}"),
        ]
        for name, own in (("X", model.x), ("Y", model.y)):
            rows += [(f"{label} of {name}", text) for label, text in rows_of(own) if label != "Scores"]
        if model.joint:
            rows.append(("β", "from the joint likelihood"))
        elif self.x.method == self.y.method == "local":
            cross = model.record.choices.cross
            widths = "" if cross is None else f", at the bandwidths {cross[0]:.12g} and {cross[1]:.12g}"
            rows.append(("β", f"from the local cross-covariance{widths}"))
        else:
            rows.append(("β", "from a regression of the scores"))
        return Report([*rows, ("R²", f"{figure(self.r2, 3)}; integrated {figure(self.r2_integrated, 3)}")])
