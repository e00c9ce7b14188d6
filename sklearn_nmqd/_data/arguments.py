"""Checks of parameters."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core import Array
from .._core.memory import require_memory
from .objects import is_list


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_count(value: Any, name: str, *, minimum: int = 1, other: str = "") -> int:
    """`value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(
            f"{name} must be {other}an integer of at least {minimum}; got {value!r}."
        )
    return int(value)


def check_times(times: Any) -> Array:
    """The times at which a result is wanted, as floats."""
    expected = "times must be a flat list of one or more finite numbers"
    if is_list(times) and any(hasattr(e, "times") or np.ndim(e) for e in times):
        raise ValueError(
            f"{expected}, and not runs or their lists of times. Pass one grid, such as "
            "np.linspace(start, stop, 200)."
        )
    array = np.atleast_1d(times)
    is_numbers = array.ndim == 1 and array.size and array.dtype.kind in "iuf"
    if not is_numbers or not np.isfinite(array).all():
        raise ValueError(f"{expected}; got {np.array2string(array, threshold=6)}.")
    return array.astype(float)


def check_number(
    value: Any, name: str, *, positive: bool = False, other: str = ""
) -> float:
    """`value` as a finite number that is not negative, or not zero either."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value < np.inf or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise ValueError(
            f"{name} must be {other}a finite number {bound}; got {value!r}."
        )
    return float(value)


def count_or_auto(value: Any, name: str) -> int | None:
    """A positive integer, or None for "auto"."""
    return None if is_auto(value) else check_count(value, name, other="'auto' or ")


def number_or_auto(value: Any, name: str) -> float | None:
    """A number that is not negative, or None for "auto"."""
    return None if is_auto(value) else check_number(value, name, other="'auto' or ")


def pipeline_steps(estimator: Any) -> list[Any]:
    """The steps of a pipeline, however deeply nested; none for another estimator."""
    steps = [step for _, step in getattr(estimator, "steps", [])]
    return [inner for step in steps for inner in pipeline_steps(step) or [step]]


def check_n_steps(n_steps: Any, numbers_per_step: int) -> int:
    """The length of a forecast, which must fit in memory."""
    count = check_count(n_steps, "n_steps")
    require_memory(
        48 * count * numbers_per_step,
        f"A forecast of {count:,} steps",
        "Lower n_steps, or pass fewer histories.",
    )
    return count


def check_seed(random_state: Any) -> int:
    """An integer seed from None, an integer, a Generator or a RandomState."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return check_count(
        random_state, "random_state", minimum=0, other="None, a generator or "
    )
