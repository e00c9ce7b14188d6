"""Predictions, with error bars that include the disagreement among good fits."""

from dataclasses import dataclass

import numpy as np

from .. import Array
from .model import Model
from .refinement import posterior
from .response import Response
from .schedule import Schedule, make_batches
from .search import Outcome


@dataclass(frozen=True, eq=False)
class Predictor:
    """A `model`, and what is known of its error."""

    model: Model
    error_root: Array  # R, where R R^T is the covariance of the parameters.
    rivals: tuple[Model, ...]
    misfit: Array  # The variance in each channel that is neither noise nor modelled.

    def mean(self, schedule: Schedule) -> Array:
        """The expectation values (n_readings, c)."""
        batches = make_batches(schedule, len(self.misfit))
        return Response(self.model, schedule, batches).values()

    def variance(self, schedule: Schedule, mixing: Array) -> Array:
        """The variance of the error in ``mean @ mixing``, for a matrix (c, k)."""
        batches = make_batches(schedule, len(self.misfit))
        response = Response(self.model, schedule, batches)
        variance = np.empty((len(schedule.times), mixing.shape[1]))
        is_free = np.ones(len(self.error_root), bool)
        for readings, jacobian in response.jacobians(is_free):
            errors = mixing.T @ (jacobian @ self.error_root)
            variance[readings] = (abs(errors) ** 2).sum(axis=-1)
        mean = response.values()
        dissent = np.zeros_like(variance)
        for rival in self.rivals:
            difference = Response(rival, schedule, batches).values() - mean
            dissent = np.maximum(dissent, abs(difference @ mixing))
        return variance + dissent**2 + self.misfit @ abs(mixing) ** 2


def make_predictor(outcome: Outcome) -> Predictor:
    fit, readings = outcome.fit, outcome.readings
    is_free = fit.prior > 0
    error_root = np.zeros((len(is_free), is_free.sum()))
    # The fit's own information is a step old. Its blind directions, such as a change of
    # the environment's basis, are not quite those of the final model.
    response = readings.response(fit.model)
    curvature, _ = readings.normal_equations(
        response, readings.residuals(response), is_free
    )
    error_root[is_free] = posterior(curvature / fit.noise, fit.prior[is_free])[0]
    squares = (readings.values - response.values()) ** 2
    scatter = np.nansum(squares, axis=0) / np.maximum(
        readings.is_measured.sum(axis=0), 1
    )
    return Predictor(
        fit.model, error_root, outcome.rivals, outcome.verdict.excess * scatter
    )
