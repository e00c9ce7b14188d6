"""The linear parts of fitting the modal model: the read-out, and the amplitudes.

`noise` is the variance of a value whose weight is 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ... import Array, add_up
from ...stats.noise import shared_noise
from ..modes import Modes, adjoint
from ..observations import Observations

# Past this many unknowns, amplitudes take turns with the rest instead of joining it.
_MAX_JOINT_UNKNOWNS = 800
# Keeps normal equations positive definite in floating point.
JITTER = 1e-13
# How many times the variance of the signal a mode that barely turns may have.
_SLOW_MODE_POWER = 10
# Past this many times its expected variance, the prior of a mode flattens out.
_TAIL = 10


# A fit makes hundreds of small solves, so these call LAPACK without SciPy's checks.
def damped_cholesky(matrix: Array, prior: Array | float) -> Array:
    """The lower factor of ``matrix + diag(prior)``, with the jitter that it needs."""
    (factorize,) = linalg.get_lapack_funcs(["potrf"], [matrix])
    diagonal, jitter = abs(matrix.diagonal()), JITTER
    while jitter <= 1e30:
        damped = matrix.copy(order="F")
        damped.flat[:: len(damped) + 1] += prior + jitter * diagonal
        factor, failed = factorize(damped, lower=True, overwrite_a=True)
        if not failed:
            return factor
        jitter, diagonal = 100 * jitter, diagonal + JITTER * diagonal.max()
    raise linalg.LinAlgError("No jitter makes the normal equations positive definite.")


def solve_factored(factor: Array, right_side: Array) -> Array:
    if not right_side.size:
        return right_side
    (solve,) = linalg.get_lapack_funcs(["potrs"], [factor, right_side])
    return solve(factor, right_side, lower=True)[0]


@dataclass(frozen=True)
class Fit:
    """Modes whose read-out is the best for their exponents and amplitudes.

    `factors` holds, for each pattern of the data, the Cholesky factor of the normal
    equations of the read-out. `rss` is the weighted sum of squares of `residual`,
    and `cost` is chi-squared plus the read-out's prior.
    """

    data: Observations
    noise: float
    modes: Modes
    waves: list[Array]
    residual: Array
    factors: list[Array]
    rss: float
    cost: float

    @property
    def is_joint(self) -> bool:
        n_runs = self.data.n_runs
        return n_runs > 1 and (n_runs + 1) * len(self.modes) <= _MAX_JOINT_UNKNOWNS

    @property
    def weighted_residual(self) -> Array:
        return self.residual * np.sqrt(self.data.weights)

    @cached_property
    def shared_noise(self) -> float:
        return shared_noise(self.weighted_residual)

    @cached_property
    def covariances(self) -> Array:
        """Of the read-out over the noise, for each pattern: (n, n_modes, n_modes)."""
        identity = np.eye(len(self.modes))
        return np.array([solve_factored(factor, identity) for factor in self.factors])

    @cached_property
    def dof(self) -> float:
        """How many values are left once the parameters have taken theirs."""
        data = self.data
        ridge = readout_prior(data, self.modes, self.noise)[0]
        left_to_prior = self.covariances.diagonal(axis1=1, axis2=2).real @ ridge
        n_determined = len(self.modes) - left_to_prior.min()
        n_taken = n_determined * (data.n_runs + data.varying.sum())
        n_taken -= data.n_runs * data.has_intercept
        return float(data.kept[..., data.varying].sum() - n_taken)


def readout_prior(
    data: Observations, modes: Modes, noise: float
) -> tuple[Array, float]:
    """The ridge on each mode's read-out, and the prior's part of the cost.

    A mode is expected to change by no more than the signal, which tames poles that
    nearly coincide. But the tail is heavy, as in Student's t, so the data can insist:
    critical damping is drawn by two huge modes. A slow decay and its end point can be
    far larger than the part that was seen.
    """
    is_slow = abs(modes.exponents.imag) < 1 / data.duration
    seen = (abs(modes.exponents) * data.duration).clip(1e-7, 1)
    sizes = np.where(is_slow, _SLOW_MODE_POWER, 1) / seen**2
    sizes[0] = sizes[1:].max(initial=_SLOW_MODE_POWER) if data.has_intercept else 1e-80
    sizes *= max(data.peak_power, noise)
    squares = np.sum(abs(_departures(data, modes)) ** 2, axis=0) / sizes
    tail = _TAIL * data.n_channels
    ridge = noise / sizes / (1 + squares / tail)
    return ridge, float(tail * np.log1p(squares / tail).sum())


def _departures(data: Observations, modes: Modes) -> Array:
    """The read-out, less the mean of the data in the stationary mode."""
    return modes.readout - np.outer(data.mean, np.arange(len(modes)) == 0)


def fit_readout(data: Observations, modes: Modes, noise: float) -> Fit:
    """Solve for the read-out, as a correction, so that rounding does not build up."""
    modes = modes.normalized()
    ridge, waves = readout_prior(data, modes, noise)[0], data.waves(modes.exponents)
    moments = data.readout_moments(waves, data.residual(modes, waves), modes.amplitudes)
    moments -= ridge[:, None] * _departures(data, modes).T

    readout, factors = modes.readout.copy(), []
    for channels, groups in data.patterns:
        normal = add_up(
            data.gram(waves, runs[0], channels[0])
            * (adjoint(modes.amplitudes[runs]) @ modes.amplitudes[runs])
            for runs in groups
        )
        factors.append(damped_cholesky(normal, ridge))
        readout[channels] += solve_factored(factors[-1], moments[:, channels]).T
    readout[:, 0] *= data.has_intercept
    modes = replace(modes, readout=modes.symmetrized(readout))
    residual = data.residual(modes, waves)
    rss = float(np.vdot(residual, data.weights * residual).real)
    cost = rss / noise + readout_prior(data, modes, noise)[1]
    return Fit(data, noise, modes, waves, residual, factors, rss, cost)


def amplitude_factors(
    data: Observations, modes: Modes, waves: list[Array], noise: float
) -> list[tuple[Array, Array]]:
    """Runs measured alike, with the Cholesky factor of their amplitudes' equations."""
    overlaps = [
        (channels[0], adjoint(modes.readout[channels]) @ modes.readout[channels])
        for channels, _ in data.patterns
    ]

    def factor(run: int) -> Array:
        normal = add_up(data.gram(waves, run, k) * overlap for k, overlap in overlaps)
        return damped_cholesky(normal[1:, 1:], noise)

    return [(runs, factor(runs[0])) for runs in data.run_groups]


def fit_amplitudes(data: Observations, modes: Modes, noise: float) -> Modes:
    """Correct each run's amplitudes, holding everything else."""
    waves = data.waves(modes.exponents)
    moments = data.amplitude_moments(
        waves, data.residual(modes, waves), modes.readout
    ).T
    amplitudes = modes.amplitudes.copy()
    for runs, factor in amplitude_factors(data, modes, waves, noise):
        amplitudes[runs, 1:] += solve_factored(factor, moments[1:, runs]).T
    return replace(modes, amplitudes=amplitudes)
