"""How well a fit knows its parameters, in the Gaussian (Laplace) approximation."""

import numpy as np
from scipy import linalg

from .. import Array
from .fitted_model import Uncertainty
from .linear_fit import Fit, amplitude_factors, readout_ridge, solve_factored
from .refinement import factorize, linearize, moved

# Fewer rates, or fewer leftover numbers, than this say too little about their spread.
_MIN_SAMPLE = 8


def residual_variance(fit: Fit, varying: Array) -> float | None:
    """The noise in the `varying` channels, or None if the residual says too little."""
    record = fit.record
    inverse = linalg.solve_triangular(
        fit.factors[0], np.eye(len(fit.modes)), lower=True
    )
    ridge = readout_ridge(record, fit.modes, fit.noise)
    n_determined = len(fit.modes) - np.sum(ridge * abs(inverse) ** 2)
    n_taken = n_determined * (record.n_runs + varying.sum()) - record.n_runs
    freedom = record.counts[:, varying].sum() - n_taken
    return (
        float(np.linalg.norm(fit.residual) ** 2 / freedom)
        if freedom >= _MIN_SAMPLE
        else None
    )


def pool_decay_rates(fit: Fit) -> Fit:
    """Draw poorly known decay rates towards the others (empirical Bayes).

    The rates of oscillating modes are taken to scatter about a common value, as widely
    as the data suggest. Rates that are well known, or far apart, barely move.
    """
    eigenvalues = fit.modes.eigenvalues[1:]
    pooled = np.flatnonzero(eigenvalues.imag != 0)
    if len(pooled) < _MIN_SAMPLE:
        return fit
    factor = factorize(linearize(fit), 0)
    response = fit.noise * solve_factored(
        factor, np.eye(len(factor), len(eigenvalues))[:, pooled]
    )
    radii = abs(eigenvalues[pooled])
    phases = eigenvalues[pooled] / radii
    covariance = (phases.conj()[:, None] * response[pooled] * phases).real / 2

    variances = covariance.diagonal()
    spreads = np.geomspace(variances.min(), variances.min() + np.ptp(radii) ** 2, 40)
    weights = 1 / (variances + spreads[:, None])
    centres = weights @ radii / weights.sum(axis=1)
    best = np.sum(
        weights * (radii - centres[:, None]) ** 2 - np.log(weights), axis=1
    ).argmin()
    pulls = np.linalg.solve(
        covariance + spreads[best] * np.eye(len(pooled)), centres[best] - radii
    )
    trial = moved(fit, response @ (phases * pulls) / 2)
    return trial if trial.cost < fit.cost + 2 * len(pooled) else fit


def estimate_uncertainty(fit: Fit, n_draws: int = 32) -> Uncertainty:
    """Draw errors of all parameters together, from their posterior."""
    modes, record, rng = fit.modes, fit.record, np.random.default_rng(0)
    n_modes, n_moving = len(modes), len(modes) - 1

    def draw(factor: Array, count: int, shift: Array | float = 0.0) -> Array:
        white = rng.normal(size=(len(factor), 2 * count * n_draws)).view(complex)
        return linalg.solve_triangular(
            factor,
            white * np.sqrt(fit.noise / 2) - shift,
            lower=True,
            trans="C",
            check_finite=False,
        ).T.reshape(n_draws, count, len(factor))

    eigenvalues = np.zeros((n_draws, n_modes), dtype=complex)
    amplitudes = np.zeros((n_draws, record.n_runs, n_modes), dtype=complex)
    readout = np.zeros((n_draws, record.n_channels, n_modes), dtype=complex)
    variances = np.zeros(n_modes)
    if n_moving:
        system = linearize(fit)
        joint = factorize(system, 0)
        columns = np.eye(len(joint), n_moving)
        variances[1:] = fit.noise * solve_factored(joint, columns).diagonal().real
        changes = draw(joint, 1).reshape(n_draws, -1, n_moving)
        eigenvalues[:, 1:] = changes[:, 0]
        if fit.is_joint:
            amplitudes[..., 1:] = changes[:, 1:]
        elif record.n_runs > 1:
            for runs, factor in amplitude_factors(record, modes, fit.noise):
                amplitudes[:, runs, 1:] = draw(factor, len(runs))
    for index, (channels, _) in enumerate(record.patterns):
        shift: Array | float = 0.0
        if n_moving:
            moves = changes[:, None] * modes.readout[channels, None, 1:]
            shift = (
                system.couplings[index] @ moves.reshape(n_draws * len(channels), -1).T
            )
        readout[:, channels] = draw(fit.factors[index], len(channels), shift)

    # Making the draws of conjugate modes conjugate halves their variance.
    gain = np.sqrt(2) if modes.is_real else 1
    eigenvalues, amplitudes, readout = (
        gain * modes.symmetrized(part) for part in (eigenvalues, amplitudes, readout)
    )
    return Uncertainty(eigenvalues, amplitudes, readout, variances)
