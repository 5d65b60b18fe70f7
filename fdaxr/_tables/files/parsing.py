"""Rows of delimited text through pandas, in parts that threads can share."""

from __future__ import annotations

import io
import re
import warnings
from contextlib import suppress
from itertools import pairwise

import pandas as pd

from ..._core.threads import in_threads

SPACES = " "  # as a separator: any run of them
_PARTS = 8
_PART = 2**20  # bytes, at least
_WIDEST = 200  # columns. Each costs some time in every part.
_BREAK = re.compile(b"\n")


class _Joined(io.RawIOBase):
    """Some pieces as one file. To copy a large one would take as long as to parse it."""

    def __init__(self, *pieces: bytes | memoryview) -> None:
        self._left = [memoryview(piece) for piece in pieces if len(piece)]

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if not self._left:
            return b""
        piece = self._left.pop(0)
        if 0 <= size < len(piece):
            self._left.insert(0, piece[size:])
        return bytes(piece if size < 0 else piece[:size])


def _parts(content: memoryview) -> list[memoryview]:
    breaks = (_BREAK.search(content, k * len(content) // _PARTS) for k in range(1, _PARTS))
    ends = sorted({0, len(content), *(found.end() for found in breaks if found)})
    return [content[start:stop] for start, stop in pairwise(ends)]


def parse(content: memoryview, sep: str, width: int, **options: object) -> pd.DataFrame:
    """The rows, with the columns 0 to `width` − 1."""
    # An empty header of full width, so that a short first row does not set the number of columns.
    first = b'"" ' * width if sep == SPACES else sep.encode() * (width - 1)
    spaced = sep != "\t" and (sep + " ").encode() in bytes(content[:_PART])

    def read(part: memoryview) -> pd.DataFrame:
        frame = pd.read_csv(
            _Joined(first + b"\n", part),
            sep=r"\s+" if sep == SPACES else sep,
            header=0,
            names=range(width),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=spaced,
            **options,
        )
        if part is not content and not frame.index.equals(pd.RangeIndex(len(frame))):
            raise ValueError("A part begins with a row that is too long.")
        return frame

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        if len(content) >= _PARTS * _PART and width <= _WIDEST:
            # A cut within quotes fails, as a bad row does. Only the whole tells them apart, and knows the line.
            with suppress(ValueError):
                return pd.concat(list(in_threads(read, _parts(content))), ignore_index=True)
        return read(content)
