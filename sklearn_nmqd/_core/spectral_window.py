"""The spectral window of uneven times, which gives every line its side lobes."""

import numpy as np
from scipy import fft

from . import Array

# A lobe that fits under half of what its line does is never taken for it.
_LOWEST_LOBE = np.sqrt(0.5)
_MOST_BINS = 2**16


def nearest_lobe(lags: Array, weights: Array, rate: float, spacing: float) -> float:
    """How far from a line, in angular frequency, its first high side lobe is; or 0.

    The line decays at `rate`, and is measured with `weights` at `lags` after its start,
    which are typically `spacing` apart.
    """
    width = max(spacing / 2, lags.max() / _MOST_BINS)
    damped = weights * np.exp(-(2 * rate * lags).clip(max=90))
    sums = np.bincount(np.rint(lags / width).astype(int).ravel(), damped.ravel())
    size = fft.next_fast_len(8 * len(sums), real=True)
    window = abs(fft.rfft(sums, size))[: size // 4] / (sums.sum() or 1)
    inner = window[1:-1]
    peaks = (inner > window[:-2]) & (inner >= window[2:]) & (inner > _LOWEST_LOBE)
    return 2 * np.pi * (1 + peaks.argmax()) / (size * width) if peaks.any() else 0.0
