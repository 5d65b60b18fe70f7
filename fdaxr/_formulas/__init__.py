"""From the text of a formula to its terms."""

from .parser import find, parse, read, response_of
from .terms import INTERCEPT, Formula, RandomTerm, Term, TermBasis, TermPenalty, quoted

__all__ = [
    "INTERCEPT",
    "Formula",
    "RandomTerm",
    "Term",
    "TermBasis",
    "TermPenalty",
    "find",
    "parse",
    "quoted",
    "read",
    "response_of",
]
