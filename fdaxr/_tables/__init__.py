"""From a file or a DataFrame, as people save and type them, to curves."""

from .long import from_long
from .wide import from_wide

__all__ = ["from_long", "from_wide"]
