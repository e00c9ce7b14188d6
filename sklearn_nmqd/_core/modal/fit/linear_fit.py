"""The linear parts of fitting the modal model: the read-out, and the amplitudes.

`noise` is the variance of a value whose weight is 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ... import Array, add_up, adjoint
from ...cholesky import damped_cholesky, solve_factored
from ...stats.noise import shared_noise
from ...stats.whiteness import is_white
from ..modes import Modes
from ..observations import Observations

# Past this many unknowns, amplitudes take turns with the rest instead of joining it.
_MAX_JOINT_UNKNOWNS = 800
# How many times the variance of the signal a mode that barely turns may have.
_SLOW_MODE_POWER = 10
# Past this many times its expected variance, the prior of a mode flattens out.
_TAIL = 10


@dataclass(frozen=True)
class Fit:
    """Modes whose read-out is the best for their exponents and amplitudes.

    `factors` holds, for each pattern of the data, the Cholesky factor of the normal
    equations of the read-out, which include the `ridge` of its prior. `rss` is the
    weighted sum of squares of `residual`, and `cost` is chi-squared plus that prior.
    """

    data: Observations
    noise: float
    modes: Modes
    waves: list[Array]
    residual: Array
    factors: list[Array]
    ridge: Array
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
        left_to_prior = self.covariances.diagonal(axis1=1, axis2=2).real @ self.ridge
        n_determined = len(self.modes) - left_to_prior.min()
        n_taken = n_determined * (data.n_runs + data.varying.sum())
        n_taken -= data.n_runs * data.has_intercept
        return float(data.kept[..., data.varying].sum() - n_taken)

    @cached_property
    def scatter(self) -> float:
        """The noise level that the residual implies.

        Near a pole, shot noise is less than any weight allows for. So the level is also
        taken from the squares' slope against the variances, in which such values have
        no say.
        """
        data, level = self.data, self.rss
        kept = data.kept & data.varying
        if not data.is_plain and kept.any() and np.ptp(weights := data.weights[kept]):
            squares = abs(self.residual[kept]) ** 2
            level = max(level, np.sum(squares / weights) / np.mean(weights**-2) / 1.3)
        return max(level / max(self.dof, 0.5), data.rounding_variance)

    @cached_property
    def leaves_only_noise(self) -> bool:
        """Whether the residual is white, and is no signal that soon dies."""
        residual = self.weighted_residual
        first, later = (np.vdot(own, own).real for own in (residual[:3], residual[3:9]))
        count = max(self.data.kept[:3].sum(), 1) * self.data.numbers_per_value
        by_chance = special.fdtri(count, 2 * count, 0.99) / 2
        is_fleeting = first > max(2, by_chance) * later and first > 0.1 * self.rss
        return not is_fleeting and is_white(residual)


def _prior_variances(data: Observations, exponents: Array, noise: float) -> Array:
    """Of each mode's read-out.

    A mode is expected to change by no more than the signal, which tames poles that
    nearly coincide. A slow decay and its end point can be far larger than the part that
    was seen.
    """
    turns = exponents * data.duration
    sizes = np.where(abs(turns.imag) < 1, _SLOW_MODE_POWER, 1)
    sizes = sizes / abs(turns).clip(1e-7, 1) ** 2
    sizes[0] = sizes[1:].max(initial=_SLOW_MODE_POWER) if data.has_intercept else 1e-80
    return sizes * max(data.peak_power, noise)


def fit_readout(data: Observations, modes: Modes, noise: float) -> Fit:
    """Solve for the read-out, as a correction, so that rounding does not build up.

    Its prior has a heavy tail, as Student's t does, so the data can insist on more than
    is expected: critical damping is drawn by two huge modes.
    """
    modes = modes.normalized()
    waves, tail = data.waves(modes.exponents), _TAIL * data.n_channels
    variances = _prior_variances(data, modes.exponents, noise)
    expected = np.zeros(modes.readout.shape, complex)
    expected[:, 0] = data.mean

    def excess(readout: Array) -> Array:
        return (abs(readout - expected) ** 2).sum(axis=0) / (tail * variances)

    ridge = noise / variances / (1 + excess(modes.readout))
    moments = data.readout_moments(waves, data.residual(modes, waves), modes.amplitudes)
    moments -= (ridge * (modes.readout - expected)).T

    readout, factors = modes.readout.copy(), []
    for channels, groups in data.patterns:
        normal = add_up(
            data.gram(waves, runs[0], channels[0])
            * (adjoint(own := modes.amplitudes[runs]) @ own)
            for runs in groups
        )
        factors.append(damped_cholesky(normal, ridge))
        readout[channels] += solve_factored(factors[-1], moments[:, channels]).T
    readout[:, 0] *= data.has_intercept
    modes = replace(modes, readout=modes.symmetrized(readout))
    residual = data.residual(modes, waves)
    rss = float(np.vdot(residual, data.weights * residual).real)
    cost = rss / noise + tail * float(np.log1p(excess(modes.readout)).sum())
    return Fit(data, noise, modes, waves, residual, factors, ridge, rss, cost)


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
