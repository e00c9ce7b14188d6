"""Checks of parameters, and of the tables that scikit-learn passes between steps."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._core import Array
from .._core.hankel.windows import Hankel
from .._core.memory import require_memory
from .objects import is_list
from .runs import Trajectories, gather, is_tall_table, on_even_times, require_finite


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


def check_width(estimator: BaseEstimator, width: int, fix: str) -> None:
    """Compare the number of columns with that in fit, in scikit-learn's words."""
    if width != estimator.n_features_in_:
        raise ValueError(
            f"X has {width} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. {fix}"
        )


def check_table_width(
    estimator: BaseEstimator, data: Trajectories, *, reset: bool
) -> None:
    """Hold an estimator that was fitted on a tall table to that table's width.

    Trajectories may have any length. But the columns of a tall table may have been
    meant as channels, and then another width is a mistake.
    """
    if reset:
        vars(estimator).pop("n_features_in_", None)
        if is_tall_table(data):
            estimator.n_features_in_ = len(data.arrays[0])
    elif data.table is not None and hasattr(estimator, "n_features_in_"):
        fix = "For trajectories of another length, pass X[..., None]."
        check_width(estimator, data.table.shape[1], fix)


def read_rows(
    estimator: BaseEstimator, X: Any, *, reset: bool
) -> tuple[Trajectories, Hankel]:
    """Read windows or latent states (L, n, p), or a table, as the rows of a matrix."""
    data = gather(X, "X")
    if isinstance(data.source, pd.DataFrame):  # Snapshots, whatever their index says.
        data = gather(data.source.to_numpy(), "X")
    data = on_even_times(data, "X")
    blocks = data.arrays if data.table is None else [data.table]
    if blocks[0].ndim != 2:
        raise ValueError(
            f"{type(estimator).__name__} takes windows of shape (n_trajectories, "
            "n_windows, n_features), or a 2-D table. Put a HankelEmbedder before it."
        )
    if reset:
        estimator.n_features_in_ = blocks[0].shape[1]
    else:
        fix = "Use the channels and the memory depth of the training data."
        check_width(estimator, blocks[0].shape[1], fix)
    hankel = Hankel.from_windows(blocks)
    require_finite(hankel.series if data.table is None else data.arrays, "X")
    return data, hankel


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
