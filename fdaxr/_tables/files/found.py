"""What the user has said of a file, and what was found in it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from ..._curves import checks
from ..._curves.checks import brief


@dataclass(frozen=True)
class Request:
    names: tuple[Hashable, ...]  # columns that the table has, or is likely to have
    ids: tuple[Hashable, ...]  # columns that stay text
    missing: tuple[str, ...]
    decimal: str | None
    sep: str | None
    header: int | Literal["auto"] | None
    encoding: str | None
    sheet: str | int | None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.choice("decimal", self.decimal, (".", ","))
        if self.header is not None and not isinstance(self.header, str):
            checks.whole("header", self.header, 0)
        elif self.header is not None and self.header != "auto":
            raise ValueError(f"header={brief(self.header)} must be the number of lines above the names, or None.")
        single = isinstance(self.sep, str) and len(self.sep) == 1 and self.sep.isascii() and self.sep not in '"\0\r\n'
        if self.sep is not None and not (single or self.sep == r"\s+"):
            raise ValueError(f"sep={brief(self.sep)} must be one character, such as ';'. ' ' stands for any spaces.")
        if not isinstance(self.encoding, str | None):
            raise TypeError(f"encoding={brief(self.encoding)} must be a name, such as 'cp1252'.")
        if not (isinstance(self.sheet, str | None) or checks.is_whole(self.sheet)):
            raise TypeError(f"sheet={brief(self.sheet)} must be the name of one sheet, or its number from 0.")

    def refuse(self, reason: str, *options: str) -> None:
        given = {name: getattr(self, name) for name in options}
        if "header" in given:
            given["header"] = None if self.header == "auto" else str(self.header)
        checks.unused(reason, **given)


@dataclass(frozen=True, eq=False)
class Found:
    frame: pd.DataFrame  # with the numbers of the file's lines as its index, if `lined`
    history: tuple[str, ...]  # each guess, as the option that overrides it
    lined: bool = True
    headed: bool = True  # if not, its columns are numbered
    mark: str | None = None  # the decimal mark that its first rows show
    commas: bool = False  # whether decimal commas are likely, since semicolons separate the cells
    under: tuple[tuple[str, ...], ...] = ()  # further rows of the header, such as units
