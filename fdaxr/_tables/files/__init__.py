"""From a file as it was saved to a DataFrame."""

from __future__ import annotations

import io
from dataclasses import replace

from ..._curves import checks
from ..._curves.checks import brief
from .found import Found, Request
from .source import File, Source, is_file, load, require_cells, require_size
from .text import read_text
from .workbook import opening, read_workbook

__all__ = ["File", "Found", "Request", "is_file", "read_file"]

_WORKBOOKS = (b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")


def _read_parquet(source: Source, request: Request) -> Found:
    request.refuse("to Parquet", "sep", "header", "encoding", "sheet")
    with opening(source, "parquet"):
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(io.BytesIO(source.content))
        about = file.metadata
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    require_cells(source.name, about.num_rows, about.num_columns, checks.MAX_TABLE_CELLS)
    require_size(f"{source.name}, unpacked,", size, 2 * checks.MAX_FILE_BYTES)
    with opening(source, "parquet"):
        return Found(file.read().to_pandas(), ("Parquet",), lined=False)


def read_file(file: File, request: Request) -> Found:
    """Its first bytes tell its kind, since instruments call their text .xls."""
    source = load(file)
    read = read_text
    if not source.decoded and source.content.startswith(_WORKBOOKS):
        read = read_workbook
    elif not source.decoded and source.content.startswith(b"PAR1") and b"\0" in source.content:
        read = _read_parquet
    found = read(source, request)
    first, *rest = found.history
    rest += [f"took {brief(' '.join(row))} for a part of the header" for row in found.under]
    return replace(found, history=(f"{source.name} was read as {first}", *rest))
