"""One thing that a check has found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Finding:
    """Something in the data that the fit does not allow for.

    Attributes
    ----------
    kind
        A short name, such as ``"wild values"`` or ``"serial correlation"``.
    message
        What was found, the evidence, and what to do.
    remedy
        The options that mend it, as in ``fit.refit(**finding.remedy)``. It is empty where the data or the formula
        have to change instead.
    serious
        Whether it would materially change the result. The fit has then warned of it.
    """

    kind: str
    message: str
    remedy: Mapping[str, object] = field(default_factory=dict)
    serious: bool = True

    def __repr__(self) -> str:
        return f"<{self.kind}: {self.message}>"


def undone(**options: object) -> dict[str, object]:
    """The remedy that leaves to the data those of these options that were given."""
    return {name: None for name, value in options.items() if value is not None}


def typed(remedy: Mapping[str, object]) -> str:
    """Plain options, as a user would write them."""
    return ", ".join(f"{name}={value!r}" for name, value in remedy.items())


def fold(ratio: float) -> str:
    return f"{ratio:.1f}-fold" if ratio < 10 else f"{ratio:,.0f}-fold"
