"""The linear parts of fitting the modal model: the read-out, and the amplitudes.

`noise` is the variance of one entry of the record.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .. import Array, add_up
from .measurements import Record
from .modes import Modes, adjoint, powers

# Past this many unknowns, amplitudes take turns with the rest instead of joining it.
_MAX_JOINT_UNKNOWNS = 800
# Keeps normal equations positive definite in floating point.
JITTER = 1e-13


def damped_cholesky(matrix: Array, prior: Array | float) -> Array:
    """The lower factor of ``matrix + diag(prior)``."""
    diagonal = prior + JITTER * matrix.diagonal().real
    return linalg.cholesky(matrix + np.diag(diagonal), lower=True, check_finite=False)


def solve_factored(factor: Array, right_side: Array) -> Array:
    return linalg.cho_solve((factor, True), right_side, check_finite=False)


def project(waves: Array, values: Array) -> Array:
    """Inner products (n_modes, n_runs, n_channels) of waves with each series."""
    flat = values.reshape(len(values), -1)
    if np.isrealobj(flat):  # Spares a complex copy of the record.
        products = (flat.T @ waves.view(float)).view(complex).T.conj()
    else:
        products = adjoint(waves) @ flat
    return products.reshape(-1, *values.shape[1:])


@dataclass(frozen=True)
class Fit:
    """Modes whose read-out is the best for their eigenvalues and amplitudes.

    `factors` holds, for each pattern of the record, the Cholesky factor of the
    normal equations of the read-out.
    """

    record: Record
    noise: float
    modes: Modes
    residual: Array
    factors: list[Array]
    cost: float

    @property
    def is_joint(self) -> bool:
        n_runs = self.record.n_runs
        return n_runs > 1 and (n_runs + 1) * len(self.modes) <= _MAX_JOINT_UNKNOWNS


def readout_ridge(record: Record, modes: Modes, noise: float) -> Array:
    """A mode is expected to be no larger than the signal, which tames near twins.

    A slow decay and its end point can be far larger than the part that was seen.
    """
    is_slow = abs(np.angle(modes.eigenvalues)) < 1 / record.n_times
    return noise / max(record.peak_power, noise) / np.where(is_slow, 30, 1)


def fit_readout(record: Record, modes: Modes, noise: float) -> Fit:
    """Solve for the read-out, as a correction, so that rounding does not build up."""
    modes = modes.normalized()
    ridge = readout_ridge(record, modes, noise)
    waves = powers(modes.eigenvalues, record.n_times)
    moments = np.einsum(
        "jlk,lj->jk", project(waves, record.residual(modes)), modes.amplitudes.conj()
    )
    expected = np.zeros_like(modes.readout)
    expected[:, 0] = record.mean
    moments -= ridge[:, None] * (modes.readout - expected).T

    readout, factors = modes.readout.copy(), []
    for channels, groups in record.patterns:
        normal = add_up(
            record.gram(waves, runs[0], channels[0])
            * (adjoint(modes.amplitudes[runs]) @ modes.amplitudes[runs])
            for runs in groups
        )
        factors.append(damped_cholesky(normal, ridge))
        readout[channels] += solve_factored(factors[-1], moments[:, channels]).T
    modes = replace(modes, readout=modes.symmetrized(readout))
    residual = record.residual(modes)
    cost = np.linalg.norm(residual) ** 2 + np.sum(ridge * abs(readout - expected) ** 2)
    return Fit(record, noise, modes, residual, factors, float(cost / noise))


def amplitude_factors(
    record: Record, modes: Modes, noise: float
) -> list[tuple[Array, Array]]:
    """Runs measured alike, with the Cholesky factor of their amplitudes' equations."""
    waves, readout = powers(modes.eigenvalues[1:], record.n_times), modes.readout[:, 1:]
    return [
        (
            runs,
            damped_cholesky(
                add_up(
                    record.gram(waves, runs[0], channels[0])
                    * (adjoint(readout[channels]) @ readout[channels])
                    for channels, _ in record.patterns
                ),
                noise,
            ),
        )
        for runs in record.run_groups
    ]


def fit_amplitudes(record: Record, modes: Modes, noise: float) -> Modes:
    """Correct each run's amplitudes, holding everything else."""
    waves = powers(modes.eigenvalues[1:], record.n_times)
    moments = np.einsum(
        "jlk,kj->jl",
        project(waves, record.residual(modes)),
        modes.readout[:, 1:].conj(),
    )
    amplitudes = modes.amplitudes.copy()
    for runs, factor in amplitude_factors(record, modes, noise):
        amplitudes[runs, 1:] += solve_factored(factor, moments[:, runs]).T
    return replace(modes, amplitudes=amplitudes)
