"""The weight of each value: from its error bar, or from the residuals around it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import Array
from ...hankel.threshold import SOLVER_ERROR
from ...stats.noise import variances_at
from ...stats.selection import critical_gain
from ..observations import Observations
from .linear_fit import Fit, fit_readout
from .mode_selection import settle
from .noise_level import NoiseRule
from .outliers import instant_modes, outliers_of
from .refinement import QUICK_REFINEMENT

_N_STRETCHES = 8
# Shot noise changes fastest near the extremes, so these bands are narrowest there.
_BAND_EDGES = [0.01, 0.04, 0.15, 0.5, 0.85, 0.96, 0.99]
# At a pole the noise is a few rare counts, which must not get the weight of many.
_QUIETEST_BAND = 0.25
# A value that the fit all but passes through must not speak for its group.
_LEAST_SHARE = 0.1
# The chance that even noise is taken to differ between groups of values.
_FALSE_ALARM = 1e-4


class _Grouping(NamedTuple):
    """`labels` of values that may share a factor in their variance.

    A group is drawn towards its neighbours as if they were `prior_count` values. One
    whose factor would be below `least` has no say in further factors.
    """

    labels: Array
    prior_count: float
    least: float = 0.0


def reweigh(fit: Fit, rule: NoiseRule) -> tuple[Fit, NoiseRule]:
    """Set outliers aside, and give the other values the weights that they deserve."""
    data, modes = fit.data, fit.modes
    kept = data.measured if rule.binding == 0 else data.measured & ~outliers_of(fit)
    if (data.kept & ~kept).any():
        modes = modes.select(~instant_modes(fit))
    variances = np.ones(kept.shape) if rule.is_binding else _stated_variances(fit)
    is_stated = ~np.isnan(variances)
    if (unknown := kept & ~is_stated).any():
        variances = np.where(is_stated, variances, _estimated_variances(fit, unknown))
    variances = np.nan_to_num(variances, nan=1)
    new = data.reweighted(variances, kept)
    factors = data.scales / new.scales
    if is_stated.any() and not rule.is_binding:
        level = np.mean((variances * factors**2 * new.weights)[kept])
        rule = replace(rule, stated=float(level))
    if new.is_weighted_like(data, tolerance=1e-6):
        return fit, rule
    fit = fit_readout(new, modes.rescaled(factors), fit.noise)
    return settle(fit, rule, QUICK_REFINEMENT), rule


def _stated_variances(fit: Fit) -> Array:
    """`variances_at` the fit, for all runs."""
    data = fit.data
    if np.isnan(data.stated).all():
        return data.stated
    values = np.where(data.measured, data.values, np.nan)
    parts = (np.moveaxis(a, 1, 0) for a in (data.stated, values, values - fit.residual))
    return np.stack(list(map(variances_at, *parts)), axis=1)


def _estimated_variances(fit: Fit, among: Array) -> Array:
    """The variance of each value, from the residuals of the values `among`.

    It is a product of factors: for the channel, the run, each channel of each run, the
    stretch of time, and the size of the signal, as with shots. A factor counts only if
    it is significant, so even noise gets exactly even weights.
    """
    data, among = fit.data, among & fit.data.varying
    if (among & data.moving).any():
        among = among & data.moving
    squares = abs(fit.residual * data.scales) ** 2 / _shares_left(fit)
    variances = np.full(squares.shape, squares[among].mean() if among.any() else 1.0)
    worth = data.numbers_per_value * max(fit.dof, 0) / data.kept.sum()
    floor = _solver_variances(data)
    for groupings in _groupings(fit) if variances.max() > floor.min() else ():
        groupings = [own for own in groupings if own.labels.any()]
        # One cause can mimic another, so the clearest factor is taken out first.
        while groupings:
            relative = (squares / variances)[among]
            trials = [_try(own, among, relative, worth) for own in groupings]
            best = max(range(len(trials)), key=lambda index: trials[index][0])
            (margin, labels, counts), grouping = trials[best], groupings.pop(best)
            if margin <= 0:
                break
            ratios = _ratios(labels, relative, counts, grouping.prior_count)
            variances = variances * ratios.clip(min=grouping.least)[grouping.labels]
            among = among & (ratios >= grouping.least)[grouping.labels]
    variances[..., ~data.varying] = variances.min()
    return np.maximum(variances, floor) / data.scales**2


def _shares_left(fit: Fit) -> Array:
    """How much of its noise the fit leaves in each value, relative to the average.

    Fast modes take up the noise of early times, which would pass for quiet ones and
    call for more modes still. The leverage of each time is that of the waves alone,
    scaled to the number of parameters.
    """
    data = fit.data
    leverages = np.empty((*data.times.shape, 1))
    for clock, waves in enumerate(fit.waves):
        runs = data.clock_of == clock
        roots = np.sqrt(data.weights[:, runs].mean(axis=(1, 2)))
        basis = np.linalg.qr(roots[:, None] * waves)[0]
        leverages[:, runs] = np.sum(abs(basis) ** 2, axis=1)[:, None, None]
    counts = data.kept[..., data.varying].sum(axis=2, keepdims=True)
    taken = (counts.sum() - fit.dof) / max(np.sum(counts * leverages), 1)
    shares = (1 - taken * leverages).clip(min=_LEAST_SHARE)
    return shares / (np.sum(counts * shares) / counts.sum() if counts.any() else 1)


def _try(
    grouping: _Grouping, among: Array, squares: Array, worth: float
) -> tuple[float, Array, Array]:
    """By how much a factor is significant; the values' groups, and their sizes."""
    labels = np.broadcast_to(grouping.labels, among.shape)[among]
    counts = worth * np.bincount(labels, minlength=grouping.labels.max() + 1)
    # Twice the gain in log-likelihood, which is chi-squared if the noise is even.
    # No single value may decide it.
    capped = _ratios(labels, squares.clip(max=9), counts, 1e-12)
    gain = -counts @ np.log(capped)
    critical = critical_gain(max(int(np.count_nonzero(counts)) - 1, 1), _FALSE_ALARM)
    return gain - critical, labels, counts


def _ratios(labels: Array, squares: Array, counts: Array, prior_count: float) -> Array:
    """The mean of `squares` in each group over that in all.

    A small group is drawn towards its neighbours.
    """
    sums = np.bincount(labels, squares, len(counts)).astype(float)
    sums *= counts.sum() / (sums.sum() or 1)
    near_sums, near_counts = (np.convolve(a, [1, 1, 1])[1:-1] for a in (sums, counts))
    expected = (near_sums + prior_count) / (near_counts + prior_count)
    return (sums + prior_count * expected) / (counts + prior_count)


def _solver_variances(data: Observations) -> Array:
    """Residuals below this are erratic, and a channel's size is the better weight."""
    return np.maximum(SOLVER_ERROR**2 * data.powers * data.scales**2, 1e-200)


def _groupings(fit: Fit) -> Iterator[list[_Grouping]]:
    """By channel; then by size of the signal, run, run and channel, and time."""
    data = fit.data
    runs, channels = np.arange(data.n_runs)[:, None], np.arange(data.n_channels)
    yield [_Grouping(channels, 1e-12)]
    fitted = (data.values - fit.residual).real
    low = np.where(data.measured, fitted, np.inf).min(axis=(0, 1))
    span = np.where(data.measured, fitted, -np.inf).max(axis=(0, 1)) - low
    span = span.clip(min=np.sqrt(fit.noise))
    bands = np.searchsorted(_BAND_EDGES, (fitted - low) / span)
    # An empty label parts the groups of one channel from those of the next.
    bands += channels * (len(_BAND_EDGES) + 2)
    stretches = np.arange(len(fitted)) * _N_STRETCHES // len(fitted)
    yield [
        _Grouping(bands, 2, _QUIETEST_BAND),
        _Grouping(runs, 0.1),
        _Grouping(runs + channels * (data.n_runs + 1), 0.1),
        _Grouping(stretches[:, None, None], 2),
    ]
