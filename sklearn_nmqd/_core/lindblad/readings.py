"""The measured values, and the likelihood of a model given them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import Array
from ..stats.noise import noise_level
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

    @property
    def stated(self) -> Array | None:
        return self.variances if self.has_error_bars else None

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
            rows = jacobian.reshape(residuals[readings].size, n_free)
            curvature += rows.T @ rows
            slope += residuals[readings].ravel() @ rows
        return curvature, slope

    def rss(self, model: Model) -> float:
        """The weighted residual sum of squares."""
        return float(np.sum(self.residuals(self.response(model)) ** 2))

    def dof(self, n_fitted: float) -> float:
        return max(self.count - n_fitted, 1)

    def noise(self, rss: float, n_fitted: float) -> float:
        """The variance of a value of weight 1. Error bars are a lower limit to it."""
        level, _ = noise_level(rss, self.dof(n_fitted), is_stated=False)
        return max(level, 1) if self.has_error_bars else level + _FINEST_NOISE**2

    def deviance(self, rss: float, n_fitted: float) -> float:
        """-2 log likelihood at that noise, but for the weights' own constant."""
        noise = self.noise(rss, n_fitted)
        return self.dof(n_fitted) * np.log(noise) + rss / noise
