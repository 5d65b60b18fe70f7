"""From the text of a formula to its terms."""

from .parser import find, parse, parse_random
from .terms import INTERCEPT, RandomTerm, Term, TermBasis, TermPenalty, quoted

__all__ = ["INTERCEPT", "RandomTerm", "Term", "TermBasis", "TermPenalty", "find", "parse", "parse_random", "quoted"]
