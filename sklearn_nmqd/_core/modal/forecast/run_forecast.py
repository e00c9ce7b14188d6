"""The clean signal of any runs at any times, from the best fit alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import Array
from ...stats.noise import usable_variances, variances_at
from ...stats.outliers import find_outliers, gross_outliers
from ...stats.propagation import root_mean_square
from ..model import Model
from ..observations import Run, equal_groups
from .run_posterior import Posterior
from .run_priors import Priors
from .unseen_modes import unseen_variance

# Both variances take the set of modes for granted. These factors, calibrated on the
# paper's grid with tuning seeds, allow for modes that were merged. Those matter to the
# state only in a run that is unlike the training runs.
_WIDER_STATE, _WIDER_MODEL = 3.5, 1.3
_MAX_RUNS = 200
_PIECE_SIZE = 2**21


class RunForecast(NamedTuple):
    """One run's clean signal at some times, as (n_times, n_channels).

    Attributes
    ----------
    mean : ndarray
    state_variance, model_variance : ndarray
        Due to not knowing the run, and to not knowing the dynamics.
    run : Run
        The history as it was used: with NaN for its outliers.
    fitted : ndarray
        The clean signal at the history's own times.
    is_outside : bool
        Whether the training runs do not cover the history.
    """

    mean: Array
    state_variance: Array
    model_variance: Array
    run: Run
    fitted: Array
    is_outside: bool

    def at(self, rows: slice) -> "RunForecast":
        return self._replace(
            mean=self.mean[rows],
            state_variance=self.state_variance[rows],
            model_variance=self.model_variance[rows],
        )


def training_variance(model: Model, times: Array, indices: Array) -> Array:
    """Of `Model.signal`, as (n_runs, n_times, n_channels)."""
    variance = root_mean_square(model.errors(times, indices)) ** 2 / model.scales**2
    return _with_unseen(model, times, variance.T).T * model.scales**2


def _with_unseen(model: Model, times: Array, variance: Array) -> Array:
    """`variance` is that from the modes' errors, as (n_channels, n_times, n_runs)."""
    # An error in phase grows without bound only to first order.
    variance = _WIDER_MODEL * variance.clip(max=2 * model.power)
    return variance + unseen_variance(model, times)[:, None]


def forecast_runs(
    model: Model, runs: Sequence[Run], targets: Sequence[Array], *, with_variance: bool
) -> list[RunForecast]:
    """Each run at its `targets`, from the best fit alone.

    After a first look the runs are weighted anew, as in the fit.
    """
    runs = [
        run._replace(values=np.where(gross_outliers(run.values), np.nan, run.values))
        for run in runs
    ]
    priors, pending = Priors(model), list(range(len(runs)))
    results: dict[int, RunForecast] = {}
    for is_final in False, True:
        batches, pending = list(_batches(runs, targets, pending)), []
        for batch in batches:
            alike = [runs[index] for index in batch]
            posterior = _posterior(priors, alike)
            vetted = {} if is_final else _vetted(model, alike, posterior)
            if len(vetted) < len(batch):
                found = _forecasts(
                    model, alike, posterior, targets[batch[0]], with_variance
                )
                results.update(zip(batch, found, strict=True))
            for position, run in vetted.items():
                runs[batch[position]] = run
                pending.append(batch[position])
    return [results[index] for index in range(len(runs))]


def _forecasts(
    model: Model,
    runs: list[Run],
    posterior: Posterior,
    times: Array,
    with_variance: bool,
) -> Iterator[RunForecast]:
    is_outside, excess = _outside(model, posterior, runs[0].times[-1])
    shape, scales = (len(runs), len(times), len(model.scales)), model.scales
    widening = _WIDER_STATE + (1 - _WIDER_STATE) * posterior.likeness
    means = np.empty(shape, runs[0].values.dtype)
    of_state, of_model = np.zeros(shape), np.zeros(shape)
    size = max(_PIECE_SIZE // (len(scales) * max(len(model.modes), len(runs), 32)), 256)
    for start in range(0, len(times), size):
        rows = np.s_[start : start + size]
        means[:, rows] = posterior.mean(times[rows]).T * scales
        if with_variance:
            variance = (
                widening * posterior.state_variance(times[rows]) + excess[:, None]
            )
            of_state[:, rows] = variance.T * scales**2
            variance = posterior.model_variance(times[rows])
            variance = _with_unseen(model, times[rows], variance)
            of_model[:, rows] = variance.T * scales**2
    fitted = posterior.fitted.T * scales
    return map(RunForecast, means, of_state, of_model, runs, fitted, is_outside)


def _batches(
    runs: Sequence[Run], targets: Sequence[Array], indices: list[int]
) -> Iterator[Array]:
    """Runs that are measured alike, and wanted at the same times."""

    def key(index: int) -> tuple[bytes, ...]:
        times, values, variances = runs[index]
        parts = times, np.isnan(values), variances, targets[index]
        return tuple(part.tobytes() for part in parts)

    for group in equal_groups(map(key, indices)):
        yield from np.array_split(np.array(indices)[group], -(-len(group) // _MAX_RUNS))


def _weights(model: Model, run: Run) -> Array:
    """Relative to a value with the model's own noise: (n_times, n_channels)."""
    weights = model.stated_noise * model.scales**2 / usable_variances(run.variances)
    return np.nan_to_num(weights, nan=1).astype(np.float32) * ~np.isnan(run.values)


def _posterior(priors: Priors, runs: Sequence[Run]) -> Posterior:
    values = np.array([run.values / priors.model.scales for run in runs]).T
    weights = _weights(priors.model, runs[0]).T.astype(float)
    return Posterior(priors, runs[0].times, np.ascontiguousarray(values), weights)


def _vetted(model: Model, runs: Sequence[Run], posterior: Posterior) -> dict[int, Run]:
    """The runs that change: they lose outliers, or get errors at the fitted values."""
    fitted = posterior.fitted.T * model.scales
    roots = np.sqrt(_weights(model, runs[0])) / model.scales
    errors = np.nan_to_num(np.array([run.values for run in runs]) - fitted) * roots
    # Each series is judged by itself, and never as quieter than the training runs.
    errors = errors.swapaxes(0, 1).reshape(len(roots), 1, -1)
    measured = np.tile(roots > 0, len(runs))[:, None]
    least = max(5 * np.sqrt(model.noise), 1e-3 * np.sqrt(model.power))
    is_outlier = find_outliers(errors, measured, np.inf, least=least)
    is_outlier = is_outlier.reshape(len(roots), len(runs), -1).swapaxes(0, 1)

    vetted = {}
    for position, (run, outliers) in enumerate(zip(runs, is_outlier, strict=True)):
        variances = run.variances
        if not np.isnan(variances).all():
            variances = variances_at(variances, run.values, fitted[position])
        if outliers.any() or not np.array_equal(variances, run.variances, True):
            values = np.where(outliers, np.nan, run.values)
            vetted[position] = Run(run.times, values, variances)
    return vetted


def _outside(model: Model, posterior: Posterior, end: float) -> tuple[Array, Array]:
    """Which histories the training runs do not cover, and their excess variance.

    Either the modes cannot reproduce the history, or it is no mixture of the training
    runs and is too short to make up for that.
    """
    squares = posterior.unexplained()
    excess = squares * (squares > max(25 * model.noise, 0.01 * model.power))
    is_outside = excess.max(axis=0) > 0
    if (is_new := posterior.likeness < 0.5).any():
        ahead = end + 1 + np.unique(np.linspace(0, model.duration / 4, 12, dtype=int))
        variance = posterior.state_variance(ahead).mean(axis=(0, 1))
        is_outside |= is_new & (variance > max(0.05 * model.power, 4 * model.noise))
    return is_outside, excess
