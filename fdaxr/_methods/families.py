"""What the methods that take a `family` share."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from .._core.arrays import Block
from .._core.families import Family, has_link
from .._core.noise import Residuals
from .._curves.curves import Curves
from .._curves.sample import Sample

FamilyName = Literal["gaussian", "binomial", "poisson", "negbin", "gamma", "t"]


def in_own_units(source: Curves) -> Curves:
    """Unscaled, as reweighting needs them."""
    return replace(source, sample=replace(source.sample, scale=1.0))


def _first_impossible(family: Family, block: Block) -> tuple[int, tuple[int, float, float] | None]:
    """The number of curves; and the row, the point and the value of the first that the family cannot have."""
    wrong = family.impossible(np.where(block.seen, block.values, 1))[0]
    if not wrong.any():
        return len(wrong), None
    row, column = np.argwhere(wrong)[0]
    return len(wrong), (row, np.broadcast_to(block.points, wrong.shape)[row, column], block.values[row, column])


def require_possible(curves: Curves, sample: Sample, family: Family) -> None:
    before = 0
    for size, first in sample.blocks().gather(partial(_first_impossible, family)) if has_link(family) else ():
        if first is not None:
            row, point, value = first
            at = f" at {curves.dim} {curves.axis.show(point)}" * (len(curves.distinct) > 1)
            raise ValueError(
                f"{curves.title} is {value:g} for {curves.layout.title(before + row)}{at}, but "
                f"family={family.name!r} takes {family.impossible(np.ones(1))[1]}."
            )
        before += size


def pearson(residuals: Residuals, family: Family | None) -> Residuals:
    """From fitted values on the link's scale: the residuals, with the weights that make them Pearson's."""
    if not has_link(family):
        return residuals
    mean, block = family.mean(residuals.fitted), residuals.block
    weights = np.nan_to_num(1 / family.variance(mean)) * (1.0 if block.weights is None else block.weights)
    return Residuals(replace(block, weights=weights), mean)


def described(family: Family) -> str:
    shapes = {"negbin": f", θ = {family.shape:.4g}", "t": f", {family.shape:.3g} degrees of freedom"}
    return f"{family.name}{shapes.get(family.name, '')}; {family.link} link"
