"""The score that every forecaster reports."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core import Array
from ._data.arguments import pipeline_steps
from ._data.runs import Trajectories, cut_runs, stack_if_even
from ._warnings import warn

# Finite, so that the means and deviations of a grid search stay finite too.
WORST_SCORE = -1e100


def n_scored_times(n_times: int) -> int:
    """The length of the last quarter, which `score` forecasts."""
    return max(n_times // 4, 1)


def first_states(data: Trajectories, n_times: int) -> Any:
    """The start of each run as input to an estimator; one array, if they allow it."""
    runs = cut_runs(data, [min(n_times, len(run)) for run in data.arrays])
    is_plain = all(isinstance(run, np.ndarray) for run in runs)
    return stack_if_even(runs) if is_plain else runs


def takes_times(estimator: Any) -> bool:
    """Whether it, or the end of that pipeline, predicts at any times."""
    last = [estimator, *pipeline_steps(estimator)][-1]
    return "times" in inspect.signature(last.predict).parameters


def refuse_weights(sample_weight: object) -> None:
    if sample_weight is not None:
        raise ValueError("Trajectories cannot be weighted: leave sample_weight out.")


def forecast_score(series: Sequence[Array], forecasts: Sequence[Array]) -> float:
    """R**2 of forecasts of the ends of `series`, pooled over runs and channels.

    The variance is that of the whole series: their ends may have decayed to nothing.
    """
    if not all(np.isfinite(forecast).all() for forecast in forecasts):
        return WORST_SCORE
    states = np.ma.masked_invalid(np.concatenate(series))
    pairs = zip(series, forecasts, strict=True)
    errors = np.concatenate([run[-len(ahead) :] - ahead for run, ahead in pairs])
    if np.isnan(errors).all():
        raise ValueError(
            "Every measurement in the last quarter is missing, so there is nothing "
            "to score. Cut the missing times off the ends."
        )
    with np.errstate(over="ignore"):
        error = np.nanmean(abs(errors) ** 2) / (states.var(axis=0).mean() or 1)
    return max(float(1 - error), WORST_SCORE)


def unscorable(reason: str) -> float:
    """Rank a candidate last; after an error, a grid search would pick blindly."""
    warn("unscorable", f"{reason} The score is the worst possible.")
    return WORST_SCORE
