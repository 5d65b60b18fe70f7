"""Checks of how the variables of a `pffr` are written down. They need no fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..._curves.checks import brief, plural
from ..checks.finding import Finding
from .model import PFFRModel
from .terms import Product

_FAR = 30  # standard deviations


def _on_empty_cells(model: PFFRModel) -> Iterator[Finding]:
    inputs = model.design.source
    for bound in model.design.bound:
        factors = [scalar for scalar, _ in bound.scalars if scalar.axis is None] if isinstance(bound, Product) else []
        if len(factors) < 2:
            continue
        present = set(zip(*(inputs.values.numbers[own.name][inputs.used] for own in factors), strict=True))
        empty = [
            cell for cell in itertools.product(*(range(len(own.levels)) for own in factors)) if cell not in present
        ]
        if empty:
            first = " and ".join(
                f"{own.name} = {brief(own.levels[k])}" for own, k in zip(factors, empty[0], strict=True)
            )
            more = f", nor {plural(len(empty) - 1, 'other combination')}" if len(empty) > 1 else ""
            yield Finding(
                "empty cell",
                f"No curve has {first}{more}, so {bound.term.label} is not identifiable, and a prediction for an empty "
                "combination is a guess with too narrow a band. Leave out the interaction, or make one category of "
                "the combinations that occur.",
            )
            return


def _on_spellings(model: PFFRModel) -> Iterator[Finding]:
    """Levels such as "Control " and "control". Case alone can be meant in short codes, as in genotypes."""
    for scalar in model.design.source.scalars:
        first: dict[str, str] = {}
        for level in (own for own in scalar.levels if isinstance(own, str)):
            plain = " ".join(level.split())
            other = first.setdefault(plain.casefold() if len(plain) > 3 else plain, level)
            if other != level:
                yield Finding(
                    "spelling",
                    f"{brief(scalar.name)} has the levels {brief(other)} and {brief(level)}, which differ only in case "
                    "or spaces, and are fitted as two groups. If they are one, mend the labels, as with "
                    ".str.strip().str.lower().",
                )
                break


def _on_origins(model: PFFRModel) -> Iterator[Finding]:
    """In z*g the effect of g is that at z = 0. From afar it must cancel z:g, and their penalties flatten both."""
    inputs, products = model.design.source, [own for own in model.design.bound if isinstance(own, Product)]
    varying = {frozenset(own.term.names): own.term.label for own in products if own.response}
    for bound in (own for own in products if len(own.term.names) > 1):
        values = {own.name: inputs.values.numbers[own.name][inputs.used] for own, _ in bound.scalars if own.axis}
        for own, _ in bound.curves:
            sample, rows = inputs.values.curves[own.name]
            if not sample.lazy:
                values[own.name] = sample.block(rows[model.plain.response.some]).values
        for name, z in values.items():
            other = varying.get(frozenset(bound.term.names) - {name})
            if other and abs(np.nanmean(z)) > _FAR * np.nanstd(z) > 0:
                yield Finding(
                    "far origin",
                    f"Beside {bound.term.label}, the effect of {other} is that where {brief(name)} is 0, which is "
                    f"{abs(np.nanmean(z)) / np.nanstd(z):,.0f} standard deviations from its mean. That can flatten "
                    f"both effects. Subtract a typical value from {brief(name)}.",
                )
                return


def on_coding(model: PFFRModel) -> Iterator[Finding]:
    yield from _on_spellings(model)
    yield from _on_empty_cells(model)
    yield from _on_origins(model)
