"""Which modes the data support: dropping some, and adding others."""

import numpy as np
from scipy import fft

from .. import Array
from .linear_fit import Fit, solve_factored
from .measurements import Record
from .modes import Modes, powers
from .refinement import FULL_REFINEMENT, QUICK_REFINEMENT, refine

_MAX_ROUNDS = 4
_ADDITIONS_PER_ROUND = 3


def significance_bar(record: Record, n_weak: int = 0) -> float:
    """The gain in chi-squared that the best mode of pure noise rarely reaches.

    At one eigenvalue the gain is the largest squared singular value of a random
    matrix of runs by channels; trying all eigenvalues adds a logarithm. Where many
    weak modes were found, one more is less of a surprise.
    """
    typical = np.sqrt(record.n_runs) + np.sqrt(record.n_channels) - 1.5
    n_trials = max(record.n_times / (1 + 8 * max(n_weak - 2, 0)), 0.2)
    return (typical + np.sqrt(np.log(n_trials) + 3)) ** 2


def _significant(fit: Fit) -> tuple[Array, float]:
    """Which modes remain when the least needed go in turn, and the bar they pass."""
    modes, record = fit.modes, fit.record
    identity = np.eye(len(modes))
    covariances = np.array([solve_factored(factor, identity) for factor in fit.factors])
    pattern = np.empty(record.n_channels, dtype=int)
    for index, (channels, _) in enumerate(record.patterns):
        pattern[channels] = index
    readout, keep = modes.readout.copy(), np.ones(len(modes), dtype=bool)

    def losses_of(candidates: Array) -> Array:
        variances = abs(covariances[:, candidates, candidates])[pattern]
        return (abs(readout[:, candidates]) ** 2 / variances).sum(axis=0)

    strengths = losses_of(np.arange(1, len(modes))) / (
        significance_bar(record) * fit.noise
    )
    n_weak = np.count_nonzero((strengths > 0.7) & (strengths < 3))
    bar = significance_bar(record, int(n_weak)) * fit.noise
    while (candidates := np.flatnonzero(keep)[1:]).size:
        if (losses := losses_of(candidates)).min() > bar:
            break
        weakest = candidates[losses.argmin()]
        for mode in {weakest, modes.partner[weakest]}:
            shifts = covariances[:, :, mode] / covariances[:, mode, mode, None]
            readout -= readout[:, mode, None] * shifts[pattern]
            covariances -= shifts[:, :, None] * covariances[:, None, mode]
            keep[mode] = False
    return keep, bar


def _strongest_mode(residual: Array) -> tuple[float, complex, Array]:
    """The energy, eigenvalue and amplitudes of the damped wave that fits best."""
    n_times, is_real = len(residual), np.isrealobj(residual)
    lifetimes = n_times / 3.0 ** np.arange(np.log(n_times) // np.log(3) + 1)
    best: tuple[float, complex, Array] = (0.0, 0j, np.empty(0))
    for decay in [1.0, *np.exp(-1 / lifetimes)]:
        envelope = decay ** np.arange(n_times)
        envelope = envelope[envelope > 0.02]
        length = 2 * fft.next_fast_len(len(envelope), real=True)
        weighted = residual[: len(envelope)] * envelope[:, None, None]
        spectrum = (fft.rfft if is_real else fft.fft)(weighted, length, axis=0)
        # Regular gaps give a wave an alias just as strong; favour the slower.
        spectrum *= 1 - 1e-6 * abs(fft.fftfreq(length)[: len(spectrum), None, None])
        peaks = np.linalg.norm(spectrum, axis=(1, 2)).argsort()[-3:]
        left, values, _ = np.linalg.svd(spectrum[peaks], full_matrices=False)
        top = values[:, 0].argmax()
        if (energy := values[top, 0] ** 2 / np.sum(envelope**2)) > best[0]:
            eigenvalue = decay * np.exp(2j * np.pi * peaks[top] / length)
            best = energy, eigenvalue, left[top, :, 0]
    return best


def with_missed_modes(
    record: Record, residual: Array, modes: Modes, bar: float, count: int
) -> Modes:
    """Add up to `count` waves whose energy in `residual` passes `bar`.

    Windows give little weight to the start of a run, so they miss what decays fast.
    """
    for _ in range(count):
        energy, eigenvalue, amplitudes = _strongest_mode(residual)
        if energy <= bar:
            break
        eigenvalues, amplitudes = np.array([eigenvalue]), amplitudes[:, None]
        if modes.is_real and abs(eigenvalue.imag) < 1e-12:
            eigenvalues = eigenvalues.real.astype(complex)
            amplitudes = amplitudes / amplitudes.flat[abs(amplitudes).argmax()]
        elif modes.is_real:
            eigenvalues = np.append(eigenvalues, eigenvalues.conj())
            amplitudes = np.hstack([amplitudes, amplitudes.conj()])
        modes = modes.extended(
            eigenvalues, amplitudes, np.zeros((record.n_channels, len(eigenvalues)))
        )
        waves = powers(eigenvalues, record.n_times)
        flat = residual.reshape(record.n_times, -1)
        explained = (waves @ (np.linalg.pinv(waves) @ flat)).reshape(residual.shape)
        residual = (
            residual - (explained.real if modes.is_real else explained) * record.seen
        )
    return modes


def select_modes(fit: Fit) -> Fit:
    """Drop the modes that are within the noise, and add those that were left out."""
    record, noise = fit.record, fit.noise
    for _ in range(_MAX_ROUNDS):
        keep, bar = _significant(fit)
        modes = with_missed_modes(
            record, fit.residual, fit.modes.select(keep), bar, _ADDITIONS_PER_ROUND
        )
        if keep.all() and len(modes) == len(keep):
            break
        fit = refine(record, modes, noise, QUICK_REFINEMENT)
    fit = refine(record, fit.modes, noise, FULL_REFINEMENT)
    keep, _ = _significant(fit)
    return (
        fit
        if keep.all()
        else refine(record, fit.modes.select(keep), noise, QUICK_REFINEMENT)
    )
