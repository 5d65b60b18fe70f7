"""`make studies`, or `make studies ONLY="coverage table1"`. Each prints tables for docs/accuracy.md."""

from ..report import main
from . import components, families, inference, ordinary, ordinary_families, regression, repeated, smoothing, varying

modules = ordinary, inference, smoothing, components, regression, varying, repeated, families, ordinary_families
main({name: part for module in modules for name, part in module.PARTS.items()})
