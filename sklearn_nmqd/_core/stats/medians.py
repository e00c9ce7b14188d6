"""The middle of values that have gaps."""

import numpy as np

from .. import Array


def upper_median(values: Array, axis: int) -> Array:
    """The middle one of the values that are not NaN, with `axis` kept at length 1.

    It is one of the values, so an overflow code beside it cannot move it.
    """
    middle = np.sum(~np.isnan(values), axis=axis, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis=axis)
