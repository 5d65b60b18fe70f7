"""The bytes of a path or an open file, within a limit, and as text in the encoding that they seem to have."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

from ..._curves import checks
from ..._curves.checks import brief
from ..._notices import warn

File: TypeAlias = "str | os.PathLike[str] | IO[str] | IO[bytes]"

_PIECE = 2**19
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ\0": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp949", "big5", "latin-1")
# What Western text does not hold: runs of accents, rare signs, and signs or capitals within a word.
_FOREIGN = re.compile(r"[^\0-~]{3}|[^\0-~À-ÿ°µ±²³€£§–—‘’“”…·©®™‰\xa0œ]|[a-z][À-ÖØ-Þ°±²³£§‰][a-z]")


@dataclass(frozen=True)
class Source:
    name: str  # for messages
    content: bytes
    decoded: bool  # whether the user opened it as text, which is then held as UTF-8


def is_file(table: object) -> bool:
    return isinstance(table, str | os.PathLike) or callable(getattr(type(table), "read", getattr(table, "read", None)))


def too_large(name: str, size: str, limit: str) -> ValueError:
    return ValueError(f"{name} has {size}, past the limit of {limit}. Split it, or read it with pandas first.")


def require_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise too_large(name, f"at least {size:,} bytes", f"{limit:,}")


def require_cells(name: str, rows: int, columns: int, limit: int) -> None:
    if columns > checks.MAX_TABLE_COLUMNS:
        raise too_large(name, f"{columns:,} columns", f"{checks.MAX_TABLE_COLUMNS:,}")
    if rows * columns > limit:
        raise too_large(name, f"{rows:,} rows of {columns:,} columns", f"{limit:,} cells")


def _read(file: Any, name: str) -> tuple[bytes, bool]:
    plain = getattr(file, "buffer", file)
    known = os.fstat(plain.fileno()).st_size if isinstance(getattr(plain, "raw", plain), io.FileIO) else 0
    require_size(name, known, checks.MAX_FILE_BYTES)
    pieces, size, decoded = [], 0, False
    try:
        while piece := file.read(max(known - size, _PIECE)):
            decoded = isinstance(piece, str)
            pieces.append(piece.encode("utf-8", "replace") if decoded else piece)
            require_size(name, size := size + len(pieces[-1]), checks.MAX_FILE_BYTES)
    except UnicodeError:
        raise ValueError(f"{name} was opened in an encoding that it does not have. Pass its path instead.") from None
    return b"".join(pieces), decoded


def _unpacked(content: bytes, name: str) -> bytes:
    packer = next((own for start, own in _PACKED.items() if content.startswith(start)), None)
    if packer is None:
        return content
    try:
        with packer.open(io.BytesIO(content)) as file:  # measured first, so that a refusal takes no memory
            size = 0
            while piece := file.read(_PIECE):
                require_size(f"{name}, unpacked,", size := size + len(piece), checks.MAX_FILE_BYTES)
        return bytes(packer.decompress(content))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{name} is compressed, but truncated or damaged ({error}). Copy it again.") from None


def load(file: File) -> Source:
    path = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    name = brief(os.path.basename(path)) if isinstance(path, str | os.PathLike) else "The file"
    if not isinstance(file, str | os.PathLike):
        content, decoded = _read(file, name)
    elif re.search(r"\n|^\w\w+://", os.fspath(file)):
        raise ValueError(
            f"{brief(file)} is not a path on this computer. Download a file first; pass text as io.StringIO(text)."
        )
    else:
        with open(os.path.expanduser(file), "rb") as opened:
            content, decoded = _read(opened, name)
    if not content:
        raise ValueError(f"{name} is empty, or has been read to its end already.")
    return Source(name, content if decoded else _unpacked(content, name), decoded)


def _attempt(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _unicode(content: bytes) -> str:
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    wide = 4 * max(even, odd) > len(content[:400])  # every other byte of a digit is zero
    return marked or ("utf-8" if not wide else "utf-16-le" if odd > even else "utf-16-be")


def _legacy(source: Source, names: Sequence[str]) -> tuple[str, str]:
    """Such an encoding leaves no mark. The names that were asked for may show it; else it is likely Western."""
    clues = [name.casefold() for name in names if not name.isascii()]
    for encoding in _LEGACY if clues else ():
        text = _attempt(source.content, encoding)
        if text is not None and all(clue in text[:100_000].casefold() for clue in clues):
            return text, encoding
    text = _attempt(source.content, "cp1252")
    text, encoding = (source.content.decode("latin-1"), "latin-1") if text is None else (text, "cp1252")
    if "\0" not in text and (odd := _FOREIGN.search(text[:1_000_000])):
        warn(
            f"{source.name} is not UTF-8, and read as {encoding} it holds "
            f"{text[max(odd.start() - 5, 0) : odd.end() + 5]!r}. Numbers do not depend on that, but names do: pass "
            "the right encoding=, such as 'cp1250', 'cp1251', 'mac_roman', 'cp932' or 'cp1252'."
        )
    return text, encoding


def as_utf8(source: Source, encoding: str | None, names: Sequence[str]) -> tuple[bytes, str | None]:
    """The text, with \\n at the end of each line, and the encoding that it had."""
    content = source.content
    if source.decoded:
        checks.unused("to a file that is open as text", encoding=encoding)
    else:
        found = encoding or _unicode(content)
        try:
            text = None if found == "utf-8" and content.isascii() else content.decode(found)
        except LookupError:
            raise ValueError(f"encoding={brief(encoding)} is not known. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeError as error:
            if encoding or found != "utf-8":
                raise ValueError(f"{source.name} is not {found} text ({error}). Pass its encoding=.") from None
            text, found = _legacy(source, names)
        content, encoding = content if text is None else text.encode("utf-8", "replace"), found
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise ValueError(
            f"{source.name} is not text, a workbook or Parquet: line {line} holds a NUL. If it is text, remove that, "
            "or pass its encoding=."
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, encoding
