"""The terms that a formula consists of."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .._curves.specs import BasisLike, PenaltyLike, ThinPlate

TermKey = tuple[str, tuple[str, ...], bool]
# One value for all directions of a term, or one for each.
TermBasis = BasisLike | ThinPlate | tuple[BasisLike | ThinPlate | None, ...] | None
TermPenalty = PenaltyLike | tuple[PenaltyLike | None, ...] | None


def quoted(name: str) -> str:
    """The name as a formula spells it. There are no escapes, so it takes a quote that it does not hold."""
    quote = "" if re.fullmatch(r"[^\W0-9][\w.]*", name) else next((mark for mark in "`'\"" if mark not in name), "`")
    return f"{quote}{name}{quote}"


@dataclass(frozen=True)
class TermOptions:
    """What stands in a term's brackets, after its variables. The values are checked when they meet the data."""

    basis: TermBasis = None
    penalty: TermPenalty = None
    past: bool | float | str = False
    denoise: bool = False
    dim: str | None = None


@dataclass(frozen=True)
class Term:
    kind: str  # "intercept", "product", "ff", "s", "te" or "offset"
    names: tuple[str, ...] = ()
    constant: bool = False
    options: TermOptions = TermOptions()
    scalar: bool = False  # the response is one number, so the term is constant without saying so

    @property
    def is_lagged(self) -> bool:
        """Whether its effect depends on the lag alone."""
        return self.constant and self.options.past is not False

    @property
    def key(self) -> TermKey:
        return self.kind, tuple(sorted(self.names)) if self.kind == "product" else self.names, self.constant

    @property
    def label(self) -> str:
        """The term as it is written, without its options."""
        names = [quoted(name) for name in self.names]
        if not names:
            text = "intercept"
        elif self.kind == "product":
            text = ":".join(names)
        else:
            text = f"{'lf' if self.scalar and self.kind == 'ff' else self.kind}({', '.join(names)})"
        return f"c({text})" if self.constant and not self.scalar else text


INTERCEPT = Term("intercept")


@dataclass(frozen=True)
class RandomTerm:
    """Curves that each group has of its own, as in ``(1 + time | subject)``."""

    group: tuple[str, ...]  # the variables whose combinations are the groups
    slopes: tuple[str, ...] = ()
    intercept: bool = True

    @property
    def label(self) -> str:
        effects = " + ".join([str(int(self.intercept)), *map(quoted, self.slopes)])
        return f"({effects} | {':'.join(map(quoted, self.group))})"


@dataclass(frozen=True)
class Formula:
    terms: list[Term]  # the fixed ones, with the intercept first unless it is removed
    random: list[RandomTerm]
    offsets: list[Term]  # each as the constant term whose coefficient is 1
