"""The values of fitted lines in the units of the data, with their standard errors."""

from typing import Any, NamedTuple

import numpy as np

from .. import Array
from ..coordinates import main_axis
from ..stats.propagation import Z_95
from ..stats.selection import model_probabilities
from .candidates import new_line
from .criterion import contributions, noise_variance, score, variances
from .fit import BLEND, OMEGA, PHASE, POWER, RATE, Fit, Known
from .search import alternatives
from .signal import Series, Signal


class Estimate(NamedTuple):
    """One line. The phase and offset are those of the `series` that it is most in."""

    name: str
    frequency: float
    lifetime: float
    shape: str
    amplitude: float
    frequency_stderr: float
    lifetime_stderr: float
    amplitude_stderr: float
    channel: Any
    phase: float
    exponent: float
    phase_stderr: float
    exponent_stderr: float
    offset: complex
    series: int
    strength: float


class Part(NamedTuple):
    """A fit, its lines, and the covariance of their frequencies."""

    fit: Fit
    lines: list[Estimate]
    covariance: Array


def describe(fit: Fit) -> Part:
    if not fit.lines:
        return Part(fit, [], np.zeros((0, 0)))
    signal, noise, every = fit.signal, noise_variance(fit), np.arange(len(fit.lines))
    energies = np.sum(contributions(fit) ** 2, axis=2)
    series = energies.argmax(axis=0)
    values, by_size = _values(fit, series)

    picks = np.zeros((5, len(every), len(fit.covariance)))
    for place, (index, kind) in enumerate(fit.free):
        picks[kind, index, place] = 1
    own = abs(picks @ fit.covariance.diagonal())
    by_phase = np.zeros_like(by_size)
    by_phase[series, every] = 1j / (fit.amplitudes[series, every].conj() + 1e-150)
    has_phase = [line.turns or signal.is_complex for line in fit.lines]
    per_cycle = 1 / (2 * np.pi * signal.duration)
    spreads = [
        own[OMEGA] * per_cycle**2,
        own[RATE] * (values[1] ** 2 / signal.duration) ** 2,
        variances(fit, by_size) * _growth(fit) ** 2,
        variances(fit, by_phase, picks[PHASE]) * has_phase
        if any(has_phase)
        else 0 * every,
        own[POWER] + own[BLEND],
    ]
    errors = _with_alternatives(fit, series, values, np.sqrt(noise * np.array(spreads)))

    sizes = np.sqrt(energies.sum(axis=0) / np.mean(signal.weights[signal.kept] ** 2))
    offsets, lines = (signal.centres + fit.offsets)[series].tolist(), []
    for k, line in enumerate(fit.lines):
        value, error = values[:, k].tolist(), errors[:, k].tolist()
        shape = "stretched" if line.envelope == "product" else line.envelope
        channel = int(series[k]) % (len(signal.values) // signal.n_runs)
        cells = (
            "",
            *value[:2],
            shape,
            value[2],
            *error[:3],
            channel,
            *value[3:],
            *error[3:],
        )
        lines.append(Estimate._make([*cells, offsets[k], series[k], sizes[k]]))
    covariance = picks[OMEGA] @ fit.covariance @ picks[OMEGA].T
    return Part(fit, lines, noise * per_cycle**2 * covariance)


def plain_exponential(times: Array, values: Array) -> Estimate:
    """One decay and an offset, with no weights and no value left out."""
    series = Series.of([(times, values[:, None], np.full((len(times), 1), np.nan))])
    empty = Fit(Signal.of(series), Known(1, "exponential", frequency=0))
    return describe(empty.with_lines([new_line(empty, None, 3)]).refined()).lines[0]


def _growth(fit: Fit) -> Array:
    """From the start back to time 0, as far as squares stay finite."""
    return np.exp(np.minimum(fit.shifts, 150))


def _values(fit: Fit, series: Array) -> tuple[Array, Array]:
    """Each line's frequency, lifetime, amplitude, phase and exponent, as rows.

    With them comes the gradient of the amplitude by those of the series.
    """
    signal = fit.signal
    omega, rate, power, blend, phase = np.array([line[:5] for line in fit.lines]).T
    own: Array = fit.amplitudes.reshape(signal.n_runs, -1, len(series))
    if not signal.is_complex and own.shape[1] > 1:
        # A real fringe traces an ellipse through the channels; this is its long axis.
        turn = main_axis(own, axis=1)
        own = (own / turn).real * turn
    own = own.reshape(fit.amplitudes.shape)
    size = np.sqrt(np.sum(abs(own) ** 2, axis=0) / signal.n_runs)
    angle = np.angle(fit.amplitudes[series, range(len(series))] * np.exp(1j * phase))
    values = [
        omega / (2 * np.pi * signal.duration),
        signal.duration / rate,
        size * _growth(fit),
        np.where(angle < 1e-12 - np.pi, np.pi, angle + 0),
        power + blend,
    ]
    return np.array(values), own / (signal.n_runs * size + 1e-300)


def _with_alternatives(fit: Fit, series: Array, values: Array, errors: Array) -> Array:
    """Errors that hold the doubt about the shapes, and span the likely side lobes."""
    if not (others := list(alternatives(fit))):
        return errors
    chances = model_probabilities([score(each) for each in (fit, *others)])[1:]
    shifts = np.array([_values(other, series)[0] for other in others]) - values
    # One that sees no decay at all says no more than that the lifetime is in doubt.
    shifts[:, 1:3] = shifts[:, 1:3].clip(max=values[1:3])
    shifts[:, 3] = np.angle(np.exp(1j * shifts[:, 3]))
    averaged = np.hypot(errors, np.sqrt(np.tensordot(chances, shifts**2, 1)))
    averaged[0] = np.maximum(averaged[0], abs(shifts[:, 0]).max(axis=0) / Z_95)
    return np.where(errors > 0, averaged, 0)
