"""The robust loss: squared errors, cut off where a value is better set aside."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ... import Array
from ...hankel.threshold import SOLVER_ERROR
from ...stats.outliers import REACH, find_outliers
from ..modes import waves_at
from .linear_fit import Fit


def instant_modes(fit: Fit) -> Array:
    """Which modes stand for an outlier: they show at the first time alone.

    Where other modes die almost as soon, they are all signal.
    """
    modes, data = fit.modes, fit.data
    times = np.unique(data.times[data.kept.any(axis=2)])
    if len(times) < 4:
        return np.zeros(len(modes), dtype=bool)
    rates = -modes.exponents.real * (times[1] - times[0])
    is_fast, others = rates > 1, rates[1:][rates[1:] <= 1]
    if not is_fast.any() or not others.size or others.max() > 0.5:
        return np.zeros(len(modes), dtype=bool)
    fast = modes.signal(waves_at(modes.exponents, times[:2]) * is_fast)
    first, second = np.sum(abs(fast) ** 2, axis=(1, 2)) / fit.noise
    # A simulation's first step can have a small transient that is real.
    least = max(25, 1e-3 * data.n_runs * data.peak_power / fit.noise)
    return is_fast & (first > least) & (second < 9)


def outliers_of(fit: Fit) -> Array:
    """The values that `fit` should not be asked to follow."""
    data, suspects = fit.data, fit.data.measured & ~fit.data.kept
    residual = fit.residual
    if (instant := instant_modes(fit)).any():
        without = fit.modes.select(~instant)
        residual = data.residual(without, data.waves(without.exponents))
        suspects = suspects | (abs(residual - fit.residual) ** 2 > 9 * fit.noise)
    weights = data.weights
    if suspects.any():  # A value that was set aside is as noisy as its neighbours.
        sums, counts = uniform_filter1d([weights, data.kept], 2 * REACH + 1, axis=1)
        weights = np.where(data.kept, weights, (abs(sums) + 1e-9) / (counts + 1e-9))
    # Where shots are nearly certain, a few counts are many errors, but no outlier. So a
    # value may stray by its own error bar, or without one, by a typical value's.
    roots, own = np.sqrt(weights), np.ones(weights.shape)
    if (known := data.stated > 0).any():
        level = np.nanmean((data.stated * data.weights)[data.kept])
        own[known] = np.sqrt(level / data.stated[known])
        roots = np.where(known & suspects, own, roots)
    # What stands still for a whole run gets too much leeway to have a say.
    leeway = (roots / own).clip(min=np.where(data.moving, 1, 2))
    least = 10 * SOLVER_ERROR * np.sqrt(data.peak_power)
    return find_outliers(
        roots * residual,
        data.measured,
        fit.dof,
        suspects=suspects,
        least=least,
        leeway=leeway,
    )
