"""Maximum-likelihood fit of the modal model to whole runs.

The read-out enters linearly, so it is solved for exactly at each step (variable
projection). Levenberg-Marquardt steps move the exponents and the amplitudes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import Array, adjoint
from ...cholesky import JITTER, damped_cholesky, solve_factored, solve_lower
from ..modes import without_growth
from .linear_fit import Fit, fit_amplitudes, fit_readout

# The most steps to take while the set of modes may still change, and once it is final.
QUICK_REFINEMENT, FULL_REFINEMENT = 3, 6
# In factors of e over a run, where growth is allowed at all.
_FASTEST_GROWTH = 20
# In chi-squared: a step of a tenth of a standard error.
_NEGLIGIBLE_GAIN = 0.01


class Linearization(NamedTuple):
    """Gauss-Newton equations for the moving modes, with the read-out eliminated.

    The unknowns are the exponents, then each run's amplitudes if the fit is joint.
    `couplings` tell, by pattern, how the read-out follows them.
    """

    normal: Array
    gradient: Array
    prior: Array
    scale: Array
    couplings: list[Array]


def linearize(fit: Fit) -> Linearization:
    data, modes = fit.data, fit.modes
    n_modes, n_moving = len(modes), len(modes) - 1
    n_blocks = 1 + data.n_runs * fit.is_joint
    size = n_blocks * n_moving
    amplitudes, readout = modes.amplitudes[:, 1:], modes.readout[:, 1:]
    waves = [
        np.concatenate([own, clock[:, None] * own[:, 1:]], axis=1)
        for clock, own in zip(data.clocks, fit.waves, strict=True)
    ]
    every, moving, slopes = slice(n_modes), slice(1, n_modes), slice(n_modes, None)

    normal, scale, couplings = np.zeros((size, size), dtype=complex), np.zeros(size), []
    for (channels, groups), factor in zip(data.patterns, fit.factors, strict=True):
        direct: Array = np.zeros(
            (n_blocks, n_moving, n_blocks, n_moving), dtype=complex
        )
        shared = np.zeros((n_modes, n_blocks, n_moving), dtype=complex)
        for runs in groups:
            gram = data.gram(waves, runs[0], channels[0])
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
        coupling = solve_lower(factor, shared.reshape(n_modes, size))
        weights = adjoint(readout[channels]) @ readout[channels]
        scale += (np.einsum("bjbj->bj", direct) * weights.diagonal()).real.ravel()
        direct -= (adjoint(coupling) @ coupling).reshape(direct.shape)
        direct *= weights[:, None]
        normal += direct.reshape(size, size)
        couplings.append(coupling)

    readouts = np.concatenate([modes.readout, readout], axis=1)
    moments = data.amplitude_moments(waves, fit.residual, readouts)[:, 1:]
    gradient = [(moments[:, n_moving:] * amplitudes.conj()).sum(axis=0)]
    # An exponent is known beforehand to about its line width, an amplitude to 1.
    widths = 0.5 * (abs(modes.exponents[1:].real) + 1 / data.duration)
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
    return damped_cholesky(system.normal, system.prior + damping * system.scale)


def moved(fit: Fit, change: Array, most_growth: Array | float = 0.0) -> Fit:
    """The fit after a `change` of the unknowns of its `Linearization`."""
    modes, n_moving = fit.modes, len(fit.modes) - 1
    exponents = modes.exponents + modes.symmetrized(np.append(0, change[:n_moving]))
    exponents = without_growth(exponents - most_growth) + most_growth
    amplitudes = modes.amplitudes.copy()
    if fit.is_joint:
        amplitudes[:, 1:] += change[n_moving:].reshape(-1, n_moving)
    return fit_readout(
        fit.data,
        replace(modes, exponents=exponents, amplitudes=amplitudes),
        fit.noise,
    )


def _slowest_rates(fit: Fit) -> Array:
    """A decay keeps clear of the stationary mode, or else it could not draw a ramp."""
    exponents = fit.modes.exponents
    slowest = np.maximum(exponents.real, -1e-3 / fit.data.duration)
    return np.where(exponents.imag == 0, slowest, 0)


def _step(fit: Fit, system: Linearization, damping: float, may_grow: bool) -> Fit:
    """`fit` itself, if the step would move it by far less than its errors."""
    modes, n_moving = fit.modes, len(fit.modes) - 1
    factor = factorize(system, damping)
    change = solve_factored(factor, system.gradient)

    # Modes that would grow stop at the limit, and the rest adapt.
    limit = _FASTEST_GROWTH / fit.data.duration if may_grow else _slowest_rates(fit)
    growth = (modes.exponents.real - limit)[1:] + change[:n_moving].real
    if (outside := np.flatnonzero(growth > 0)).size:
        response = solve_factored(factor, np.eye(len(change), n_moving)[:, outside])
        excess = growth[outside]
        change -= response @ np.linalg.lstsq(response[outside], excess, rcond=None)[0]
    gain = np.vdot(system.gradient, change).real
    if gain < _NEGLIGIBLE_GAIN * min(fit.noise, fit.rss / fit.residual.size):
        return fit
    return moved(fit, change, limit)


def refine(
    fit: Fit, n_steps: int, *, may_grow: bool = False, tolerance: float = 0.5
) -> Fit:
    """Improve `fit`, until a step gains under `tolerance` of what noise would give."""
    data, noise, n_modes, damping = fit.data, fit.noise, len(fit.modes), 0.0
    for _ in range(n_steps if n_modes > 1 else 0):
        cost = fit.cost
        if data.n_runs > 1 and not fit.is_joint:
            fit = fit_readout(data, fit_amplitudes(data, fit.modes, noise), noise)
        system = linearize(fit)
        for _ in range(8):
            trial = _step(fit, system, damping, may_grow)
            if trial is fit or trial.cost < fit.cost:
                fit, damping = trial, damping / 10
                break
            damping = max(
                30 * damping,
                JITTER,
                np.min(system.prior / (system.scale + system.prior)),
            )
        if cost - fit.cost < tolerance * np.sqrt(n_modes):
            break
    return fit
