"""Arrays in a file, which are listed before any is loaded."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from ..._core import Array
from ..._data.limits import MAX_VALUES, OverLimitError, require_at_most
from ..._data.tables.numbers import to_complex


@dataclass(frozen=True)
class Dataset:
    """An array in a file.

    `from_matlab` means that its axes are in MATLAB's order. Two names for one array
    have the same `identity`. `block` is how many values are unpacked at once.
    """

    source: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    from_matlab: bool = False
    identity: Hashable = field(default_factory=object)
    block: int = 0

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def n_values(self) -> int:
        """The memory that loading takes, counted in numbers."""
        return max(self.size, self.block) * max(1, self.dtype.itemsize // 16)

    @property
    def is_numeric(self) -> bool:
        is_records = bool(self.dtype.names) and not self.dtype.hasobject
        return self.dtype.kind in "iufcmM" or is_records

    @property
    def is_vector(self) -> bool:
        return self.size in self.shape and self.dtype.names in (None, ("real", "imag"))

    @property
    def column_names(self) -> list[str]:
        return list(map(as_str, np.ravel(self.attributes.get("column_names", []))))

    def load(self) -> Array:
        require_at_most(self.n_values, MAX_VALUES, "values", self.source)
        with explaining_damage(self.source):
            array = np.asarray(self.read())
        if array.dtype.names == ("real", "imag"):
            return to_complex(array["real"], array["imag"])
        if array.dtype.hasobject:
            return array
        return array.astype(array.dtype.newbyteorder("="), copy=False)


def as_str(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stated_unit(attributes: Mapping[Any, Any]) -> str:
    """The unit among the attributes of an array; empty if there is none."""
    unit = np.ravel(attributes.get("units", attributes.get("unit", "")))
    # Quantify stores its attributes as JSON, and so in quotes.
    text = as_str(unit[0]).strip('" ') if unit.size else ""
    return "" if text == "NA" else text


def measured_at(stamp: Any, **spelling: Any) -> dict[str, Any]:
    """The label for the time of a measurement; none if `stamp` is no date."""
    when = pd.to_datetime(stamp, errors="coerce", **spelling)
    return {} if pd.isna(when) else {"measured_at": when.tz_localize(None)}


@contextmanager
def explaining_damage(source: object) -> Iterator[None]:
    try:
        yield
    except (OverLimitError, ImportError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        cause = " ".join(str(error).split())[:200]
        raise ValueError(
            f"{source}: the file is damaged, or not what its name says ({cause}). "
            "Copy or save it again."
        ) from error
