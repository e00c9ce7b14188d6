"""The clean signal of any runs at any times: the best fit's, then the ensemble's."""

from collections.abc import Sequence

import numpy as np

from ... import Array
from ..model import Model
from ..observations import Run, equal_groups
from .ensemble import Ensemble, with_residual
from .run_forecast import RunForecast, forecast_runs

_PIECE_SIZE = 2**16


def forecast(
    model: Model,
    ensemble: Ensemble | None,
    runs: Sequence[Run],
    targets: Sequence[Array],
    *,
    with_variance: bool,
) -> list[RunForecast]:
    """Each run at its `targets`; the variances are left 0 unless they are asked for."""
    ends = [max(run.times[-1], ensemble.end if ensemble else np.inf) for run in runs]
    leads = [times - end for times, end in zip(targets, ends, strict=True)]
    if ensemble is None or not any((own > 0).any() for own in leads):
        return forecast_runs(model, runs, targets, with_variance=with_variance)

    windows = [(end + ensemble.window).clip(min=0) for end in ends]
    wanted = list(map(np.append, windows, targets))
    best = forecast_runs(model, runs, wanted, with_variance=with_variance)
    pasts, results = [], []
    for own, window in zip(best, windows, strict=True):
        residual, size = own.run.values - own.fitted, len(window)
        pasts.append(with_residual(own.mean[:size], window, residual, own.run.times))
        results.append(own.at(np.s_[size:]))
    for group in equal_groups(own.tobytes() for own in leads):
        past, members = np.array(pasts)[group], [results[run] for run in group]
        ahead = np.flatnonzero(leads[group[0]] > 0)
        size = max(_PIECE_SIZE // past[:, 0].size, 64)
        for piece in (
            np.split(ahead, range(size, len(ahead), size)) if ahead.size else ()
        ):
            means, variances = ensemble.forecast(
                past,
                leads[group[0]][piece],
                np.array([own.mean[piece] for own in members]),
                np.array([own.model_variance[piece] for own in members]),
            )
            for own, mean, variance in zip(members, means, variances, strict=True):
                own.mean[piece], own.model_variance[piece] = mean, variance
    return results
