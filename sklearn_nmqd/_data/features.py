"""scikit-learn's names and number of features, and its DataFrame output, for runs."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._core import Array
from .._core.hankel.windows import Hankel
from .._core.memory import require_memory
from .runs import Trajectories, gather, is_tall_table, on_even_times, require_finite

_LEVELS = ["run", "window"]


def check_channels(
    estimator: BaseEstimator, X: Any, data: Trajectories, *, reset: bool
) -> None:
    """Note or check the names and the width of `X`, for an estimator that takes runs.

    The columns of a wide table are times, which may differ from call to call. Those of
    a tall one may have been meant as channels, and then another width is a mistake.
    The channels of runs are checked by their `Layout`.
    """
    columns = getattr(X, "columns", ())
    if reset:
        vars(estimator).pop("n_features_in_", None)
        is_tall = is_tall_table(data)
        _check_names(estimator, columns if is_tall else data.names, reset=True)
        if is_tall:
            estimator.n_features_in_ = len(data.arrays[0])
    elif hasattr(estimator, "n_features_in_"):
        _check_names(estimator, columns, reset=False)
        if data.table is not None:
            fix = "For trajectories of another length, pass X[..., None]."
            _check_width(estimator, data.table.shape[1], fix)


def read_windows(
    estimator: BaseEstimator, X: Any, *, reset: bool
) -> tuple[Trajectories, Hankel]:
    """Read windows or latent states (L, n, p), or a table, as the rows of a matrix."""
    data = gather(from_output(X), "X")
    _check_names(estimator, getattr(X, "columns", data.names), reset=reset)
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
    fix = "Use the channels and the memory depth of the training data."
    _check_width(estimator, blocks[0].shape[1], fix)
    hankel = Hankel.from_windows(blocks)
    require_finite(hankel.series if data.table is None else data.arrays, "X")
    return data, hankel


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


def _check_width(estimator: BaseEstimator, width: int, fix: str) -> None:
    """Compare the number of columns with that in fit, in scikit-learn's words."""
    if width != estimator.n_features_in_:
        raise ValueError(
            f"X has {width} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. {fix}"
        )
