"""The white noise in each channel, where one threshold for all may not do."""

import numpy as np
from scipy import fft

from .. import Array
from .threshold import Cut, optimal_threshold
from .windows import Hankel

_SHORTEST_SEGMENT, _LONGEST_SEGMENT, _MOST_SEGMENTS = 32, 256, 16
# A spectrum is flat if its median is within this factor of its lower quartile.
_FLAT = 8
# With this taper, a line leaks into the floor by less than this share of its height.
_TAPER_SHAPE, _LEAK = 18, 1e-6


def leaking_channel(
    hankel: Hankel, singular_values: Array, cut: Cut
) -> tuple[int, float] | None:
    """A channel whose noise was kept as signal, and the sigma of that noise; if any."""
    if not cut.rank or not (noisiest := _noisiest_channel(hankel)):
        return None
    sigma, shape = noisiest[1], (hankel.shape[0], hankel.depth)
    own_threshold = sigma * np.sqrt(1 + hankel.is_complex) * optimal_threshold(shape)
    # Many modes also make a flat spectrum. But noise is either left over after the
    # cut, or fills the channel's windows.
    is_left_over = 4 * hankel.n_channels * cut.sigma**2 > sigma**2
    is_noise = is_left_over or cut.rank > 0.75 * min(shape)
    is_kept = singular_values[cut.rank - 1] < own_threshold
    return noisiest if is_noise and is_kept else None


def _noisiest_channel(hankel: Hankel) -> tuple[int, float] | None:
    """The channel whose white noise is over twice another's, and its sigma; if any."""
    length = min(max(map(len, hankel.series)), _LONGEST_SEGMENT)
    if hankel.n_channels < 2 or hankel.depth < 2 or length < _SHORTEST_SEGMENT:
        return None
    pieces = [
        run[start : start + length]
        for run in hankel.series
        for start in range(0, len(run) - length + 1, length)
    ]
    segments = np.array(pieces[-_MOST_SEGMENTS:])
    segments = segments - segments.mean(axis=1, keepdims=True)
    heights = abs(segments).max(axis=(0, 1))
    taper = np.kaiser(length, _TAPER_SHAPE)[:, None]
    power = np.mean(abs(fft.fft(taper * segments, axis=1)) ** 2, axis=0)
    quartile, median = np.quantile(power / np.sum(taper**2), [0.25, 0.5], axis=0)
    # The median of a mean of n powers is about 1 - 1 / (3 n) of its expectation.
    variances = median / (1 - 1 / (3 * len(segments))) / (1 + hankel.is_complex)
    channel = int(variances.argmax())
    sigma = float(np.sqrt(variances[channel]))
    if (
        median[channel] >= _FLAT * quartile[channel]
        or sigma <= _LEAK * heights[channel]
    ):
        return None
    # A constant, such as the trace, has no noise to compare with.
    quietest = variances[heights > 1e-12 * heights.max()].min()
    return (channel, sigma) if sigma**2 > 4 * quietest else None
