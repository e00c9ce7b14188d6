"""Distances between quantum states, a scorer, and the size of an environment."""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np

from ._core import Array
from ._data.arguments import check_count, pipeline_steps
from ._data.objects import qutip_to_arrays
from ._data.runs import gather, on_even_times
from ._scoring import WORST_SCORE, first_states, takes_times, unscorable

__all__ = [
    "effective_dimension",
    "forecast_scorer",
    "trace_distance",
    "trajectory_distance",
]


def trace_distance(a: Any, b: Any) -> Any:
    """Half the trace norm of ``a - b``, state by state.

    Parameters
    ----------
    a, b : array-like of shape (..., d, d)
        Density matrices, as arrays that broadcast, QuTiP objects, or lists of
        trajectories of different lengths.

    Returns
    -------
    ndarray of shape (...), or a list of them for ragged input
        Infinite where a state is not finite, as in a diverged forecast.

    Examples
    --------
    >>> from sklearn_nmqd.metrics import trace_distance
    >>> float(trace_distance([[1, 0], [0, 0]], [[0.5, 0], [0, 0.5]]))
    0.5
    """
    a, b = qutip_to_arrays(a), qutip_to_arrays(b)
    if _is_ragged(a) or _is_ragged(b):
        if len(a) != len(b):
            raise ValueError(
                f"a has {len(a)} trajectories and b has {len(b)}; they must match."
            )
        return [trace_distance(*pair) for pair in zip(a, b, strict=True)]
    a, b = np.asarray(a), np.asarray(b)
    sizes = list(zip(a.shape[::-1], b.shape[::-1], strict=False))
    if (
        len(sizes) < 2
        or len({*sizes[0], *sizes[1]}) > 1
        or any(first != second and min(first, second) > 1 for first, second in sizes)
    ):
        raise ValueError(
            f"a and b must be density matrices of matching shapes (..., d, d); got "
            f"{a.shape} and {b.shape}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        difference = np.subtract(a, b, dtype=complex)
        finite = np.isfinite(difference).all(axis=(-2, -1))
        difference[~finite] = 0
        norms = np.linalg.svd(difference, compute_uv=False).sum(axis=-1)
    return np.where(finite, norms / 2, np.inf)[()]


def trajectory_distance(a: Any, b: Any) -> float:
    """The mean of `trace_distance` over all states: the paper's error measure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd.metrics import trajectory_distance
    >>> up, down = np.diag([1, 0]), np.diag([0, 1])
    >>> trajectory_distance([up, up], [up, down])
    0.5
    """
    distances = trace_distance(a, b)
    with np.errstate(over="ignore"):
        return float(
            np.mean(np.hstack(distances) if isinstance(distances, list) else distances)
        )


def effective_dimension(rank: int, system_dim: int) -> int:
    """The smallest environment that supports `rank` modes: ceil(sqrt(rank) / d).

    Examples
    --------
    >>> from sklearn_nmqd.metrics import effective_dimension
    >>> effective_dimension(16, 2), effective_dimension(17, 2)
    (2, 3)
    """
    rank = check_count(rank, "rank", minimum=0)
    return isqrt(max(rank - 1, 0)) // check_count(system_dim, "system_dim") + 1


def forecast_scorer(n_history: int) -> "_ForecastScorer":
    """A `scoring` argument that forecasts from the first `n_history` times.

    The score is minus the `trajectory_distance` between the forecast and the rest of
    `y`, or minus the root-mean-square error for observables. A forecast that
    diverges gets -1e100, as does a memory depth longer than the history.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_nmqd import HankelEmbedder, TransferTensorRegressor
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.metrics import forecast_scorer
    >>> X = make_random_lindblad(random_state=0).data
    >>> ttm = make_pipeline(HankelEmbedder(35), TransferTensorRegressor())
    >>> cross_val_score(ttm, X, X, cv=4, scoring=forecast_scorer(75)).shape
    (4,)
    """
    return _ForecastScorer(check_count(n_history, "n_history"))


@dataclass(frozen=True)
class _ForecastScorer:
    n_history: int

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        data = gather(X, "X")
        data.require_length(
            self.n_history + 1, f"n_history={self.n_history}", "Lower n_history."
        )
        targets = data if y is None else gather(y, "y")
        if data.names and targets.names and data.names != targets.names:
            raise ValueError(
                f"y has the columns {list(targets.names)}, but X has "
                f"{list(data.names)}. Select the same channels, in the same order."
            )
        spans = [len(run) - self.n_history for run in data.arrays]
        steps = pipeline_steps(estimator)
        if any(
            getattr(step, "memory_depth_", 0) > self.n_history for step in steps[:-1]
        ):
            return unscorable(
                f"memory_depth is longer than n_history={self.n_history}."
            )

        histories = first_states(data, self.n_history)
        if data.times and takes_times(estimator):
            forecasts = [
                estimator.predict([history], n_steps=span)[0]
                if times is None
                else estimator.predict([history], times=times[-span:])[0]
                for history, times, span in zip(
                    histories, data.times, spans, strict=True
                )
            ]
        else:
            on_even_times(data, "X")
            forecasts = estimator.predict(histories, n_steps=max(spans))
        predicted = np.concatenate(
            [run[:n] for run, n in zip(forecasts, spans, strict=True)]
        )
        actual = np.concatenate(
            [run[-n:] for run, n in zip(targets.arrays, spans, strict=True)]
        )
        return max(
            WORST_SCORE, -_forecast_error(predicted.reshape(actual.shape), actual)
        )


def _forecast_error(predicted: Array, actual: Array) -> float:
    measured = ~np.isnan(actual)
    if actual.ndim == 3:
        complete = measured.all(axis=(1, 2))
        return trajectory_distance(predicted[complete], actual[complete])
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.sqrt(np.mean(abs(predicted - actual)[measured] ** 2))
    return float(np.nan_to_num(error, nan=np.inf))


def _is_ragged(states: Any) -> bool:
    return isinstance(states, list) and len({np.shape(item) for item in states}) > 1
