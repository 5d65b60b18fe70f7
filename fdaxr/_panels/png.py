"""PNG bytes, as quickly as zlib can make them."""

from __future__ import annotations

import struct
import zlib

import numpy as np

from .._core.arrays import Array

_STRIP = 32  # rows
_HEADER, _END = b"\x78\x01", b"\x03\x00"  # of a zlib stream, and its last, empty block


def _deflated(pixels: Array) -> tuple[bytes, int]:
    """Some rows by themselves, and their checksum. Each pixel less its left neighbour makes flat colour a run of 0."""
    flat = pixels.reshape(len(pixels), -1)
    lines = np.empty((len(flat), flat.shape[1] + 1), np.uint8)
    lines[:, 0], lines[:, 1:5] = 1, flat[:, :4]
    np.subtract(flat[:, 4:], flat[:, :-4], out=lines[:, 5:])
    packer = zlib.compressobj(1, wbits=-15, strategy=zlib.Z_RLE)
    return packer.compress(lines.data) + packer.flush(zlib.Z_FULL_FLUSH), zlib.adler32(lines.data)


def _joined(first: int, second: int, length: int) -> int:
    """The Adler-32 of two texts from that of each, and the length of the second."""
    (high, low), (next_high, next_low) = divmod(first, 65536), divmod(second, 65536)
    return (high + next_high + length * (low - 1)) % 65521 << 16 | (low + next_low - 1) % 65521


class Encoder:
    """It compresses again only those strips of a picture that have changed since the last."""

    def __init__(self) -> None:
        self._last = np.zeros((0, 0, 4), np.uint8)
        self._strips: dict[int, tuple[bytes, int]] = {}

    def __call__(self, pixels: Array) -> bytes:
        height, width, _ = pixels.shape
        if pixels.shape != self._last.shape:
            self._last, self._strips = pixels.copy(), {}
        checksum = 1
        for top in range(0, height, _STRIP):
            new, old = pixels[top : top + _STRIP], self._last[top : top + _STRIP]
            if top not in self._strips or not np.array_equal(new.view(np.uint32), old.view(np.uint32)):
                old[:], self._strips[top] = new, _deflated(new)
            checksum = _joined(checksum, self._strips[top][1], len(new) * (4 * width + 1))
        data = b"".join([_HEADER, *(own for own, _ in self._strips.values()), _END, struct.pack(">I", checksum)])
        chunks = [(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)), (b"IDAT", data), (b"IEND", b"")]
        framed = (
            struct.pack(">I", len(body)) + tag + body + struct.pack(">I", zlib.crc32(body, zlib.crc32(tag)))
            for tag, body in chunks
        )
        return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
