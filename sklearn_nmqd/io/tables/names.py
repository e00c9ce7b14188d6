"""Units of time."""

from ..._data.units import SECONDS

__all__ = ["SECONDS"]
