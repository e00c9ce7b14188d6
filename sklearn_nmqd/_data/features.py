"""scikit-learn's names of features, and its DataFrame output, for whole runs."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._core import Array
from .._core.hankel.windows import Hankel
from .._core.memory import require_memory
from .arguments import check_table_width, read_rows
from .runs import Trajectories, gather, is_tall_table

_LEVELS = ["run", "window"]


def check_channels(
    estimator: BaseEstimator, X: Any, data: Trajectories, *, reset: bool
) -> None:
    """Note or check the names and the width of `X`, for an estimator that takes runs.

    The columns of a wide table are times, which may differ from call to call. The
    channels of runs are checked by their `Layout`.
    """
    if is_tall_table(data) if reset else hasattr(estimator, "n_features_in_"):
        _check_names(estimator, getattr(X, "columns", ()), reset=reset)
    elif reset:
        _check_names(estimator, data.names, reset=True)
    check_table_width(estimator, data, reset=reset)


def read_windows(
    estimator: BaseEstimator, X: Any, *, reset: bool
) -> tuple[Trajectories, Hankel]:
    """Read what the step before returned, and note or check its names and width."""
    data = gather(from_output(X), "X")
    _check_names(estimator, getattr(X, "columns", data.names), reset=reset)
    return read_rows(estimator, data, reset=reset)


def as_output(transformer: BaseEstimator, runs: Array | list[Array]) -> Any:
    """The rows of `runs` in one DataFrame, if ``set_output`` asked for that."""
    own = getattr(transformer, "_sklearn_output_config", {})
    container = own.get("transform", get_config()["transform_output"])
    if container == "default":
        return runs
    if container != "pandas":
        raise ValueError(
            f"transform={container!r} has no index that could tell the windows of one "
            "trajectory from the next. Call set_output with 'pandas' or 'default'."
        )
    require_memory(
        2 * sum(run.nbytes for run in runs),
        "A DataFrame of all windows",
        "Call set_output(transform='default'), whose windows take no memory.",
    )
    return pd.concat(dict(enumerate(map(pd.DataFrame, runs))), names=_LEVELS)


def from_output(X: Any) -> Any:
    """The inverse of `as_output`."""
    if isinstance(X, pd.DataFrame) and X.index.names == _LEVELS:
        return [run.to_numpy() for _, run in X.groupby(level="run", sort=False)]
    return X


def _check_names(estimator: BaseEstimator, names: Any, *, reset: bool) -> None:
    """Input without names is taken on trust, as a history often is a plain array."""
    if reset:
        vars(estimator).pop("feature_names_in_", None)
    is_named = len(names) and all(isinstance(name, str) for name in names)
    if is_named and (reset or hasattr(estimator, "feature_names_in_")):
        header = pd.DataFrame(columns=np.array(names, dtype=object))
        validate_data(
            estimator, header, reset=reset, skip_check_array=True, ensure_2d=False
        )
