"""Checks of the arguments that the functions share."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._input.objects import is_list
from .._markovian_embedding import MarkovianEmbedding
from .._markovian_embedding.file import Fitted


def fitted_of(model: Any) -> Fitted:
    if not isinstance(model, MarkovianEmbedding):
        raise ValueError(
            f"This needs a fitted MarkovianEmbedding; got {type(model).__name__}. "
            "Pass MarkovianEmbedding().fit(X)."
        )
    check_is_fitted(model)
    return model._fitted


def as_times(times: Any) -> Array:
    if is_list(times) and any(hasattr(e, "times") or np.ndim(e) for e in times):
        raise ValueError(
            "times must be a flat list of finite numbers, and not runs or their lists "
            "of times. Pass one grid, such as np.linspace(start, stop, 200)."
        )
    array = np.atleast_1d(times)
    is_numbers = array.ndim == 1 and array.size and array.dtype.kind in "iuf"
    if not is_numbers or not np.isfinite(array).all():
        raise ValueError(
            "times must be a flat list of one or more finite numbers; got "
            f"{np.array2string(array, threshold=6)}."
        )
    return array.astype(float)
