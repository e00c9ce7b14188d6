"""Any measurements as whole, evenly spaced series with white noise, as windows need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import Array
from ..modes import Modes, waves_at
from ..observations import Observations

# A run is binned no further than to this many times.
_ENOUGH_TIMES = 600
# A grid has at most this many times for each one that was measured.
_SPARSEST = 4


class EvenGrid(NamedTuple):
    """`series` at times ``start + width * index``.

    `is_exact` means that they are the data themselves, with no help from a fit.
    `weight` is that of one of their values.
    """

    series: list[Array]
    start: float
    width: float
    weight: float
    is_exact: bool


def typical_length(lengths: Sequence[float] | Array) -> float:
    """The length of the run in which the median measurement lies."""
    ordered = np.sort(lengths)
    totals = ordered.cumsum()
    return float(ordered[totals.searchsorted(totals[-1] / 2)])


def onto_even_grid(data: Observations, modes: Modes, *, may_bin: bool) -> EvenGrid:
    """The signal of `modes`, plus what it leaves over in each bin.

    Those leftovers are scaled to one noise level, and an empty bin gets simulated
    noise: beside quieter stretches, the real noise would pass for signal.
    """
    if data.is_plain and len(data.values) < 2 * _ENOUGH_TIMES:
        series = list(data.values.swapaxes(0, 1))
        return EvenGrid(series, data.times[0, 0], 1.0, data.weights.flat[0], True)
    axes = data.measured_times
    first = min(times[0] for times in axes if times.size)
    spans = np.array([times.max(initial=first) - first for times in axes])
    n_times = np.array([np.count_nonzero(np.diff(times)) + 1 for times in axes])
    width = max(data.spacing, spans.max() / (_SPARSEST * n_times.max()))
    if not data.is_on_grid:
        width = max(width, spans.sum() / max(np.sum(n_times - 1), 1))
    lengths = np.floor(spans / width + 0.5).astype(int) + 1
    factor = _oversampling(data, first, width, lengths) if may_bin else 1
    start, width = first + (factor - 1) * width / 2, factor * width
    lengths //= factor

    count = lengths.max()
    totals = data.deposit(data.weights, start, width, count)
    residual = data.residual(modes, data.waves(modes.exponents))
    leftovers = data.deposit(data.weights * residual, start, width, count)
    inside = np.broadcast_to(
        (np.arange(count)[:, None] < lengths)[..., None], totals.shape
    )
    weight = float(totals[inside & (totals > 0)].mean())
    leftovers /= np.sqrt(weight * np.where(totals > 0, totals, 1))
    if (empty := inside & (totals == 0) & data.varying).any():
        shape = empty.sum(), data.numbers_per_value
        noise = np.random.default_rng(0).normal(size=shape).view(leftovers.dtype)[:, 0]
        levels = np.sum(abs(leftovers) ** 2, axis=(0, 1)) / (totals > 0).sum((0, 1))
        levels = np.broadcast_to(levels / data.numbers_per_value, empty.shape)
        leftovers[empty] = noise * np.sqrt(levels[empty])
    times = start + width * np.arange(count)
    values = modes.signal(waves_at(modes.exponents, times)) + leftovers
    series = [values[:length, run] for run, length in enumerate(lengths)]
    is_exact = data.is_on_grid and np.ptp(totals[inside]) == 0
    return EvenGrid(series, start, width, weight, bool(is_exact))


def _oversampling(
    data: Observations, start: float, width: float, lengths: Array
) -> int:
    """How many bins can be merged before the signal changes across one.

    The change over a lag, less that over the shortest lag, is free of noise.
    """
    most = int(typical_length(lengths) // _ENOUGH_TIMES)
    if most < 2:
        return 1
    totals = data.deposit(data.weights, start, width, lengths.max())
    sums = data.deposit(
        data.weights * (data.values - data.mean), start, width, len(totals)
    )
    means = sums / np.where(totals > 0, totals, np.inf)

    def correlation(lag: int) -> float:
        n_pairs = int(np.count_nonzero(totals[lag:] * totals[:-lag]))
        return np.vdot(means[lag:], means[:-lag]).real / max(n_pairs, 1)

    factor, nearest = 1, correlation(1)
    while factor < most and correlation(2 * factor) > 0.9 * nearest > 0:
        factor *= 2
    return min(factor, most)
