"""The first guess at the modal model: the published method, on whole stretches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from .. import Array
from ..hankel.least_squares import triangular_factor
from ..hankel.step_operator import into_unit_disc, step_operator
from ..hankel.subspace import MEMORY_ADVICE, Subspace, principal_subspace
from ..hankel.threshold import ThresholdRule, rounding_threshold
from ..hankel.windows import Hankel
from ..memory import require_memory
from .linear_fit import Fit, fit_amplitudes
from .measurements import Record
from .modes import Modes, adjoint, powers
from .refinement import QUICK_REFINEMENT, refine


def typical_length(series: Sequence[Array]) -> int:
    """The length of the run in which the median measurement lies."""
    lengths = np.sort([len(run) for run in series])
    return int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)])


def auto_depth(series: Sequence[Array]) -> int:
    """A third to a half of the typical length, within limits of cost.

    In that range it makes the matrix of windows square, which holds the most modes.
    """
    n_runs, n_channels = len(series), series[0].shape[1]
    share = np.clip(n_runs / (n_runs + n_channels), 1 / 3, 1 / 2)
    depth = int(share * typical_length(series))
    return max(min(depth, 500, max(8000 // n_channels, 10)), 1)


def first_fit(
    record: Record,
    pieces: Sequence[Array],
    depth: int,
    sigma: float | None,
    rank: int | None,
) -> tuple[Fit, Subspace]:
    """DMD of whole `pieces` of the record, then a few steps towards the best fit."""
    hankel = Hankel([piece for piece in pieces if len(piece) > depth], depth)
    subspace = principal_subspace(ThresholdRule(hankel, sigma, rank))
    noise = subspace.cut.sigma**2 * record.numbers_per_entry
    noise = max(noise, record.rounding_variance)
    require_memory(
        subspace.cut.rank * (8 * hankel.shape[0] + 150 * record.n_times),
        f"Fitting {subspace.cut.rank:,} modes to runs of {record.n_times:,} times",
        MEMORY_ADVICE,
    )
    modes = _modes_from_windows(hankel, subspace, rank)
    if list(map(len, hankel.series)) != list(record.lengths):
        amplitudes = np.zeros((record.n_runs, len(modes)), dtype=complex)
        amplitudes[:, 0] = 1
        modes = fit_amplitudes(
            record, replace(modes.normalized(), amplitudes=amplitudes), noise
        )
    return refine(record, modes, noise, QUICK_REFINEMENT), subspace


def _modes_from_windows(hankel: Hankel, subspace: Subspace, rank: int | None) -> Modes:
    """DMD of the windows about their mean, which leaves out the stationary mode."""
    record = Record(hankel.series)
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
    # A steady drift has no fixed point, so it becomes a very slow decay.
    is_drift = (abs(1 - eigenvalues) < 1e-7) & (
        abs(coordinates[:, 0]) > 1e-6 * values[0] / np.sqrt(len(latent))
    )
    eigenvalues = np.where(is_drift, 1 - 1e-7, eigenvalues)
    gaps = 1 - eigenvalues
    fixed_point = coordinates[:, 0] * gaps.conj() / (abs(gaps) ** 2 + 1e-20)

    eigenvalues = into_unit_disc(eigenvalues.astype(complex))
    shapes = subspace.basis.conj() @ directions[:size].T @ vectors
    waves = powers(eigenvalues, hankel.depth)
    readout = np.einsum(
        "tkj,tj->kj", shapes.reshape(hankel.depth, -1, size), waves.conj()
    ) / np.sum(abs(waves) ** 2, axis=0)
    modes = modes.extended(eigenvalues, coordinates[:, 1:].T - fixed_point, readout)
    modes.readout[:, 0] += (
        record.residual(modes).sum(axis=(0, 1)) / record.lengths.sum()
    )
    return modes
