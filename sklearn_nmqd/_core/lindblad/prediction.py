"""Predictions, with error bars that include the disagreement among good fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import Array
from ..stats.laplace import posterior
from ..stats.noise import noise_level
from ..stats.propagation import standard_errors, student_factor
from .model import Model
from .readings import Readings
from .refinement import Fit
from .response import Response
from .schedule import Schedule, make_batches
from .search import Outcome

_CHUNK = 2048  # Readings whose errors are in memory at once.


@dataclass(frozen=True, eq=False)
class Predictor:
    """A `model`, and what is known of its error."""

    model: Model
    error_root: Array  # R, where R R^T is the covariance of the parameters.
    alternatives: tuple[Model, ...]  # Other fits that are about as good.
    excess_variance: Array  # In each channel: what is neither noise nor modelled.

    def mean(self, schedule: Schedule) -> Array:
        """The expectation values (n_readings, c)."""
        batches = make_batches(schedule, len(self.excess_variance))
        return Response(self.model, schedule, batches).values()

    def variance(self, schedule: Schedule, mixing: Array) -> Array:
        """The variance of the error in ``mean @ mixing``, for a matrix (c, k)."""
        variance = np.empty((len(schedule.times), mixing.shape[1]))
        for first in range(0, len(variance), _CHUNK):
            some = np.arange(first, min(first + _CHUNK, len(variance)))
            errors = self.errors(schedule.select(some))
            variance[some] = total_variance([mixing.T @ one for one in errors])
        return variance + self.excess_variance @ abs(mixing) ** 2

    def errors(self, schedule: Schedule) -> tuple[Array, Array]:
        """The root of the means' covariance, and their distance to each alternative.

        Both have the shape (n_readings, c, ...).
        """
        batches = make_batches(schedule, len(self.excess_variance))
        response = Response(self.model, schedule, batches)
        mean = response.values()
        root = np.empty((*mean.shape, self.error_root.shape[1]))
        for readings, jacobian in response.jacobians(
            np.ones(len(self.error_root), bool)
        ):
            root[readings] = jacobian @ self.error_root
        others = [
            Response(one, schedule, batches).values() for one in self.alternatives
        ]
        return root, np.stack([mean, *others], axis=-1) - mean[..., None]

    def ideal(self, observables: Array, *, preparation: bool) -> "Predictor":
        """With `observables` read perfectly, and perhaps a perfect `preparation`."""
        first_kept = "environment" if preparation else "rotation"

        def stripped(model: Model, rows: Array) -> Array:
            """Rows for the new family, in which those of the errors come first."""
            kept = rows[model.family.parts[first_kept].start :]
            count = len(replace(model.family, observables=observables)) - len(kept)
            return np.concatenate([np.zeros((count, *rows.shape[1:])), kept])

        model, *alternatives = (
            replace(
                one,
                family=replace(one.family, observables=observables),
                parameters=stripped(one, one.parameters),
            )
            for one in (self.model, *self.alternatives)
        )
        excess = self.excess_variance
        if observables is not self.model.family.observables:
            excess = np.full(len(observables), excess.mean())
        root = stripped(self.model, self.error_root)
        return Predictor(model, root, tuple(alternatives), excess)

    def __setstate__(self, state: dict[str, Any]) -> None:
        old_names = {"rivals": "alternatives", "misfit": "excess_variance"}
        vars(self).update({old_names.get(key, key): state[key] for key in state})


def total_variance(errors: Sequence[Array]) -> Array:
    """From the two arrays of `Predictor.errors`, after any linear map of the means."""
    root, distances = errors
    return standard_errors(root) ** 2 + abs(distances).max(axis=-1) ** 2


def make_predictor(outcome: Outcome) -> Predictor:
    fit, readings = outcome.fit, outcome.readings
    squares = (readings.values - readings.predicted(fit.model)) ** 2
    counts = np.maximum(readings.is_measured.sum(axis=0), 1)
    excess = outcome.diagnosis.excess * np.nansum(squares, axis=0) / counts
    return Predictor(fit.model, error_root(readings, fit), outcome.alternatives, excess)


def error_root(readings: Readings, fit: Fit) -> Array:
    """A root (P, n_free) of the covariance of the parameters.

    The fit's own information is a step old. Its blind directions, such as a change of
    the environment's basis, are not quite those of the final model.
    """
    is_free, response = fit.prior > 0, readings.response(fit.model)
    residuals = readings.residuals(response)
    curvature, _ = readings.normal_equations(response, residuals, is_free)
    _, dof = noise_level(
        np.sum(residuals**2),
        readings.dof(fit.n_fitted),
        is_stated=readings.has_error_bars,
    )
    noise = fit.noise * student_factor(dof) ** 2
    root = np.zeros((len(is_free), is_free.sum()))
    root[is_free] = posterior(curvature / noise, fit.prior[is_free]).root
    return root
