"""Laplace's approximation, for parameters with independent normal priors.

D. J. C. MacKay, Neural Computation 4, 415 (1992).
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .. import Array

_JITTERS = 10.0 ** np.arange(-16, -9)


class Posterior(NamedTuple):
    """What the data have made of the prior."""

    root: Array  # R, where R R^T is the covariance.
    shares: Array  # How far the data fix each parameter, from 0 to 1.
    narrowing: float  # -2 log of Occam's factor: the share of its volume left.

    def step(self, slope: Array) -> Array:
        """Newton's, from where the log-posterior has this `slope` to its top."""
        return self.root @ (slope @ self.root)


def posterior(information: Array, prior: Array) -> Posterior:
    """From the curvature of the log-likelihood, and the `prior` standard deviations."""
    curvature = prior[:, None] * information * prior
    factor = _cholesky(curvature + np.eye(len(prior)))
    root = np.linalg.inv(factor.T)
    shares = 1 - (root**2).sum(axis=1)
    return Posterior(prior[:, None] * root, shares, 2 * np.log(factor.diagonal()).sum())


def _cholesky(matrix: Array) -> Array:
    """With the least jitter, since it passes for knowledge where data are blind."""
    for jitter in _JITTERS:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrix + np.diag(jitter * matrix.diagonal()))
    raise np.linalg.LinAlgError("The information is not positive definite.")
