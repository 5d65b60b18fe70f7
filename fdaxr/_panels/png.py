"""PNG bytes. ISA-L compresses a panel's picture ten times as fast as zlib does, and to fewer bytes."""

from __future__ import annotations

import struct

import numpy as np
from isal import isal_zlib

from .._core.arrays import Array


def _chunk(tag: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + tag + body + struct.pack(">I", isal_zlib.crc32(body, isal_zlib.crc32(tag)))


class Picture:
    """RGBA `pixels` that lie where the format wants them: each row after a 0, which says that it is not filtered."""

    def __init__(self, height: int, width: int) -> None:
        self._rows = np.zeros((height, 1 + 4 * width), np.uint8)
        self.pixels: Array = self._rows[:, 1:].reshape(height, width, 4)

    def png(self) -> bytes:
        height, width, _ = self.pixels.shape
        header = _chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
        return (
            b"\x89PNG\r\n\x1a\n"
            + header
            + _chunk(b"IDAT", isal_zlib.compress(self._rows.data, 1))
            + _chunk(b"IEND", b"")
        )
