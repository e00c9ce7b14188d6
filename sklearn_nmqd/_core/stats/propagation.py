"""From the errors of parameters to those of results, to first order.

Errors travel as a *root*: a matrix R whose columns are independent errors, so that
R R† is the covariance. A result with Jacobian J then has the root J R.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from .. import Array

Z_95 = float(special.ndtri(0.975))


def standard_errors(root: Array) -> Array:
    """The root-mean-square modulus of each error, from a `root` (..., n_columns)."""
    return np.linalg.norm(root, axis=-1)


def root_mean_square(draws: Iterable[Array]) -> Array:
    """The same from random draws of the error, which are taken one at a time."""
    total: Any = 0.0
    count = 0
    for draw in draws:
        total, count = total + abs(draw) ** 2, count + 1
    return np.sqrt(total / count)


def student_factor(dof: float) -> float:
    """Keeps 1.96 standard errors a 95% interval, if the noise level rests on `dof`."""
    return float(special.stdtrit(max(dof, 1), 0.975)) / Z_95
