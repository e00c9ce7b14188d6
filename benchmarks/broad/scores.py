"""A forecasting task, and how a forecast and its 95% band are scored."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

from ..common import to_bloch
from ..release import Releases


class Case(NamedTuple):
    """Fit `training`, then forecast `future` from `history`: (runs, times, ...)."""

    training: np.ndarray
    history: np.ndarray
    future: np.ndarray


def continuation(
    runs: np.ndarray, n_fitted: int, truth: np.ndarray | None = None
) -> Case:
    """Fit the start of `runs`, and forecast the rest of them, or of their `truth`."""
    start = runs[:, :n_fitted]
    return Case(start, start, (runs if truth is None else truth)[:, n_fitted:])


def rms(error: np.ndarray) -> float:
    return float(np.sqrt(np.mean(abs(error) ** 2)))


def rms_error(case: Case, forecast: np.ndarray) -> float:
    """The root-mean-square error over Bloch components or plain channels."""
    difference = forecast - case.future
    return rms(to_bloch(difference) if difference.ndim == 4 else difference)


def score_forecast(case: Case, mean: np.ndarray, std: np.ndarray) -> dict[str, float]:
    """The error, the coverage and the interval score of the band mean ± 1.96 std.

    The interval score (Gneiting and Raftery, JASA 102, 359) is the band's width plus
    2 / 0.05 times the distance by which it misses, so width alone cannot buy it. It
    and the error are in units of the error of holding the last value. The band of
    a state is judged entry by entry, as `std` is given.
    """
    last = case.history[:, -1:]
    error, half_width = abs(mean - case.future), 1.96 * std
    interval = 2 * half_width + 2 / 0.05 * np.maximum(error - half_width, 0)
    return {
        "over_last_value": rms_error(case, mean) / rms_error(case, last),
        "coverage": float(np.mean(error <= half_width)),
        "interval_score": float(np.mean(interval)) / rms(last - case.future),
    }


def score_model(case: Case, model: Any) -> dict[str, float]:
    """Fit and forecast; give the scores, and whether either step warned the user."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(case.training)
        mean, std = model.predict(case.history, case.future.shape[1], return_std=True)
    warned = any(issubclass(warning.category, UserWarning) for warning in caught)
    return score_forecast(case, mean, std) | {"warned": warned}


def score_releases(case: Case, releases: Releases) -> list[dict[str, Any]]:
    return [
        {"release": release} | score_model(case, make_model())
        for release, make_model in releases.items()
    ]


def summarise(scores: pd.DataFrame, by: str) -> pd.DataFrame:
    """A row for each release on each group of cases, and on "all" of them.

    Ratios are averaged geometrically. A forecast that is not finite spoils its
    group's figures, rather than dropping out of them.
    """
    groups = pd.concat([scores, scores.assign(**{by: "all"})]).groupby(
        [by, "release"], sort=False
    )
    return groups.agg(
        cases=("over_last_value", "size"),
        over_last_value=("over_last_value", gmean),
        worst=("over_last_value", lambda ratios: ratios.max(skipna=False)),
        n_worse=("over_last_value", lambda ratios: np.sum(~(ratios <= 1))),
        coverage=("coverage", "mean"),
        interval_score=("interval_score", gmean),
        warned=("warned", "mean"),
    ).reset_index()
