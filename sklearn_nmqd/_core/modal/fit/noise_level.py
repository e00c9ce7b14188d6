"""The one noise level that, with the weights, gives the variance of every value."""

from dataclasses import dataclass

import numpy as np

from ...stats.noise import contradicts
from ...stats.selection import for_estimated_noise
from .linear_fit import Fit


def random_noise(fit: Fit) -> float:
    """The noise level; or 0 if the residual is a solver's error, which is smooth."""
    is_smooth = fit.data.is_faint(fit.noise) and not fit.leaves_only_noise
    return 0.0 if is_smooth else fit.noise


@dataclass(frozen=True)
class NoiseRule:
    """How the noise level follows from a fit.

    Attributes
    ----------
    floor : float
        A level that is assumed even if the residual is smaller.
    stated : float or None
        The level that error bars give. It holds unless the residual contradicts it.
    is_binding : bool
        Whether `stated` holds even then.
    """

    floor: float = 0.0
    stated: float | None = None
    is_binding: bool = False

    @property
    def binding(self) -> float | None:
        return self.stated if self.is_binding else None

    @property
    def least(self) -> float:
        """The lowest level that any fit can get."""
        return max(self.floor, self.binding or 0)

    def level(self, fit: Fit) -> float:
        noise = self.stated if self._holds(fit) else fit.scatter
        noise = (noise or 0) * fit.shared_noise
        return max(noise, self.floor, fit.data.rounding_variance)

    def dof(self, fit: Fit) -> float:
        """The degrees of freedom on which the level rests."""
        is_given = self._holds(fit) or self.floor > 2 * fit.scatter
        return np.inf if is_given else fit.dof

    def widened(self, critical: float, fit: Fit, n_freed: float = 0) -> float:
        """A `critical` gain in chi-squared, raised if the level is estimated."""
        return for_estimated_noise(critical, self.dof(fit) + n_freed)

    def is_contradicted(self, fit: Fit) -> bool:
        """Whether the residual is too large or too small for the stated level."""
        if not self.stated or fit.dof < 1:
            return False
        # The noisiest values may decide the scatter, and they may be few.
        says = fit.data.weights[fit.data.kept] ** -2
        share = says.mean() ** 2 / np.mean(says**2)
        count = max(share * fit.dof * fit.data.numbers_per_value, 1)
        return contradicts(count * fit.scatter / self.stated, count)

    def _holds(self, fit: Fit) -> bool:
        return self.stated is not None and (
            self.is_binding or not self.is_contradicted(fit)
        )
