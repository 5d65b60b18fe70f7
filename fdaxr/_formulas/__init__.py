"""From the text of a formula to its terms."""

from .parser import find, parse
from .terms import INTERCEPT, Term, TermBasis, TermPenalty

__all__ = ["INTERCEPT", "Term", "TermBasis", "TermPenalty", "find", "parse"]
