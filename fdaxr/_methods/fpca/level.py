"""What `between` and `within` of an `fpca` return."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._core.covariance.components import Components
from ..._curves.checks import plural
from ..._curves.labels import Dimension, labelled
from ..._curves.results import axis_attrs
from .labels import component_index
from .model import FPCAModel


@dataclass(frozen=True, repr=False, eq=False)
class Level:
    """The components of one level of repeated curves: of the clusters' own curves, or of the curves about those."""

    _model: FPCAModel
    _place: int

    @property
    def _own(self) -> Components:
        return self._model.split.components[self._place]

    @property
    def _index(self) -> Dimension:
        return component_index(self._model, count=self.n_components)

    @property
    def n_components(self) -> int:
        """How many are kept. It is 0 where the level has no variance."""
        return self._model.split.counts[self._place]

    @property
    def components(self) -> xr.DataArray:
        """The eigenfunctions, over ``component`` and the points. Those of different levels need not be orthogonal."""
        model, attrs = self._model, axis_attrs(self._model.curves.axis, "eigenfunction")
        values = model.at(self._own.functions[:, : self.n_components].T, model.grid)
        return labelled(values, self._index, model.grid.dimension, name="components", attrs=attrs)

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variances of the scores, over ``component``."""
        curves = self._model.curves
        values = (self._own.deviations[: self.n_components] * curves.sample.scale) ** 2
        return labelled(values, self._index, name="eigenvalues", attrs=axis_attrs(curves.axis, "eigenvalue"))

    @property
    def explained(self) -> xr.DataArray:
        """The fractions of this level's variance, over ``component``."""
        shares = self._own.variances[: self.n_components] / (self._own.variances.sum() or 1)
        return labelled(shares, self._index, name="explained", attrs={"long_name": "fraction of variance"})

    @property
    def scores(self) -> xr.DataArray:
        """Over the clusters for `between`, or the curves for `within`; and ``component``."""
        model, grouping, curves = self._model, self._model.grouping, self._model.curves
        values = model.pooled.scores(self._place)[:, : self.n_components] * curves.sample.scale
        attrs = axis_attrs(curves.axis, "score")
        if self._place:
            return curves.layout.wrap(values, self._index, name="scores", attrs=attrs, last=True)
        codes, rows = np.unique(grouping.codes, return_index=True)
        return labelled(values[rows[codes >= 0]], grouping.dimension(set()), self._index, name="scores", attrs=attrs)

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%}" for share in self.explained.values[:8])
        where = f"{('between', 'within')[self._place]} {self._model.grouping.name}"
        return f"<{plural(self.n_components, 'component')} {where}{': ' * bool(shares)}{shares}>"
