"""The numerical core: functions on arrays, shared by every estimator.

A *series* is one trajectory as an array of shape (n_times, n_channels). States are
rows throughout, so a matrix of windows is the transpose of the paper's H.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
