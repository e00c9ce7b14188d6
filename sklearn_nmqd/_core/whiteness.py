"""Whether something is noise: independent from one time to the next."""

import numpy as np

from . import Array


def is_correlated_in_time(residuals: list[Array]) -> bool:
    """Whether values at neighbouring times agree more than white noise would.

    Two lags are needed, since a quarter turn per step has no correlation at one.
    """
    residuals = [np.ascontiguousarray(run).view(float) for run in residuals]
    for lag in (1, 2):
        products = np.concatenate(
            [(run[lag:] * run[:-lag]).ravel() for run in residuals]
        )
        n_products = np.count_nonzero(products)
        significance = min(6, 0.75 * np.sqrt(n_products))
        chance = np.linalg.norm(products)
        if n_products >= 30 and abs(products.sum()) > significance * chance:
            return True
    return False


def is_white(residual: Array) -> bool:
    """Whether ten lags along axis 0 show no more correlation than chance would."""
    total = 0.0
    for lag in range(1, 11):
        products = (residual[lag:] * residual[:-lag].conj()).real
        total += products.sum() ** 2 / (np.vdot(products, products) or 1)
    return bool(total < 30)
