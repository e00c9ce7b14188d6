"""Whether a larger model earns its parameters."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import Array


def critical_gain(n_added: float, false_alarm: float, n_trials: float = 1) -> float:
    """The gain in chi-squared that `n_added` idle parameters rarely reach.

    `n_trials` counts the independent places where they were tried, such as frequencies.
    """
    return float(special.chdtri(n_added, false_alarm / n_trials))


def for_estimated_noise(critical: float, dof: float) -> float:
    """A `critical` gain, raised as in an F-test if the noise level rests on `dof`."""
    if np.isinf(dof):
        return critical
    half = max(dof, 0.5) / 2
    return float(half * np.expm1(min(critical / half, 100)))


def information_criterion(deviance: float, n_parameters: float, n_values: int) -> float:
    """Schwarz's approximation of -2 log evidence; `deviance` is -2 log likelihood."""
    return float(deviance + n_parameters * np.log(n_values))


def model_probabilities(criteria: ArrayLike) -> Array:
    """From each model's -2 log evidence, along axis 0."""
    return special.softmax(-np.asarray(criteria) / 2, axis=0)
