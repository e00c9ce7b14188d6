"""Decay rates that borrow strength from each other (empirical Bayes)."""

import numpy as np

from ...cholesky import solve_factored
from .linear_fit import Fit
from .noise_level import random_noise
from .refinement import factorize, linearize, moved

# Fewer modes than this, conjugates included, do not show how rates scatter.
_FEWEST_POOLED = 8


def pool_decay_rates(fit: Fit) -> Fit:
    """Draw poorly known decay rates towards the others.

    The rates of oscillating modes are taken to scatter about a common value, as widely
    as the data suggest. Rates that are well known, or far apart, barely move. That
    needs their errors, which a solver's smooth residual does not give.
    """
    exponents = fit.modes.exponents[1:]
    pooled = np.flatnonzero(exponents.imag % np.pi)
    if len(pooled) < _FEWEST_POOLED or not random_noise(fit):
        return fit
    factor = factorize(linearize(fit), 0)
    columns = np.eye(len(factor), len(exponents))[:, pooled]
    response = fit.noise * solve_factored(factor, columns)
    rates, covariance = exponents[pooled].real, response[pooled].real / 2

    variances = covariance.diagonal()
    spreads = np.geomspace(variances.min(), variances.min() + np.ptp(rates) ** 2, 40)
    weights = 1 / (variances + spreads[:, None])
    centres = weights @ rates / weights.sum(axis=1)
    deviances = weights * (rates - centres[:, None]) ** 2 - np.log(weights)
    best = deviances.sum(axis=1).argmin()
    pulls = np.linalg.solve(
        covariance + spreads[best] * np.eye(len(pooled)), centres[best] - rates
    )
    trial = moved(fit, response @ pulls / 2)
    return trial if trial.cost < fit.cost + 2 * len(pooled) else fit
