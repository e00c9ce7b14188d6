"""The forecast as a function of how long the runs are: a stopping rule."""

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn import clone

from .._core import Array
from .._data.arguments import check_times, pipeline_steps
from .._data.runs import Trajectories, gather, on_even_times
from .._layout import check_not_bare
from .._scoring import first_states, takes_times
from .._warnings import ReliabilityWarning, warn
from ._grid import check_counts

_N_LENGTHS = 6


def convergence_curve(
    estimator: Any, X: Any, times: Any, *, n_times: Iterable[int] | None = None
) -> pd.DataFrame:
    """Have I simulated long enough? The forecast at `times`, from ever longer runs.

    Stop once ``change`` and ``std`` are both below the error that you can accept.

    Parameters
    ----------
    estimator : MarkovianEmbedding or Pipeline
        It is cloned, and fitted to the first states of every run. Only the fit to the
        most states gives its warnings.
    X : trajectories
    times : array-like of shape (n,)
        At which the result is wanted, as in `MarkovianEmbedding.predict`. For the
        pipeline they must lie on the grid of the runs, and they count steps if the
        runs have no times.
    n_times : list of int, optional
        How many states to fit; by default six lengths, from a third of them to all.

    Returns
    -------
    DataFrame
        A row per length, with ``n_times``; ``change``, the root-mean-square move of the
        forecast since the row before, which is NaN in the first; and ``std``, its
        root-mean-square standard error, which is NaN if the estimator has none. The
        means are over runs, `times` and entries.

    See Also
    --------
    sklearn_nmqd.plotting.ConvergenceDisplay : Plots the result.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> from sklearn_nmqd.model_selection import convergence_curve
    >>> X = [np.exp(-np.sqrt(1 + (np.arange(60) / 10) ** 2))]
    >>> curve = convergence_curve(MarkovianEmbedding(), X, [100], n_times=[15, 60])
    >>> list(curve), (curve["std"] < 1e-3).tolist()
    (['n_times', 'change', 'std'], [False, True])
    """
    return convergence_of(estimator, X, times, n_times, is_fitted=False)


def convergence_of(
    estimator: Any, X: Any, times: Any, n_times: Any = None, *, is_fitted: bool = True
) -> pd.DataFrame:
    """`convergence_curve`, without a second fit if `estimator` has seen all of `X`."""
    data, times = gather(X, "X"), check_times(times)
    check_not_bare(data)
    longest = max(map(len, data.arrays))
    lengths = _lengths(estimator, n_times, longest)
    rows, before = [], np.array(np.nan)
    for length in lengths:
        runs = first_states(data, length)
        with warnings.catch_warnings():
            if length < lengths[-1] or is_fitted:
                warnings.simplefilter("ignore", ReliabilityWarning)
            is_known = is_fitted and length == longest
            model = estimator if is_known else clone(estimator).fit(runs, runs)
            if takes_times(model):
                forecast, std = model.predict(runs, times=times, return_std=True)
            else:
                forecast, std = _by_steps(model, runs, data, times), np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            rows.append((length, _rms(forecast - before), _rms(std)))
        before = forecast
    if rows[-1][1] == 0 and not takes_times(model):
        warn(
            "no_convergence",
            "The change is exactly 0, as it is when the times lie within the fitted "
            "states and nothing is forecast. If the runs have no times, a pipeline's "
            "count steps. Ask for later ones, or pass each run as a Trajectory.",
        )
    return pd.DataFrame(rows, columns=["n_times", "change", "std"])


def _lengths(estimator: Any, n_times: Any, longest: int) -> list[int]:
    if n_times is None:
        steps = pipeline_steps(estimator) or [estimator]
        depths = [getattr(step, "memory_depth", None) for step in steps]
        deepest = max([2, *(int(n) for n in depths if isinstance(n, Integral))])
        shortest = min(max(longest // 3, deepest + 2), longest)
        n_times = np.linspace(shortest, longest, _N_LENGTHS).round().astype(int)
    lengths = sorted(set(check_counts(n_times, "n_times")))
    if lengths[-1] > longest:
        raise ValueError(
            f"n_times goes up to {lengths[-1]}, but the longest run has only {longest} "
            "states. Ask for fewer."
        )
    return lengths


def _by_steps(model: Any, runs: Any, data: Trajectories, times: Array) -> Array:
    """The `runs` at `times`, carried on as far as needed by a model that only steps."""
    step = on_even_times(data, "X").step or 1
    seen = gather(runs, "X").arrays
    starts = [0 if own is None else own[0] for own in data.own_times] or [0] * len(seen)
    steps = np.add.outer(np.negative(starts), times) / step
    if steps.min() < -1e-3 or abs(steps - steps.round()).max() > 1e-3:
        raise ValueError(
            f"The pipeline forecasts whole steps of {step:g} from the start of each "
            "run, and some times are not among those. Round them, or use "
            "MarkovianEmbedding, which takes any times."
        )
    rows = steps.round().astype(int)
    ahead = model.predict(runs, n_steps=max(rows.max() + 1 - min(map(len, seen)), 1))
    whole = map(np.concatenate, zip(seen, ahead, strict=True))
    return np.array([run[own] for run, own in zip(whole, rows, strict=True)])


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
