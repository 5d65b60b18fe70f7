"""What one kind of fit adds to the frame of a panel."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from .._methods.cache import Cache
from .._methods.fit import Result, mild_findings, warnings_of
from .._plots.marks import Pane
from .controls import Control, rounded
from .hits import Hit

FitT = TypeVar("FitT", bound=Result | None)


class View(ABC, Generic[FitT]):
    """Controls go by their keys in `Panel.controls`. A key of None stands for the opening of the panel."""

    COMMON: ClassVar[tuple[str, ...]]  # the starts of the keys that are not folded away
    PINS: ClassVar[bool] = True  # whether there is a fit to pin

    def __init__(self) -> None:
        self.controls: dict[str, Control] = {}
        self.cache = Cache()  # of panes, so that a move computes only those that it changes

    def value(self, key: str) -> Any:
        value = self.controls[key].value
        return rounded(value) if isinstance(value, float) else value

    @abstractmethod
    def refit(self, fit: FitT, key: str) -> FitT:
        """The fit after a control has moved: the same one, if that only changes the picture."""

    @abstractmethod
    def fixed(self, fit: FitT) -> dict[str, bool]:
        """For each control whose option can be automatic, whether it is not."""

    @abstractmethod
    def release(self, fit: FitT, key: str) -> FitT:
        """The fit with this option automatic again."""

    @abstractmethod
    def sync(self, fit: FitT, key: str | None) -> None:
        """Set the controls to the fit's values, and hide those that do not apply."""

    @abstractmethod
    def panes(self, fit: FitT) -> list[Pane]:
        """The large one first. Their number never changes."""

    @abstractmethod
    def pick(self, fit: FitT, hit: Hit) -> dict[str, object]:
        """The values that a click there gives to some controls."""

    @abstractmethod
    def status(self, fit: FitT) -> str: ...

    def findings(self, fit: FitT, whole: bool) -> tuple[list[str], list[str]]:
        """The serious and the mild. Unless they are to be `whole`, only those that are at hand."""
        if fit is None:
            return [], []
        return [own.message for own in warnings_of(fit)], [own.message for own in mild_findings(fit, whole)]

    @abstractmethod
    def code(self, fit: FitT) -> str: ...
