"""Find the damped wave that best fits a residual, at any times and weights."""

from math import isclose
from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import Array
from ..modes import Modes
from ..observations import Observations

# Times that lie off the grid are rounded to bins this much finer than their spacing.
_FINER = 4
# A search has at most this many frequencies for each time that was measured.
_MOST_FREQUENCIES = 8


class Wave(NamedTuple):
    """A mode, its `amplitudes` in the runs, and the weighted `energy` that it fits."""

    energy: float
    exponent: complex
    amplitudes: Array


def strongest_wave(data: Observations, residual: Array) -> Wave:
    """The peak of the periodograms under envelopes of all lifetimes."""
    busiest = np.unique(max(data.measured_times, key=len))
    start = min(times[0] for times in data.measured_times if times.size)
    weighted, best = data.weights * residual, Wave(0.0, 0j, np.empty(0))
    if len(busiest) < 2:
        return best
    duration = data.duration - 1 - start
    n_lifetimes = int(np.log(2 * duration / (busiest[1] - busiest[0])) / np.log(3)) + 1
    for rate in [0, *(3.0 ** np.arange(min(n_lifetimes, 16)) / duration)]:
        span = min(duration, 4 / rate) if rate else duration
        seen = busiest[: max(np.searchsorted(busiest, start + span, "right"), 2)]
        if rate * start > 10:  # Traced back to the origin, it would be absurdly large.
            break
        spacing = max(
            np.median(np.diff(seen)) if len(seen) < len(busiest) else data.spacing,
            span / (_MOST_FREQUENCIES * len(seen)),
        )
        wave = _peak(data, weighted, start, span, rate, spacing)
        best = max(best, wave, key=lambda wave: wave.energy)
    return best


def _peak(
    data: Observations,
    weighted: Array,
    start: float,
    span: float,
    rate: float,
    spacing: float,
) -> Wave:
    """The best wave that decays at `rate`, and that times of `spacing` can resolve."""
    is_exact = data.is_on_grid and spacing < _FINER
    width = 1.0 if is_exact else spacing / _FINER
    count = int(span / width + 0.5) + 1
    envelope = np.exp(-rate * width * np.arange(count))
    totals = data.deposit(data.weights, start, width, count)
    norms = np.sqrt(np.tensordot(envelope**2, totals, axes=1)).clip(min=1e-150)
    sums = data.deposit(weighted, start, width, count) * envelope[:, None, None] / norms

    is_real, length = np.isrealobj(sums), 2 * fft.next_fast_len(count, real=True)
    spectrum = (fft.rfft if is_real else fft.fft)(sums, length, axis=0)
    angles = 2 * np.pi * (fft.rfftfreq if is_real else fft.fftfreq)(length, width)
    if rate:  # The stationary mode has taken the part of a decay that is like it.
        overlaps = np.tensordot(envelope, totals, axes=1).sum(axis=0) ** 2
        sizes = np.sum(norms**2, axis=0) * data.weights.sum(axis=(0, 1))
        spectrum[0] /= np.sqrt(
            (1 - overlaps / sizes.clip(1e-300) / data.n_runs).clip(0.02)
        )
    powers = np.sum(spectrum.view(float) ** 2, axis=(1, 2))
    powers[abs(angles) > np.pi / spacing + (1e-9 if is_exact else -1e-9)] = 0
    peaks = np.argpartition(powers, -min(3, len(powers)))[-3:]
    peaks = peaks[powers[peaks] >= 0.3 * powers.max()]
    left, values, _ = np.linalg.svd(spectrum[peaks], full_matrices=False)
    top = values[:, 0].argmax()
    angle = angles[peaks[top]]
    angle = np.pi if is_exact and isclose(angle, np.pi) else angle
    run_norms = np.linalg.norm(norms, axis=1)
    amplitudes = left[top, :, 0] / run_norms.clip(min=0.1 * run_norms.max())
    return Wave(values[top, 0] ** 2, complex(-rate, angle), amplitudes)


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
