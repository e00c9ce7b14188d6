"""The likeliest parameters of a spectrum, and their evidence under other priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from .. import Array
from ..stats.laplace import posterior


@dataclass(frozen=True, eq=False)
class Estimate:
    """Parameters with independent normal priors, against values with `weights`."""

    response: Callable[[Array], tuple[Array, ...]]
    values: Array  # (n, c), NaN where missing.
    weights: Array  # (n, c), one over the standard deviation, or 0 where missing.
    parameters: Array
    means: Array
    scales: Array

    @cached_property
    def predicted(self) -> tuple[Array, ...]:
        return self.response(self.parameters)

    @cached_property
    def residuals(self) -> Array:
        return np.nan_to_num(self.values - self.predicted[0]) * self.weights

    @cached_property
    def jacobian(self) -> Array:
        return (self.predicted[1] * self.weights[..., None])[self.weights > 0]

    @cached_property
    def dof(self) -> float:
        """The values, less the effective number of parameters."""
        n_fitted = posterior(self._normal_equations[0], self.scales).shares.sum()
        return max(len(self.jacobian) - n_fitted, 0.5)

    @cached_property
    def _normal_equations(self) -> tuple[Array, Array]:
        jacobian = self.jacobian
        return jacobian.T @ jacobian, self.residuals[self.weights > 0] @ jacobian

    def linearised(self, scales: Array) -> tuple[float, Array, Array]:
        """Under other priors: -2 log evidence, the step to the best fit, its root."""
        curvature, slope = self._normal_equations
        known = posterior(curvature, scales)
        strain = (self.parameters - self.means) / scales
        step = known.step(slope - strain / scales)
        left = self.residuals[self.weights > 0] - self.jacobian @ step
        cost = left @ left + np.sum((strain + step / scales) ** 2)
        return cost + known.narrowing, step, known.root

    def root(self, priors: Sequence[Array], shares: Array) -> Array:
        """That of the errors under a mixture of `priors`."""
        parts = zip(shares, map(self.linearised, priors), strict=True)
        mixed = np.hstack([p**0.5 * np.c_[step, root] for p, (_, step, root) in parts])
        return linalg.qr(mixed.T, mode="r")[0][: len(mixed)].T

    def refined(self) -> "Estimate":
        """By Levenberg-Marquardt, in units of the priors."""
        latest = {b"": self}

        def at(strain: Array) -> "Estimate":
            if strain.tobytes() not in latest:
                latest.clear()
                parameters = self.means + self.scales * strain
                latest[strain.tobytes()] = replace(self, parameters=parameters)
            return latest[strain.tobytes()]

        result = optimize.least_squares(
            lambda u: np.r_[-at(u).residuals[self.weights > 0], u],
            (self.parameters - self.means) / self.scales,
            lambda u: np.r_[at(u).jacobian * self.scales, np.eye(len(u))],
            method="lm",
            x_scale=1.0,
            ftol=0.02 / self.values.size,
            max_nfev=60,
        )
        return at(result.x)
