"""The numerical core: functions on arrays, shared by every estimator.

A *series* is one trajectory as an array of shape (n_times, n_channels). States are
rows throughout, so a matrix of windows is the transpose of the paper's H.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def add_up(terms: Iterable[Array]) -> Array:
    """The sum of one or more arrays."""
    return reduce(add, terms)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
