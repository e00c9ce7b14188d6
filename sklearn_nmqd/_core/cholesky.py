"""Normal equations that are positive definite but for rounding.

A fit makes hundreds of small solves, so these call LAPACK without SciPy's checks.
"""

import numpy as np
from scipy.linalg import lapack

from . import Array

JITTER = 1e-13


def damped_cholesky(
    matrix: Array, prior: Array | float, jitter: float = JITTER
) -> Array:
    """The lower factor of ``matrix + diag(prior)``.

    The diagonal grows by a share `jitter` of itself, or by as much more as it needs.
    """
    factorize = lapack.zpotrf if matrix.dtype == complex else lapack.dpotrf
    diagonal, least = abs(matrix.diagonal()), jitter
    while jitter <= 1e30:
        damped = matrix.copy(order="F")
        damped.flat[:: len(damped) + 1] += prior + jitter * diagonal
        factor, failed = factorize(damped, lower=True, overwrite_a=True)
        if not failed:
            return factor
        jitter, diagonal = 100 * jitter, diagonal + least * diagonal.max()
    raise np.linalg.LinAlgError("No jitter makes the equations positive definite.")


def solve_factored(factor: Array, right_side: Array) -> Array:
    if not right_side.size:
        return right_side
    is_complex = complex in (factor.dtype, right_side.dtype)
    solve = lapack.zpotrs if is_complex else lapack.dpotrs
    return solve(factor, right_side, lower=True)[0]


def solve_lower(factor: Array, right_side: Array, *, is_adjoint: bool = False) -> Array:
    """With one complex triangular `factor`, or with its adjoint."""
    return lapack.ztrtrs(factor, right_side, lower=True, trans=2 * is_adjoint)[0]
