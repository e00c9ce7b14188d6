"""Whether something is noise: independent from one time to the next."""

from collections.abc import Iterable

import numpy as np

from . import Array


def is_correlated_in_time(
    residuals: list[Array], expected: Iterable[float] = (0, 0)
) -> bool:
    """Whether values at neighbouring times agree more than white noise would.

    Two lags are needed, since a quarter turn per step has no correlation at one.
    At each, a correlation between 0 and the `expected` one proves nothing.
    """
    residuals = [np.ascontiguousarray(run).view(float) for run in residuals]
    energy = sum(np.vdot(run, run) for run in residuals)
    for lag, correlation in enumerate(expected, 1):
        products = np.concatenate(
            [(run[lag:] * run[:-lag]).ravel() for run in residuals]
        )
        n_products = np.count_nonzero(products)
        significance = min(6, 0.75 * np.sqrt(n_products))
        total, chance = products.sum(), np.linalg.norm(products)
        low, high = sorted([0, correlation * energy])
        excess = max(low - total, total - high)
        if n_products >= 30 and excess > significance * chance:
            return True
    return False


def is_white(residual: Array, leniency: float = 1) -> bool:
    """Whether ten lags along axis 0 show no more correlation than chance would."""
    total = 0.0
    for lag in range(1, 11):
        products = (residual[lag:] * residual[:-lag].conj()).real
        total += products.sum() ** 2 / (np.vdot(products, products) or 1)
    return bool(total < 30 * leniency)


def innovations(residual: Array) -> Array:
    """What the last steps of (n_times, n_runs, n_channels) do not foretell of the next.

    It is regressed on at least three earlier numbers, as many as a qubit's state has.
    """
    n_times, _, n_channels = residual.shape
    depth = -(-3 // n_channels)
    past = np.concatenate([residual[k : n_times - depth + k] for k in range(depth)], 2)
    now = residual[depth:]
    rows = past.reshape(-1, depth * n_channels), now.reshape(-1, n_channels)
    return now - past @ np.linalg.lstsq(*rows, rcond=1e-6)[0]
