"""What `from_long` and `from_wide` both begin with."""

from __future__ import annotations

import pandas as pd

from .columns import Table
from .extras import dropped, without_repeats
from .files import File, Request, is_file, read_file


def open_table(table: pd.DataFrame | File, request: Request, drop: object, wide: bool) -> Table:
    if isinstance(table, pd.DataFrame):
        request.refuse("to a DataFrame", "sep", "header", "encoding", "sheet")
        source = Table(table)
    elif is_file(table):
        found = read_file(table, request)
        source = without_repeats(Table(found.frame, found))
    else:
        raise TypeError(f"table must be a path, an open file or a pandas DataFrame, not {type(table).__name__}.")
    return source if drop is None else dropped(source, drop, wide)
