"""The measured values, and the likelihood of a model given them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import Array
from .model import Model
from .response import Response
from .schedule import Batch, Schedule, make_batches

# Without error bars, nothing finer than this is fitted: the noise of 10**8 shots.
_FINEST_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Readings:
    """Values (n_readings, c) in [-1, 1], NaN where missing, and their variances.

    The variances are known up to a common factor, the *noise*, which is fitted. If
    they come from error bars, the noise should be 1.
    """

    schedule: Schedule
    values: Array
    variances: Array
    has_error_bars: bool

    def select(self, readings: Array) -> "Readings":
        return replace(
            self,
            schedule=self.schedule.select(readings),
            values=self.values[readings],
            variances=self.variances[readings],
        )

    @cached_property
    def is_measured(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> int:
        return int(self.is_measured.sum())

    @cached_property
    def batches(self) -> list[Batch]:
        return make_batches(self.schedule, self.values.shape[1])

    @cached_property
    def weights(self) -> Array:
        return np.where(self.is_measured, self.variances**-0.5, 0)

    def response(self, model: Model) -> Response:
        return Response(model, self.schedule, self.batches)

    def predicted(self, model: Model) -> Array:
        return self.response(model).values()

    def residuals(self, response: Response) -> Array:
        """In standard deviations, and 0 where a value is missing."""
        errors = self.values - response.values()
        return np.where(self.is_measured, errors * self.weights, 0)

    def normal_equations(
        self, response: Response, residuals: Array, is_free: Array
    ) -> tuple[Array, Array]:
        """J^T J and J^T r, for the weighted Jacobian J by the free parameters."""
        n_free = is_free.sum()
        curvature, slope = np.zeros((n_free, n_free)), np.zeros(n_free)
        for readings, jacobian in response.jacobians(is_free):
            jacobian *= self.weights[readings, :, None]
            rows = jacobian.reshape(-1, n_free)
            curvature += rows.T @ rows
            slope += residuals[readings].ravel() @ rows
        return curvature, slope

    def noise(self, chi_squared: float, n_fitted: float) -> tuple[float, float]:
        """The likeliest noise, and the number of values that it rests on.

        Error bars count as a tenth of the data, so that wrong ones are overruled.
        """
        n_left = max(self.count - n_fitted, 1)
        if not self.has_error_bars:
            return chi_squared / n_left + _FINEST_NOISE**2, n_left
        n_claimed = 10 + self.count / 10
        return (chi_squared + n_claimed) / (n_left + n_claimed), n_left + n_claimed
