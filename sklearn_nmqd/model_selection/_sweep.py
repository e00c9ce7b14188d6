"""Compare forecasting methods over a grid of experiments."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from .._core.parallel import in_batches
from .._data.arguments import check_count, check_seed
from .._files import PathLike
from ._checkpoint import Checkpoint
from ._description import describe, digest
from ._experiments import (
    Outcome,
    Simulations,
    build,
    check_methods,
    quiet_single_thread,
    run_batch,
)
from ._grid import grid_points
from ._own_runs import OwnRuns


class ComparisonSweep(BaseEstimator):
    """Give several methods the same experiments, and compare their errors.

    An experiment simulates a qubit with `datasets.make_random_lindblad`. Each method
    is fitted on `n_trajectories` noisy runs, and forecasts four further runs from
    their first `memory_depth` noisy states up to `n_times`. Its error is the mean
    trace distance from the clean states, taken on the Bloch vector.

    Given your own runs, `fit` uses those instead: the first `n_times` states are
    fitted, and the rest are forecast and scored as by `metrics.forecast_scorer`.

    Parameters
    ----------
    param_grid : dict of lists
        With any of the keys dt, sigma, memory_depth, n_times, n_trajectories,
        env_dim, dissipation and seed. Those left out take the paper's main setting.
        On your own runs the keys are n_times and memory_depth, by default half of the
        shortest run, and half of the least n_times.
    estimators : dict, optional
        Methods by name; by default the paper's two, exactly as published. A value is

        - an estimator with ``fit(X, X)`` and ``predict(history, n_steps=...)``. It is
          cloned and told nothing, except that a `HankelEmbedder` step left at "auto"
          gets the experiment's memory depth;
        - a function from the experiment's parameters, as a dict, to an estimator; or
        - "dmd" or "transfer_tensor", for that published method.

        On your own runs, the sigma that the last two kinds are told is estimated from
        the fitted states.
    n_iter : int, optional
        Run only this many experiments, in which the values of each parameter occur
        equally often.
    n_jobs : int, optional
        Workers, under the active joblib backend. The results do not depend on it.
    checkpoint : path, optional
        A file that keeps finished experiments, and from which `fit` resumes. It is
        refused if the settings or the runs have changed.
    random_state : int, optional
        Chooses the sample of `n_iter`. The data depend on the grid's seed alone.

    Attributes
    ----------
    results_ : DataFrame
        A row per experiment and method: the parameters, ``method``, ``distance``,
        ``status`` and ``error``. The status is "ok"; "diverged", for a distance above
        1, or above the range of observables; or "failed", with a NaN distance and the
        exception in ``error``.

    Examples
    --------
    >>> from sklearn_nmqd.model_selection import PAPER_GRID, ComparisonSweep
    >>> sweep = ComparisonSweep(PAPER_GRID, n_iter=10, random_state=0).fit()
    >>> sweep.results_["method"].value_counts().to_dict()
    {'dmd': 10, 'transfer_tensor': 10}
    """

    _worst = 1.0  # For pickles from before a sweep could have another.

    def __init__(
        self,
        param_grid: Mapping[str, Any],
        *,
        estimators: Mapping[str, Any] | None = None,
        n_iter: int | None = None,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
        random_state: Any = None,
    ) -> None:
        self.param_grid = param_grid
        self.estimators = estimators
        self.n_iter = n_iter
        self.n_jobs = n_jobs
        self.checkpoint = checkpoint
        self.random_state = random_state

    def fit(self, X: Any = None) -> Self:
        """Run the experiments that the checkpoint does not hold yet.

        Parameters
        ----------
        X : trajectories, optional
            Your own runs, in any form that the methods take.
        """
        source: Any = (
            Simulations(self.param_grid) if X is None else OwnRuns(self.param_grid, X)
        )
        methods = check_methods(self.estimators)
        n_iter = None if self.n_iter is None else check_count(self.n_iter, "n_iter")
        path = self.checkpoint
        checkpoint = None if path is None else Checkpoint(path, source.point)
        seed = 0 if n_iter is None else self._sample_seed(checkpoint)
        points = grid_points(source.grid, n_iter, seed, source.point)

        finished: dict[Any, dict[str, Outcome]] = {}
        if checkpoint:
            ends = {
                name: [build(method, source.params(points[end])) for end in (0, -1)]
                for name, method in methods.items()
            }
            finished = checkpoint.resume(
                {
                    "data": source.digest,
                    "param_grid": source.grid,
                    "n_iter": n_iter,
                    "random_state": seed,
                    "estimators": {n: list(map(describe, ends[n])) for n in ends},
                    "digests": {n: list(map(digest, ends[n])) for n in ends},
                }
            )
        pending = [point for point in points if point not in finished]
        task = delayed(run_batch)
        tasks = [task(source, batch, methods) for batch in source.batches(pending)]
        progress = tqdm(
            total=len(points), initial=len(points) - len(pending), unit=" experiments"
        )
        # Threads share these settings, so they are also set once around all batches.
        with progress, quiet_single_thread():
            for outcomes in _run_all(tasks, self.n_jobs):
                if checkpoint:
                    checkpoint.append(outcomes)
                finished.update(outcomes)
                progress.update(len(outcomes))

        self._worst = source.worst
        self.results_ = _tabulate(points, list(methods), finished, self._worst)
        errors = self.results_["error"][self.results_["status"] == "failed"]
        if len(errors):
            warnings.warn(
                f"{len(errors)} of {len(self.results_)} fits failed; see the error "
                f"column of results_. The first: {errors.iloc[0]}",
                FitFailedWarning,
                stacklevel=2,
            )
        return self

    def marginals(self) -> pd.DataFrame:
        """Geometric-mean errors, overall and at each value of each parameter.

        Nothing is dropped. A diverged forecast enters with its distance, as in the
        paper. One that overflowed or failed enters as 1, the greatest distance
        between two states, or as the range of observables, and cannot win.

        Returns
        -------
        DataFrame
            A row per ``parameter`` ("all" first), ``value`` and ``method``, with
            ``distance``; ``low`` and ``high``, its 95% confidence interval;
            ``win_rate``, the share of experiments in which the method was best, with
            ties shared; ``n_experiments``, ``n_diverged`` and ``n_failed``. On your own
            runs the interval shows only the spread over the grid.
        """
        check_is_fitted(self)
        results = self.results_.copy()
        finite = results["distance"].where(np.isfinite(results["distance"]))
        distances = finite.fillna(self._worst) / self._worst
        results["log"] = np.log(self._worst * distances.clip(lower=np.finfo(float).eps))
        keys = list(results.columns[: results.columns.get_loc("method")])
        experiment = results.groupby(keys).ngroup()
        is_best = finite == finite.groupby(experiment).transform("min")
        results["wins"] = is_best / is_best.groupby(experiment).transform("sum").clip(
            lower=1
        )

        results["all"] = np.nan
        rows = [
            {
                "parameter": parameter,
                "value": value,
                "method": method,
                **_summarize(group),
            }
            for parameter in ["all", *(key for key in keys if key != "seed")]
            for value, section in results.groupby(parameter, dropna=False)
            for method, group in section.groupby("method", sort=False)
        ]
        return pd.DataFrame(rows)

    def _sample_seed(self, checkpoint: Checkpoint | None) -> int:
        """Without a `random_state`, a resumed sweep goes on with its first sample."""
        stored = checkpoint.stored_settings() if checkpoint else None
        if stored and self.random_state is None:
            return check_seed(stored.get("random_state"))
        return check_seed(self.random_state)


def _run_all(tasks: list[Any], n_jobs: int | None) -> Iterator[Any]:
    """The results of `tasks`, each as early as joblib's backend can hand it over."""
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # The backend returns only whole lists, so it gets short ones.
        yield from in_batches(tasks, n_jobs, 4)
    else:
        yield from parallel(tasks)


def _tabulate(
    points: list[Any],
    methods: list[str],
    finished: dict[Any, dict[str, Outcome]],
    worst: float,
) -> pd.DataFrame:
    results = pd.DataFrame(
        [
            (*point, name, *finished[point][name])
            for point in points
            for name in methods
        ],
        columns=[*points[0]._fields, "method", *Outcome._fields],
    )
    status = np.select(
        [results["error"] != "", results["distance"] > worst],
        ["failed", "diverged"],
        "ok",
    )
    results.insert(len(results.columns) - 1, "status", status)
    return results


def _summarize(group: pd.DataFrame) -> dict[str, float]:
    mean = group["log"].mean()
    # Experiments with one seed share a model, so seeds are the independent draws.
    has_seeds = "seed" in group and group["seed"].nunique() > 1
    draws = group["seed"] if has_seeds else group.index
    sums = (group["log"] - mean).groupby(draws).sum()
    error = np.sqrt(len(sums)) * sums.std() / len(group)
    margin = stats.t.ppf(0.975, len(sums) - 1) * error
    with np.errstate(over="ignore"):
        distance, low, high = np.exp([mean, mean - margin, mean + margin])
    return {
        "distance": distance,
        "low": low,
        "high": high,
        "win_rate": group["wins"].mean(),
        "n_experiments": len(group),
        "n_diverged": int((group["status"] == "diverged").sum()),
        "n_failed": int((group["status"] == "failed").sum()),
    }
