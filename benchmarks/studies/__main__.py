"""`make studies`, or `make studies ONLY="coverage table1"`. Each prints tables for docs/accuracy.md."""

from ..report import main
from . import (
    aligning,
    components,
    dependent,
    families,
    inference,
    latent,
    odd,
    ordinary,
    ordinary_families,
    regression,
    repeated,
    smoothing,
    varying,
)

modules = ordinary, inference, smoothing, components, regression, varying, repeated, families, ordinary_families
modules += dependent, latent, aligning, odd
main({name: part for module in modules for name, part in module.PARTS.items()})
