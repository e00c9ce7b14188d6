"""Find the damped wave that best fits a residual, at any times and weights."""

from math import isclose, log
from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import Array
from ..modes import Modes
from ..observations import Observations, typical_spacing

# Times that lie off the grid are rounded to bins this much finer than their spacing.
_FINER = 4
# A search has at most this many frequencies for each time that was measured.
_MOST_FREQUENCIES = 8


class Wave(NamedTuple):
    """A mode, its `amplitudes` in the runs, and the weighted `energy` that it fits."""

    energy: float
    exponent: complex
    amplitudes: Array


class _Bins(NamedTuple):
    """The weights and the weighted residual, summed in bins: (n_bins, n_runs, c).

    `total` is each channel's weight at all times, in the bins or not.
    """

    width: float
    weights: Array
    sums: Array
    total: Array


def strongest_wave(
    data: Observations, residual: Array, least: float = 0.0
) -> Wave | None:
    """The peak of the periodograms under envelopes of all lifetimes.

    None if it fits no more energy than `least`.
    """
    busiest = np.unique(max(data.measured_times, key=len))
    start = min(times[0] for times in data.measured_times if times.size)
    if len(busiest) < 2:
        return None
    parts, duration = (data.weights, data.weights * residual), data.duration - 1 - start
    n_lifetimes = int(log(2 * duration / (busiest[1] - busiest[0]), 3)) + 1
    best, bins = None, None
    for rate in [0, *(3**power / duration for power in range(min(n_lifetimes, 16)))]:
        if rate * start > 10:  # Traced back to the origin, it would be absurdly large.
            break
        span = min(duration, 4 / rate) if rate else duration
        seen = busiest[: max(busiest.searchsorted(start + span, "right"), 2)]
        is_all = data.is_plain or len(seen) == len(busiest)
        spacing = data.spacing if is_all else typical_spacing([seen])
        spacing = max(spacing, span / (_MOST_FREQUENCIES * len(seen)))
        is_exact = data.is_on_grid and spacing < _FINER
        width = 1.0 if is_exact else spacing / _FINER
        count = int(span / width + 0.5) + 1
        if bins is None or bins.width != width:
            weights, sums = (data.deposit(own, start, width, count) for own in parts)
            bins = _Bins(width, weights, sums, data.weights.sum(axis=(0, 1)))
        highest = np.pi / spacing + (1e-9 if is_exact else -1e-9)
        if wave := _peak(bins, count, rate, highest, least):
            best, least = wave, wave.energy
    return best


def _peak(
    bins: _Bins, count: int, rate: float, highest: float, least: float
) -> Wave | None:
    """In `count` bins, the best wave of this `rate`, up to the `highest` angle."""
    shape, totals = bins.sums.shape[1:], bins.weights[:count].reshape(count, -1)
    envelope = np.exp(-rate * bins.width * np.arange(count))
    norms = np.sqrt(envelope**2 @ totals).reshape(shape) + 1e-150
    sums = bins.sums[:count] * envelope[:, None, None] / norms

    is_real, length = sums.dtype == float, 2 * fft.next_fast_len(count, real=True)
    spectrum = (fft.rfft if is_real else fft.fft)(sums, length, axis=0)
    if rate:  # The stationary mode has taken the part of a decay that is like it.
        overlaps = (envelope @ totals).reshape(shape).sum(axis=0) ** 2
        sizes = (norms**2).sum(axis=0) * bins.total * shape[0]
        spectrum[0] /= np.sqrt(np.maximum(1 - overlaps / (sizes + 1e-300), 0.02))
    powers = (spectrum.view(float) ** 2).sum(axis=(1, 2))
    if powers.max() <= least:
        return None
    angles = 2 * np.pi * (fft.rfftfreq if is_real else fft.fftfreq)(length, bins.width)
    powers[abs(angles) > highest] = 0
    peaks = np.argpartition(powers, -min(3, len(powers)))[-3:]
    peaks = peaks[powers[peaks] >= 0.3 * powers.max()]
    left, values, _ = np.linalg.svd(spectrum[peaks], full_matrices=False)
    top = values[:, 0].argmax()
    angle, energy = angles[peaks[top]], values[top, 0] ** 2
    run_norms = np.linalg.norm(norms, axis=1)
    amplitudes = left[top, :, 0] / run_norms.clip(min=0.1 * run_norms.max())
    alternates = bins.width == 1 and isclose(angle, np.pi)
    exponent = complex(-rate, np.pi if alternates else angle)
    return Wave(energy, exponent, amplitudes) if energy > least else None


def with_wave(modes: Modes, wave: Wave) -> Modes:
    """`modes` and `wave`, with its conjugate if it needs one, and no read-out yet."""
    exponents, amplitudes = np.array([wave.exponent]), wave.amplitudes[:, None]
    if modes.is_real and not wave.exponent.imag % np.pi:
        amplitudes = amplitudes / amplitudes.flat[abs(amplitudes).argmax()]
    elif modes.is_real:
        exponents = np.append(exponents, exponents.conj())
        amplitudes = np.hstack([amplitudes, amplitudes.conj()])
    readout = np.zeros((len(modes.readout), len(exponents)))
    return modes.extended(exponents, amplitudes, readout)


def without_wave(data: Observations, residual: Array, exponents: Array) -> Array:
    """What is left of `residual` if each series may have any amount of these waves."""
    left, waves = residual.copy(), data.waves(exponents)
    moments = data.project(waves, residual)
    for channels, groups in data.patterns:
        for runs in groups:
            inverse = np.linalg.pinv(data.gram(waves, runs[0], channels[0]), 1e-10)
            block = np.s_[:, runs[:, None], channels]
            fitted = np.tensordot(
                waves[data.clock_of[runs[0]]] @ inverse, moments[block], 1
            )
            left[block] -= fitted if np.iscomplexobj(left) else fitted.real
    return left
