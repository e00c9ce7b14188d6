"""How good a fit is, and how well the data determine it."""

from math import inf, log

import numpy as np

from .. import Array
from ..stats.noise import noise_level
from ..stats.propagation import student_factor
from ..stats.selection import critical_gain
from ..stats.whiteness import is_white
from .candidates import is_fringe
from .fit import ENVELOPES, Fit, inverse_gram, once

# Prices are in chi-squared. One idle parameter of an envelope gains 7 in 1% of fits.
_STRETCHED = 7.0
# An exponential passes for a Gaussian with this gain in at most 2% of fits.
_GAUSSIAN = 4.0
# The same noise shapes all fringes, or all decays, so it costs this if they differ.
_MIXED = 4.0
# A trace is expected to have one line; a further one is 7 times less likely.
_FURTHER = 4.0
# What it costs to disbelieve the error bars, as `stats.noise.contradicts` does.
_DISBELIEF = 12.0
# A burst takes in its neighbours as far as they miss by two standard deviations.
_OUTLIER = 4.0


def false_alarm(fit: Fit) -> float:
    """The chance that noise is taken for a line: 0.1% for 100 values."""
    return 0.1 / fit.signal.n_values


def line_price(fit: Fit, turns: bool) -> float:
    """What chance alone could gain with one more line, wherever it put it."""
    signal = fit.signal
    n_added = len(signal.values) * (1 + (turns or signal.is_complex)) + 1 + turns
    # Uneven times tell more frequencies apart than there are times.
    n_trials = 1 + 0.25 / signal.grid[0] if turns and not fit.known.frequency else 1
    return critical_gain(n_added, false_alarm(fit), n_trials)


def burst_price(fit: Fit) -> float:
    return critical_gain(1, false_alarm(fit), fit.signal.n_values)


@once
def _price(fit: Fit) -> float:
    n_outliers, n_bursts = fit.signal.outlier_counts
    price = n_bursts and _OUTLIER * n_outliers + n_bursts * burst_price(fit)
    for line in fit.lines:
        price += line_price(fit, line.turns)
        price += _STRETCHED * len(ENVELOPES[line.envelope][2])
        price += _GAUSSIAN * min(max(line.power + line.blend - 1, 0), 1)
        if line.turns and not (fit.signal.is_complex or is_fringe(fit, line)):
            price += line_price(fit, False)
    price += _FURTHER * len(fit.lines[1:])
    # Several decays are a stretched one, until they gain their price over that.
    price += _STRETCHED * (sum(not e.turns for e in fit.lines) > 1)
    kinds = {line[-2:] for line in fit.lines}
    return price + _MIXED * (len(kinds) > len({turns for turns, _ in kinds}))


def score(fit: Fit, gain: float = 0.0, extra: float = 0.0) -> float:
    """Minus twice the log-likelihood, plus the price of the lines and the outliers.

    With a `gain` in rss at an `extra` price, it is that of a fit yet to be made.
    """
    signal, count = fit.signal, fit.signal.n_values
    rss, price, best = max(fit.rss - gain, 0), _price(fit) + extra, inf
    if fit.dof > 0:
        # With few values to spare, the residual says less about the noise.
        best = count * (1 + log(rss / count + signal.floor) + price / fit.dof)
    if signal.is_stated and fit.dof >= 0:
        best = min(rss + price, best + _DISBELIEF)
    return best


@once
def leaves_noise(fit: Fit) -> bool:
    """Whether the residual is white, or negligible."""
    is_tiny = fit.rss < fit.signal.n_values * fit.signal.floor
    return is_tiny or is_white(fit.signal.by_time(fit.residual), n_lags=5)


@once
def noise_variance(fit: Fit) -> float:
    """That of white noise which would mislead as much as the residual."""
    level, dof = noise_level(fit.rss, fit.dof, is_stated=fit.signal.is_stated)
    if not leaves_noise(fit):
        # 1 + 2 Σ autocorrelation² values are then worth one.
        powers = abs(np.fft.fft(fit.signal.by_time(fit.residual), axis=0)) ** 2
        powers /= powers.mean()
        level *= max(np.mean(powers**2) / (2 * np.mean(powers.mean(axis=0) ** 2)), 1)
    return level * student_factor(dof) ** 2 + fit.signal.floor * np.isfinite(dof)


def variances(
    fit: Fit, by_amplitudes: Array, by_parameters: Array | float = 0
) -> Array:
    """Of a quantity of each line, for noise of variance 1, from its gradients.

    `by_amplitudes` (n_series, n_lines) is complex: the quantity moves by the real part
    of its conjugate times the change. `by_parameters` is (n_lines, n_free).
    """
    used = np.s_[: fit.n_used]
    weights = (by_amplitudes.conj()[..., None] * fit.mixing.T).real
    direct = (weights @ fit.inverse[:, used, used] * weights).sum(axis=(0, 2))
    total = by_parameters - (weights @ fit.response[..., used].swapaxes(1, 2)).sum(
        axis=0
    )
    return abs(direct + (total @ fit.covariance * total).sum(axis=1))


def contributions(fit: Fit) -> Array:
    """What each line adds to the offsets: (n_series, n_lines, n_rows)."""
    own = (fit.amplitudes[..., None] * np.stack(fit.waves, axis=1)).real
    levels = fit.columns[:, fit.n_used :]
    across = levels.swapaxes(1, 2)
    return own - own @ across @ inverse_gram(levels @ across) @ levels


def significances(fit: Fit) -> Array:
    """The norm of each line's contribution, over its standard error."""
    own = contributions(fit)
    by_amplitudes = np.sum(own * np.stack(fit.waves, axis=1), axis=2).conj()
    by_parameters = (own @ fit.slopes.swapaxes(1, 2)).sum(axis=0)
    by_parameters *= np.arange(len(fit.lines))[:, None] == [k for k, _ in fit.free]
    spread = noise_variance(fit) * variances(fit, by_amplitudes, by_parameters)
    return np.sum(own**2, axis=(0, 2)) / np.sqrt(spread + 1e-300)
