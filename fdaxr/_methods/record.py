"""What the records of all methods share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from .._notices import ConvergenceWarning, warn

Choices = TypeVar("Choices")


@dataclass(frozen=True)
class Remark:
    """A sentence for the summary, which a new fit may also give as a warning."""

    text: str
    warns: bool = False
    about: str = ""  # the variable, where a fit has several

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


def tell(remarks: Iterable[Remark]) -> None:
    for remark in remarks:
        if remark.warns:
            warn(remark.text)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(Generic[Choices]):
    """A finished estimation, as arrays on the scale of the sample. This is what a saved file holds."""

    choices: Choices  # what the searches found. From these, the rest follows without a search over the whole sample
    remarks: tuple[Remark, ...] = ()
    stalled: tuple[str, ...] = ()  # the iterations that did not converge

    @property
    def convergence(self) -> str | None:
        return f"Did not converge: {', '.join(self.stalled)}. The last iterate is used." if self.stalled else None

    def announce(self) -> None:
        """Give the warnings of a new fit."""
        tell(self.remarks)
        if self.convergence:
            warn(self.convergence, ConvergenceWarning)
