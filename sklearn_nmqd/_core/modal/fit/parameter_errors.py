"""How well a fit knows its parameters, in the Gaussian (Laplace) approximation."""

import numpy as np

from ... import Array
from ...cholesky import solve_factored, solve_lower
from ...stats.propagation import student_factor
from ..model import Uncertainty
from .linear_fit import Fit, amplitude_factors
from .noise_level import NoiseRule
from .refinement import factorize, linearize

# A large model gets fewer draws, so that they hold about this many numbers in all.
_MOST_DRAWN = 2**20


def estimate_uncertainty(
    fit: Fit, rule: NoiseRule, lobe_variances: Array
) -> Uncertainty:
    """Draw errors of all parameters together, from their posterior."""
    modes, data, rng = fit.modes, fit.data, np.random.default_rng(0)
    n_modes, n_moving = len(modes), len(modes) - 1
    n_draws = np.clip(_MOST_DRAWN // (n_modes * (data.n_runs + data.n_channels)), 2, 32)
    noise = fit.noise * student_factor(rule.dof(fit)) ** 2

    def draw(factor: Array, count: int, shift: Array | float = 0.0) -> Array:
        white = rng.normal(size=(len(factor), 2 * count * n_draws)).view(complex)
        draws = solve_lower(factor, white * np.sqrt(noise / 2) - shift, is_adjoint=True)
        return draws.T.reshape(n_draws, count, len(factor))

    exponents = np.zeros((n_draws, n_modes), dtype=complex)
    amplitudes = np.zeros((n_draws, data.n_runs, n_modes), dtype=complex)
    readout = np.zeros((n_draws, data.n_channels, n_modes), dtype=complex)
    variances = np.zeros(n_modes)
    if n_moving:
        system = linearize(fit)
        joint = factorize(system, 0)
        columns = np.eye(len(joint), n_moving)
        variances[1:] = noise * solve_factored(joint, columns).diagonal().real
        changes = draw(joint, 1).reshape(n_draws, -1, n_moving)
        exponents[:, 1:] = changes[:, 0]
        if fit.is_joint:
            amplitudes[..., 1:] = changes[:, 1:]
        elif data.n_runs > 1:
            for runs, factor in amplitude_factors(data, modes, fit.waves, fit.noise):
                amplitudes[:, runs, 1:] = draw(factor, len(runs))
    for index, (channels, _) in enumerate(data.patterns):
        shift: Array | float = 0.0
        if n_moving:
            moves = changes[:, None] * modes.readout[channels, None, 1:]
            shift = (
                system.couplings[index] @ moves.reshape(n_draws * len(channels), -1).T
            )
        readout[:, channels] = draw(fit.factors[index], len(channels), shift)

    readout[..., 0] *= data.has_intercept
    # Making the draws of conjugate modes conjugate halves their variance.
    gain = np.sqrt(2) if modes.is_real else 1
    exponents, amplitudes, readout = (
        gain * modes.symmetrized(part) for part in (exponents, amplitudes, readout)
    )
    return Uncertainty(exponents, amplitudes, readout, variances, lobe_variances)
