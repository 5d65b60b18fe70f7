"""`make studies`, or `make studies ONLY="coverage table1"`. Each prints tables for docs/accuracy.md."""

from ..report import main
from . import components, inference, ordinary, regression, smoothing, varying

main(ordinary.PARTS | inference.PARTS | smoothing.PARTS | components.PARTS | regression.PARTS | varying.PARTS)
