"""The clean signal of any runs at any times: the best fit's, then the ensemble's."""

from collections.abc import Sequence

import numpy as np

from ... import Array
from ..model import Model
from ..observations import Run, equal_groups
from .ensemble import Ensemble, window_of, with_residual
from .run_forecast import (
    RunForecast,
    forecast_runs,
    training_variance,
)


def forecast(
    model: Model,
    ensemble: Ensemble | None,
    runs: Sequence[Run],
    targets: Sequence[Array],
    *,
    with_variance: bool,
) -> list[RunForecast]:
    """Each run at its `targets`; the variances are left 0 unless they are asked for."""
    indices = np.array([model.index_of(run) for run in runs])
    results: dict[int, RunForecast] = {}
    if new := np.flatnonzero(indices < 0).tolist():
        given = [runs[k] for k in new], [targets[k] for k in new]
        found = _new_runs(model, ensemble, *given, with_variance)
        results.update(zip(new, found, strict=True))
    old = np.flatnonzero(indices >= 0)
    keys = ((runs[k].times.tobytes(), targets[k].tobytes()) for k in old.tolist())
    for group in (old[group] for group in equal_groups(keys)):
        which = indices[group]
        parts = training_runs(model, ensemble, targets[group[0]], which, with_variance)
        fitted = model.signal(runs[group[0]].times, which)
        for k, mean, variance, own in zip(group, *parts, fitted, strict=True):
            run = _without_outliers(model, runs[k], indices[k])
            results[k] = RunForecast(mean, 0 * variance, variance, run, own, False)
    return [results[k] for k in range(len(runs))]


def training_runs(
    model: Model,
    ensemble: Ensemble | None,
    times: Array,
    indices: Array,
    with_variance: bool,
) -> tuple[Array, Array]:
    """The mean and its variance, as (n_runs, n_times, n_channels).

    The fit has found the amplitudes of these runs, so nothing is left to infer.
    """
    mean = model.signal(times, indices)
    variance = np.zeros(mean.shape)
    if with_variance:
        variance = training_variance(model, times, indices)
    if ensemble and (ahead := times > ensemble.end).any():
        mean[:, ahead], variance[:, ahead] = ensemble.forecast(
            ensemble.pasts[indices],
            times[ahead] - ensemble.end,
            mean[:, ahead],
            variance[:, ahead],
        )
    return mean, variance


def _without_outliers(model: Model, run: Run, index: int) -> Run:
    values = run.values.copy()
    _, rows, channels = model.outliers[model.outliers[:, 0] == index].T
    values[rows, channels] = np.nan
    return run._replace(values=values)


def _new_runs(
    model: Model,
    ensemble: Ensemble | None,
    runs: Sequence[Run],
    targets: Sequence[Array],
    with_variance: bool,
) -> list[RunForecast]:
    """The ensemble takes over where a run ends, or else where the training runs do."""
    ends = [max(run.times[-1], ensemble.end if ensemble else np.inf) for run in runs]
    leads = [times - end for times, end in zip(targets, ends, strict=True)]
    if ensemble is None or not any((own > 0).any() for own in leads):
        return forecast_runs(model, runs, targets, with_variance=with_variance)

    windows = [window_of(ensemble.continuations, ensemble.width, end) for end in ends]
    wanted = list(map(np.append, windows, targets))
    best = forecast_runs(model, runs, wanted, with_variance=with_variance)
    pasts, results = [], []
    for own, window in zip(best, windows, strict=True):
        residual, size = own.run.values - own.fitted, len(window)
        pasts.append(with_residual(own.mean[:size], window, residual, own.run.times))
        results.append(own.at(np.s_[size:]))
    for group in equal_groups(own.tobytes() for own in leads):
        alike, ahead = [results[run] for run in group], leads[group[0]] > 0
        means, variances = ensemble.forecast(
            np.array(pasts)[group],
            leads[group[0]][ahead],
            np.array([own.mean[ahead] for own in alike]),
            np.array([own.model_variance[ahead] for own in alike]),
        )
        for own, mean, variance in zip(alike, means, variances, strict=True):
            own.mean[ahead], own.model_variance[ahead] = mean, variance
    return results
