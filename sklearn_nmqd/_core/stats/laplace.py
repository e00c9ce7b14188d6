"""Laplace's approximation, for parameters with independent normal priors.

D. J. C. MacKay, Neural Computation 4, 415 (1992).
"""

from typing import NamedTuple

import numpy as np

from .. import Array
from ..cholesky import damped_cholesky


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
    # With the least jitter, since it passes for knowledge where data are blind.
    factor = damped_cholesky(curvature, 1, jitter=1e-16)
    root = np.linalg.inv(factor.T)
    shares = 1 - (root**2).sum(axis=1)
    return Posterior(prior[:, None] * root, shares, 2 * np.log(factor.diagonal()).sum())
