"""From a DataFrame, as people type one and pandas hands it over, to curves."""

from .long import from_long
from .wide import from_wide

__all__ = ["from_long", "from_wide"]
