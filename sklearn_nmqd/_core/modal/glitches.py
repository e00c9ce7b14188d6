"""The robust loss: squared errors, cut off where a value is better set aside."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from scipy.ndimage import uniform_filter1d

from .. import Array
from ..hankel.threshold import SOLVER_ERROR
from .linear_fit import Fit
from .modes import waves_at

_REACH = 5
# The chance that Gaussian noise has a value set aside.
_FALSE_ALARM = 1e-3


def find_glitches(
    errors: Array,
    measured: Array,
    suspects: Array,
    freedom: float,
    least: float,
    leeway: Array | float = 1.0,
) -> Array:
    """Which of the weighted `errors` (n_times, n_runs, n_channels) are stray values.

    A glitch stands far above the noise of its channel, and apart from its neighbours in
    time, as a signal that the fit misses does not. `suspects` need only the first.
    No error up to `least` is a glitch, and `leeway` widens both limits. Values
    with much leeway may have no noise at all, so they have no say in its level.
    """
    has_say = measured & (np.asarray(leeway) < 1.5)
    counts = has_say.sum(axis=(0, 1))
    # The largest errors are left out of the noise, lest glitches hide each other.
    squares = abs(errors * has_say).reshape(-1, len(counts)) ** 2
    squares = np.sort(squares, axis=0).cumsum(axis=0)
    n_left_out = 1 + counts // 30
    n_used = np.maximum(counts - n_left_out, 1)
    shares = n_used / np.maximum(counts + 1, 2)
    sums = squares[
        -1 - np.minimum(n_left_out, len(squares) - 1), np.arange(len(counts))
    ]
    worth = np.clip(freedom / measured.sum(), 0.01, 1)
    noise = np.sqrt(sums / n_used / worth / _trimmed_variance(shares))
    chance = _FALSE_ALARM / 2 / measured.sum()
    bar = -special.stdtrit(np.maximum(worth * n_used, 1), chance)
    is_large = measured & (abs(errors) > leeway * np.maximum(bar * noise, least))
    if not is_large.any():
        return is_large

    padded = np.pad(
        np.where(measured, errors, np.nan),
        [(_REACH, _REACH), (0, 0), (0, 0)],
        constant_values=np.nan,
    )
    around = sliding_window_view(padded, 2 * _REACH + 1, axis=0)[is_large]
    around = np.ma.masked_invalid(np.delete(around, _REACH, axis=1))
    centres = np.ma.median(around.real, axis=1) + 1j * np.ma.median(around.imag, axis=1)
    # The furthest neighbours do not set the scale: up to two may be glitches too.
    distances = np.sort(abs(around - centres[:, None]).filled(0), axis=1)
    spreads = np.where(around.count(axis=1) < 8, distances[:, -2], distances[:, -3])
    stands_apart = abs(errors[is_large] - centres.filled(0)) > 3 * spreads
    is_large[is_large] = stands_apart | suspects[is_large]
    return is_large


def _trimmed_variance(share: Array) -> Array:
    """The mean square of the smallest `share` of standard normal numbers."""
    edge = special.ndtri((1 + share) / 2)
    return 1 - edge * np.exp(-(edge**2) / 2) * np.sqrt(2 / np.pi) / share


def instant_modes(fit: Fit) -> Array:
    """Which modes stand for a glitch: they show at the first time alone.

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


def glitches_of(fit: Fit) -> Array:
    """The values that `fit` should not be asked to follow."""
    data, suspects = fit.data, fit.data.measured & ~fit.data.kept
    residual = fit.residual
    if (instant := instant_modes(fit)).any():
        without = fit.modes.select(~instant)
        residual = data.residual(without, data.waves(without.exponents))
        suspects = suspects | (abs(residual - fit.residual) ** 2 > 9 * fit.noise)
    weights = data.weights
    if suspects.any():  # A value that was set aside is as noisy as its neighbours.
        sums, counts = uniform_filter1d([weights, data.kept], 2 * _REACH + 1, axis=1)
        weights = np.where(data.kept, weights, (abs(sums) + 1e-9) / (counts + 1e-9))
    # Where shots are nearly certain, a few counts are many errors, but no glitch. So a
    # value may stray by its own error bar, or without one, by a typical value's.
    roots, own = np.sqrt(weights), np.ones(weights.shape)
    if (known := data.stated > 0).any():
        level = np.nanmean((data.stated * data.weights)[data.kept])
        own[known] = np.sqrt(level / data.stated[known])
        roots = np.where(known & suspects, own, roots)
    # What stands still for a whole run gets too much leeway to have a say.
    leeway = (roots / own).clip(min=np.where(data.moving, 1, 2))
    least = 10 * SOLVER_ERROR * np.sqrt(data.peak_power)
    return find_glitches(
        roots * residual, data.measured, suspects, fit.freedom, least, leeway
    )
