"""Whether the family suits the values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.families import Family
from .finding import Finding


def on_limits(values: Array, instead: str = "") -> Iterator[Finding]:
    """Under a Gaussian fit. `instead` says what else has to change, if this model takes no family."""
    if len(values) <= 20 or values.min() < 0 or not np.ptp(values):
        return
    piled = np.mean(values == 0) + np.mean(values == 1) * (values.max() == 1)
    name = "binomial" if values.max() <= 1 else "" if (values % 1).any() else "negbin"
    if name and piled > 0.1:
        what = "counts" if name == "negbin" else "proportions" if (values % 1).any() else "0 and 1"
        message = f"The values are {what}, and {piled:.0%} lie at their limit, which a Gaussian fit can cross."
        remedy = {} if instead else {"family": name}
        yield Finding("family", f"{message} Try family={name!r}{instead}.", remedy, serious=False)


def on_dispersion(family: Family, dispersion: float, counts: Block | None = None) -> Iterator[Finding]:
    """Some `counts` are given where the bands grow by one factor, which cannot suit both small and large ones."""
    if family.name == "poisson" and dispersion > 2:
        usual, large = np.quantile(counts.values[counts.seen], [0.5, 0.9]) if counts else (0, 0)
        serious = bool(large > 5 * (usual + 1))
        advice = (
            "The bands grow by one factor, so those of large counts may be too narrow. Try family='negbin'."
            if serious
            else "The default bands allow for that; family='negbin' would weight them better."
        )
        message = f"The counts vary {dispersion:.1f} times as much as Poisson's. {advice}"
        yield Finding("overdispersion", message, {"family": "negbin"}, serious)


def under_family(found: list[Finding], name: str) -> list[Finding]:
    """Findings on the values of a family without a link: t is there for the wild ones."""
    if name == "t":
        return [own for own in found if not own.kind.startswith("wild")]
    return [
        replace(own, message=f"{own.message} Or try family='t'.") if own.kind == "wild values" else own for own in found
    ]
