"""Which modes the data support: a first guess, then dropping and adding."""

import numpy as np
from scipy import fft, linalg

from . import Array
from .dynamics import into_unit_disc, step_operator
from .hankel import Hankel
from .linear_fit import Fit, fit_amplitudes, solve_factored
from .modes import Modes, adjoint, powers
from .record import Record
from .refinement import FULL_REFINEMENT, QUICK_REFINEMENT, refine
from .regression import triangular_factor
from .subspace import Subspace
from .threshold import rounding_threshold

_MAX_ROUNDS = 4
_ADDITIONS_PER_ROUND = 3


def modes_from_windows(
    record: Record, hankel: Hankel, subspace: Subspace, noise: float, rank: int | None
) -> Modes:
    """DMD of the windows about their mean, which leaves out the stationary mode."""
    modes = Modes.stationary(record.mean, record.n_runs)
    if not subspace.cut.rank:
        return modes
    latent = hankel.dot(subspace.basis)
    latent -= latent.mean(axis=0)
    _, values, directions = linalg.svd(
        triangular_factor([[latent]]), full_matrices=False
    )
    size = int(np.sum(values > subspace.cut.threshold))
    if rank is not None:
        rounding = rounding_threshold(subspace.singular_values[0], hankel.shape)
        size = min(rank - 1, int(np.sum(values > rounding)))
    if not size:
        return modes
    del latent  # It can be the largest array of the whole fit.
    # The mean is not the fixed point, so the step is affine: a constant joins in.
    latent = hankel.dot(
        subspace.basis @ np.pad(adjoint(directions[:size]), [(0, 0), (0, 1)])
    )
    latent -= latent.mean(axis=0)
    latent[:, -1] = values[0] / np.sqrt(len(latent))
    runs = hankel.split(latent)
    step = step_operator(runs)
    eigenvalues, vectors = np.linalg.eig(step[:size, :size])
    starts = np.array([run[0] for run in runs])
    drive = step[:size, size] * starts[0, size]
    coordinates = np.linalg.lstsq(
        vectors, np.column_stack([drive, starts[:, :size].T]), rcond=None
    )[0]
    gaps = 1 - eigenvalues
    fixed_point = coordinates[:, 0] * gaps.conj() / (abs(gaps) ** 2 + 1e-20)

    eigenvalues = into_unit_disc(eigenvalues.astype(complex))
    shapes = subspace.basis.conj() @ directions[:size].T @ vectors
    waves = powers(eigenvalues, hankel.depth)
    readout = np.einsum(
        "tkj,tj->kj", shapes.reshape(hankel.depth, -1, size), waves.conj()
    ) / np.sum(abs(waves) ** 2, axis=0)
    has_windows = record.lengths > hankel.depth
    amplitudes = np.zeros((record.n_runs, size), dtype=complex)
    amplitudes[has_windows] = coordinates[:, 1:].T - fixed_point
    modes = modes.extended(eigenvalues, amplitudes, readout)
    offsets = record.residual(modes)[:, has_windows].sum(axis=(0, 1))
    modes.readout[:, 0] += offsets / record.counts[has_windows].sum(axis=0).clip(min=1)
    return (
        modes
        if has_windows.all()
        else fit_amplitudes(record, modes.normalized(), noise)
    )


def _significance_bar(record: Record, n_weak: int = 0) -> float:
    """The gain in chi-squared that the best mode of pure noise rarely reaches.

    At one eigenvalue the gain is the largest squared singular value of a random
    matrix of runs by channels; trying all eigenvalues adds a logarithm. Where many
    weak modes were found, one more is less of a surprise.
    """
    typical = np.sqrt(record.n_runs) + np.sqrt(record.n_channels) - 1.5
    n_trials = max(record.n_times / (1 + 0.7 * n_weak), 1)
    return (typical + np.sqrt(np.log(n_trials) + 1)) ** 2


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
        _significance_bar(record) * fit.noise
    )
    n_weak = np.count_nonzero((strengths > 0.7) & (strengths < 3))
    bar = _significance_bar(record, int(n_weak)) * fit.noise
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
        peaks = np.linalg.norm(spectrum, axis=(1, 2)).argsort()[-3:]
        left, values, _ = np.linalg.svd(spectrum[peaks], full_matrices=False)
        top = values[:, 0].argmax()
        if (energy := values[top, 0] ** 2 / np.sum(envelope**2)) > best[0]:
            eigenvalue = decay * np.exp(2j * np.pi * peaks[top] / length)
            best = energy, eigenvalue, left[top, :, 0]
    return best


def _with_missed_modes(fit: Fit, modes: Modes, bar: float) -> Modes:
    """Add the modes that stand out in the residual.

    Windows give little weight to the start of a run, so they miss what decays fast.
    """
    record, residual = fit.record, fit.residual
    for _ in range(_ADDITIONS_PER_ROUND):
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
        modes = _with_missed_modes(fit, fit.modes.select(keep), bar)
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
