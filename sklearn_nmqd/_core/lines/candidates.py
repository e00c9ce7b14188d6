"""The lines that are worth a fit: those that the residual calls for, and near ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from .. import Array
from ..spectral_window import nearest_lobe
from .fit import ENVELOPES, Fit, Line, inverse_gram, once
from .signal import Signal

_MOST_BINS = 2**15


def new_line(
    fit: Fit, omega: float | None, rate: float, envelope: str = "exponential"
) -> Line:
    """A line that falls by 1/e within 1 / `rate` of the start, and is as was told."""
    known, duration, start = fit.known, fit.signal.duration, max(fit.signal.start, 0)
    envelope = known.shape or envelope
    power, blend, _ = ENVELOPES[envelope]
    power = known.exponent or power
    rate = ((start + 1 / rate) ** power - start**power) ** (-1 / power)
    rate = duration / known.lifetime if known.lifetime else rate
    if known.frequency is not None:
        omega = 2 * np.pi * known.frequency * duration or None
    turns, phase = omega is not None, known.phase or 0
    return Line(omega or 0, rate, power, blend, phase, turns, envelope)


def local_rate(fit: Fit, line: Line) -> float:
    """The inverse of the time in which a line falls by 1/e from the start."""
    start, power = max(fit.signal.start, 0), line.power
    time = (start**power + line.rate**-power) ** (1 / power) - start
    return 1 / max(time, 1e-9)


def reshaped(fit: Fit, line: Line, envelope: str) -> Line:
    omega = line.omega if line.turns else None
    other = new_line(fit, omega, local_rate(fit, line), envelope)
    if envelope == "stretched":  # It starts from the shape that the line has.
        other = other._replace(rate=line.rate, power=line.power + line.blend)
    return other._replace(phase=line.phase)


def halves(fit: Fit, line: Line, envelope: str) -> list[Line]:
    """Two lines that one might stand for: a beat, or a fast and a slow decay."""
    rate = local_rate(fit, line)
    if is_fringe(fit, line):
        omegas = line.omega + np.array([-0.7, 0.7]) * max(rate, 2)
        return [new_line(fit, omega, rate / 2, envelope) for omega in omegas]
    return [new_line(fit, None, factor * rate) for factor in (0.5, 2)]


def is_fringe(fit: Fit, line: Line) -> bool:
    """Whether it turns by a radian while it lasts, and so is unlike two decays."""
    return abs(line.omega) > max(local_rate(fit, line), 1)


def side_lobes(fit: Fit, line: Line) -> Iterator[Line]:
    """The line at the nearest frequencies that gaps between the times make alike."""
    signal = fit.signal
    if not line.turns or signal.steps.max() < 3 * signal.grid[0]:
        return
    lags, weights = np.broadcast_arrays(
        signal.times - signal.start, abs(signal.roots) ** 2
    )
    if gap := nearest_lobe(lags, weights, local_rate(fit, line), signal.grid[0]):
        for omega in line.omega - gap, line.omega + gap:
            yield line._replace(omega=omega if signal.is_complex else abs(omega))


@once
def best_additions(fit: Fit) -> list[tuple[float, float | None, float]]:
    """The gain in rss, the ω and the rate of the best further decay, and fringe."""
    signal, known = fit.signal, fit.known
    rates = 0.5 * 2 ** np.arange(np.log2(2 / signal.steps[0]) + 1).clip(max=40)
    if known.lifetime:
        rates = np.array([signal.duration / known.lifetime])
    if known.frequency is not None:
        omegas = np.full(len(rates), 2 * np.pi * known.frequency * signal.duration)
    else:
        slow = rates[: max(np.sum(rates * signal.grid[0] < 0.5), 1) : 2]
        grid, powers = _spectra(signal, fit.residual * signal.roots.conj(), slow)
        peaks = grid[(powers * (abs(grid) > slow[:, None].clip(1))).argmax(axis=1)]
        omegas = np.append(0 * rates, peaks if signal.is_complex else abs(peaks))
        rates = np.append(rates, slow)
    gains = _gains(fit, omegas, rates)
    kinds = [np.flatnonzero(kind) for kind in (omegas == 0, omegas != 0) if kind.any()]
    best = [kind[gains[kind].argmax()] for kind in kinds]
    if not omegas[k := best[0]] and 0 < k < kinds[0][-1]:
        # The top of the parabola through three gains saves a step of the fit.
        low, top, high = gains[k - 1 : k + 2]
        rates[k] *= 2 ** ((high - low) / (4 * top - 2 * low - 2 * high + 1e-300))
    return [(gains[k], float(omegas[k]) or None, float(rates[k])) for k in best]


def _spectra(signal: Signal, rows: Array, rates: Array) -> tuple[Array, Array]:
    """Angular frequencies, and the power of `rows` damped at each of the `rates`."""
    step, is_even = signal.grid
    width = max(step if is_even else step / 4, 1 / _MOST_BINS)
    lags = signal.times - signal.start
    size = fft.next_fast_len(int(3 / width) + 3)
    bins = np.rint(lags / width).astype(int)
    sums = np.zeros((len(rows), round(1 / width) + 1), rows.dtype)
    np.add.at(sums, (np.arange(len(rows))[:, None], bins), rows)
    damping = np.exp(-(rates[:, None] * width * np.arange(sums.shape[1])).clip(max=50))
    transform = fft.fft if signal.is_complex else fft.rfft
    powers: Any = sum(abs(transform(series * damping, size)) ** 2 for series in sums)
    omegas = (
        2 * np.pi * (fft.fftfreq if signal.is_complex else fft.rfftfreq)(size, width)
    )
    is_seen = abs(omegas) * step < np.pi
    return omegas[is_seen], powers[:, is_seen]


def _gains(fit: Fit, omegas: Array, rates: Array) -> Array:
    """By how much each further wave would lower the rss, to first order."""
    signal, basis, inverse = fit.signal, fit.columns, fit.inverse
    if len(basis) == 1 and fit.free:  # Of several series, none can move a line alone.
        basis = np.concatenate([basis, fit.slopes], axis=1)
        inverse = inverse_gram(basis @ basis.swapaxes(1, 2))
    lags, roots = (signal.times - signal.start)[..., None], signal.roots[:, None]
    waves = np.exp(1j * omegas * lags - np.minimum(rates * lags, 100))
    # Sums over the rows, less the part of each wave that the fit can draw already.
    products = (basis * roots) @ waves
    drawn = inverse @ products
    overlap = (fit.residual[:, None] * roots) @ waves
    overlap -= (fit.residual[:, None] @ basis.swapaxes(1, 2)) @ drawn
    norm = (1 + 1e-7) * abs(roots) ** 2 @ abs(waves) ** 2 + 1e-100
    norm -= (products.conj() * drawn).real.sum(axis=1, keepdims=True)
    skew = roots**2 @ waves**2 - (products * drawn).sum(axis=1, keepdims=True)
    gains = norm * abs(overlap) ** 2 - (skew.conj() * overlap**2).real
    return np.sum(2 * gains / (norm**2 - abs(skew) ** 2), axis=(0, 1))
