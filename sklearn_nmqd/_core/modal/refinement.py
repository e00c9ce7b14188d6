"""Maximum-likelihood fit of the modal model to whole runs.

The read-out enters linearly, so it is solved for exactly at each step (variable
projection). Levenberg-Marquardt steps move the eigenvalues and the amplitudes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import Array
from ..hankel.step_operator import into_unit_disc
from .linear_fit import (
    JITTER,
    Fit,
    damped_cholesky,
    fit_amplitudes,
    fit_readout,
    project,
    solve_factored,
)
from .measurements import Record
from .modes import Modes, adjoint, power_slopes_at, powers

# The most steps to take while the set of modes may still change, and once it is final.
QUICK_REFINEMENT, FULL_REFINEMENT = 3, 6


class Linearization(NamedTuple):
    """Gauss-Newton equations for the moving modes, with the read-out eliminated.

    The unknowns are the eigenvalues, then each run's amplitudes if the fit is joint.
    `couplings` tell, by pattern, how the read-out follows them.
    """

    normal: Array
    gradient: Array
    prior: Array
    scale: Array
    couplings: list[Array]


def linearize(fit: Fit) -> Linearization:
    record, modes = fit.record, fit.modes
    n_modes, n_moving = len(modes), len(modes) - 1
    n_blocks = 1 + record.n_runs * fit.is_joint
    size = n_blocks * n_moving
    amplitudes, readout = modes.amplitudes[:, 1:], modes.readout[:, 1:]
    waves = np.hstack(
        [
            powers(modes.eigenvalues, record.n_times),
            power_slopes_at(modes.eigenvalues[1:], np.arange(record.n_times)),
        ]
    )
    every, moving, slopes = slice(n_modes), slice(1, n_modes), slice(n_modes, None)

    normal, scale, couplings = np.zeros((size, size), dtype=complex), np.zeros(size), []
    for (channels, groups), factor in zip(record.patterns, fit.factors, strict=True):
        direct: Array = np.zeros(
            (n_blocks, n_moving, n_blocks, n_moving), dtype=complex
        )
        shared = np.zeros((n_modes, n_blocks, n_moving), dtype=complex)
        for runs in groups:
            gram = record.gram(waves, runs[0], channels[0])
            overlap = adjoint(modes.amplitudes[runs]) @ amplitudes[runs]
            direct[0, :, 0] += gram[slopes, slopes] * overlap[1:]
            shared[:, 0] += gram[every, slopes] * overlap
            for run in runs if fit.is_joint else ():
                direct[run + 1, :, run + 1] = gram[moving, moving]
                direct[run + 1, :, 0] = gram[moving, slopes] * amplitudes[run]
                direct[0, :, run + 1] = adjoint(direct[run + 1, :, 0])
                shared[:, run + 1] = (
                    modes.amplitudes[run].conj()[:, None] * gram[every, moving]
                )
        coupling = linalg.solve_triangular(
            factor, shared.reshape(n_modes, size), lower=True, check_finite=False
        )
        direct = direct.reshape(size, size)
        weights = np.tile(
            adjoint(readout[channels]) @ readout[channels], (n_blocks, n_blocks)
        )
        scale += (direct.diagonal() * weights.diagonal()).real
        direct -= adjoint(coupling) @ coupling
        normal += direct * weights
        couplings.append(coupling)

    moments = np.einsum(
        "jlk,kj->lj",
        project(waves[:, 1:].copy(), fit.residual),
        np.tile(readout.conj(), 2),
    )
    gradient = [(moments[:, n_moving:] * amplitudes.conj()).sum(axis=0)]
    # An eigenvalue is known beforehand to about its line width, an amplitude to 1.
    widths = 0.5 * (1 - abs(modes.eigenvalues[1:]) + 1 / record.n_times)
    prior = np.concatenate([widths**-2, np.ones(size - n_moving)]) * fit.noise
    if fit.is_joint:
        # Scaling all of a mode's amplitudes does nothing that its read-out cannot.
        along = (moments[:, :n_moving] * amplitudes.conj()).mean(axis=0)
        gradient.extend(moments[:, :n_moving] - along * amplitudes)
        blocks = normal.reshape(n_blocks, n_moving, n_blocks, n_moving)
        index = np.arange(n_moving)
        stiffness = scale[n_moving:].reshape(-1, n_moving).mean(axis=0) + fit.noise
        blocks[1:, index, 1:, index] += np.einsum(
            "lj,mj,j->jlm", amplitudes, amplitudes.conj(), stiffness
        )
    return Linearization(normal, np.concatenate(gradient), prior, scale, couplings)


def factorize(system: Linearization, damping: float) -> Array:
    """The Cholesky factor, with at least `damping` and as much as rounding needs."""
    while True:
        try:
            return damped_cholesky(system.normal, system.prior + damping * system.scale)
        except linalg.LinAlgError:
            damping = max(100 * damping, JITTER)


def moved(fit: Fit, change: Array) -> Fit:
    """The fit after a `change` of the unknowns of its `Linearization`."""
    modes, n_moving = fit.modes, len(fit.modes) - 1
    eigenvalues, amplitudes = modes.eigenvalues.copy(), modes.amplitudes.copy()
    eigenvalues[1:] = into_unit_disc(eigenvalues[1:] + change[:n_moving])
    if fit.is_joint:
        amplitudes[:, 1:] += change[n_moving:].reshape(-1, n_moving)
    return fit_readout(
        fit.record,
        replace(modes, eigenvalues=eigenvalues, amplitudes=amplitudes),
        fit.noise,
    )


def _step(fit: Fit, system: Linearization, damping: float) -> Fit:
    modes, n_moving = fit.modes, len(fit.modes) - 1
    factor = factorize(system, damping)
    change = solve_factored(factor, system.gradient)

    # Eigenvalues that would leave the unit disc stop at its edge; the rest adapt.
    target = modes.eigenvalues[1:] + change[:n_moving]
    if (outside := np.flatnonzero(abs(target) > 1)).size:
        response = solve_factored(factor, np.eye(len(change), n_moving)[:, outside])
        excess = (target - into_unit_disc(target))[outside]
        change -= response @ np.linalg.lstsq(response[outside], excess, rcond=None)[0]
    return moved(fit, change)


def refine(record: Record, modes: Modes, noise: float, n_steps: int) -> Fit:
    """Improve `modes`, until a step gains less than noise alone would give it."""
    fit, damping = fit_readout(record, modes, noise), 0.0
    for _ in range(n_steps if len(modes) > 1 else 0):
        cost = fit.cost
        if record.n_runs > 1 and not fit.is_joint:
            fit = fit_readout(record, fit_amplitudes(record, fit.modes, noise), noise)
        system = linearize(fit)
        for _ in range(8):
            trial = _step(fit, system, damping)
            if trial.cost < fit.cost:
                fit, damping = trial, damping / 10
                break
            damping = max(
                30 * damping,
                JITTER,
                np.min(system.prior / (system.scale + system.prior)),
            )
        if cost - fit.cost < 0.5 * np.sqrt(len(modes)):
            break
    return fit
