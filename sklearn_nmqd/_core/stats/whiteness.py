"""Whether something is noise: independent from one time to the next."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .. import Array

_FEWEST_PRODUCTS = 5


def is_white(
    residual: Array,
    *,
    n_lags: int = 10,
    false_alarm: float = 1e-3,
    chains: Array | None = None,
    expected: Sequence[float] | Array = (),
) -> bool:
    """The Box-Pierce test, in the form that allows uneven noise (Lobato et al., 2001).

    Parameters
    ----------
    residual : ndarray of shape (n_times, ...)
        With 0 where nothing was measured. All its series are pooled.
    n_lags : int
        At least two are needed, since a quarter turn per step has no correlation at 1.
    false_alarm : float
        The chance that white noise fails.
    chains : ndarray of shape (n_times,), optional
        Rows are neighbours only if they have the same label.
    expected : sequence of float
        For the first lags. A correlation between 0 and this proves nothing.
    """
    statistic, energy = 0.0, np.vdot(residual, residual).real
    for lag in range(1, n_lags + 1):
        products = (residual[lag:] * residual[:-lag].conj()).real
        if chains is not None:
            products = products[chains[lag:] == chains[:-lag]]
        if np.count_nonzero(products) < _FEWEST_PRODUCTS:
            continue
        excess = products.sum()
        if lag <= len(expected):
            low, high = sorted([0, energy * expected[lag - 1]])
            excess -= min(max(excess, low), high)
        statistic += excess**2 / (np.vdot(products, products) or 1)
    return bool(statistic < special.chdtri(n_lags, false_alarm))


def is_correlated_in_time(
    runs: Sequence[Array], expected: Sequence[float] | Array = ()
) -> bool:
    """Whether neighbouring times of `runs` agree, beyond any reasonable doubt."""
    chains = np.repeat(np.arange(len(runs)), list(map(len, runs)))
    return not is_white(
        np.concatenate(runs),
        n_lags=2,
        false_alarm=1e-7,
        chains=chains,
        expected=expected,
    )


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
