"""What the methods that take a `family` share."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from .._core.families import Family, has_link
from .._core.noise import Residuals
from .._curves.curves import Curves
from .._curves.sample import Sample

FamilyName = Literal["gaussian", "binomial", "poisson", "negbin", "gamma", "t"]


def in_own_units(source: Curves, purpose: str) -> Curves:
    """In memory and unscaled, as reweighting needs them."""
    source = source.in_memory(purpose)
    return replace(source, sample=replace(source.sample, scale=1.0))


def require_possible(curves: Curves, sample: Sample, family: Family) -> None:
    block = sample.whole
    wrong, possible = family.impossible(np.where(block.seen, block.values, 1))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        point = np.broadcast_to(block.points, wrong.shape)[row, column]
        where = curves.layout.title(row) + f" at {curves.dim} {curves.axis.show(point)}" * (len(curves.distinct) > 1)
        raise ValueError(
            f"{curves.title} is {block.values[row, column]:g} for {where}, but family={family.name!r} takes {possible}."
        )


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
