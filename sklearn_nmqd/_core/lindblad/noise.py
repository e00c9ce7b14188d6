"""How the noise varies among the values, and whether a fit has left anything else."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from .. import Array
from .readings import Readings
from .refinement import Fit
from .schedule import Schedule

_SHOT_SHARES = np.array([0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98])
_N_LAGS, _N_PERIODS = 8, 5
_FALSE_ALARMS = 1e-4


def reweighted(readings: Readings, predicted: Array) -> Readings:
    """The readings with the variances that the `predicted` values imply.

    The mean m of shots has a variance in proportion to 1 - m**2. Error bars that follow
    this law are moved from the measured m to the predicted one, since weighting by the
    measured value would bias the fit. Without error bars the residuals show the law.
    """
    measured = readings.is_measured
    if readings.has_error_bars:
        share = _shot_share(readings.values[measured], readings.variances[measured])
        levels = readings.variances / _shot_law(np.nan_to_num(readings.values), share)
    else:
        squares = np.where(measured, readings.values - predicted, 0) ** 2 + 1e-30
        share = _shot_share(predicted[measured], squares[measured])
        totals = (squares / _shot_law(predicted, share)).sum(axis=0)
        # Each channel has a level of its own, once it has dozens of values.
        levels = (totals * readings.count / totals.sum() + 30) / (
            measured.sum(axis=0) + 30
        )
    return replace(readings, variances=levels * _shot_law(predicted, share))


def _shot_law(means: Array, share: Array | float) -> Array:
    return 1 - share * np.minimum(means**2, 1)


def _shot_share(means: Array, squares: Array) -> float:
    """The share of shot noise that best explains the `squares` of errors."""
    laws = _shot_law(means, _SHOT_SHARES[:, None])
    deviance = len(means) * np.log((squares / laws).mean(axis=1)) + np.log(laws).sum(
        axis=1
    )
    return float(_SHOT_SHARES[np.argmin(deviance + 4 * (_SHOT_SHARES > 0))])


class Verdict(NamedTuple):
    """What the residuals of a fit say."""

    sign: str  # What shows a misfit: "pattern", "error bars" or "uneven"; or empty.
    excess: float  # The share of the residuals' variance that is not noise.
    chi_squared: float  # Per degree of freedom.
    is_conclusive: bool  # Whether the residuals are shown to be noise, of any size.

    @property
    def leaves_signal(self) -> bool:
        return bool(self.sign) and not self.is_conclusive


def judge(readings: Readings, fit: Fit) -> Verdict:
    """Look for a pattern in the residuals, and for a size that is not the noise's."""
    residuals = readings.residuals(readings.response(fit.model))
    n_left = max(readings.count - fit.n_fitted, 1)
    chi_squared = float(np.vdot(residuals, residuals) / n_left)
    if chi_squared < fit.noise / 2:  # Below all noise that is claimed or resolved.
        return Verdict("", 0, chi_squared, True)
    order, links = _chains(readings.schedule)
    is_chained = bool(np.mean(np.diff(links, prepend=-1) == 0) > 0.75)
    excess = {"pattern": _correlation(residuals[order], links)}
    if readings.has_error_bars:
        is_high = chi_squared > 1.05 * chi2.isf(_FALSE_ALARMS, n_left) / n_left
        excess["error bars"] = 1 - 1 / chi_squared if is_high else 0
    elif not is_chained:
        excess["uneven"] = _unevenness(readings, residuals)
    sign = next(filter(excess.get, excess), "")
    is_conclusive = (
        is_chained
        if sign == "error bars"
        else not sign and (is_chained or readings.has_error_bars)
    )
    return Verdict(sign, max(excess.values()), chi_squared, is_conclusive)


def _chains(schedule: Schedule) -> tuple[Array, Array]:
    """An order of the readings, and labels that join neighbours into chains.

    Neighbours have the same preparation, gates and drives, and no step is moved further
    than the reading is. A long run makes a chain, and so does a scan, even shuffled.
    """
    paths = list(schedule.paths())
    recipes = [
        (
            state.tobytes(),
            schedule.step_gates[path].tobytes(),
            schedule.step_drives[path].tobytes(),
        )
        for state, path in zip(schedule.states.round(9) + 0, paths, strict=True)
    ]
    times, starts = schedule.times, schedule.step_starts
    order = sorted(range(len(paths)), key=lambda index: (recipes[index], times[index]))
    breaks = [
        recipes[this] != recipes[last]
        or abs(starts[paths[this]] - starts[paths[last]]).max()
        > times[this] - times[last] + 1e-9
        for last, this in pairwise(order)
    ]
    return np.array(order), np.cumsum([0, *breaks])


def _correlation(residuals: Array, links: Array) -> float:
    """The largest correlation along chains, or 0 if chance explains them all."""
    statistic, largest = 0.0, 0.0
    for lag in range(1, _N_LAGS + 1):
        products = (residuals[lag:] * residuals[:-lag])[links[lag:] == links[:-lag]]
        if (count := np.count_nonzero(products)) >= 10:
            statistic += products.sum() ** 2 / np.vdot(products, products)
            largest = max(largest, abs(products.sum()) / count)
    if statistic < chi2.isf(_FALSE_ALARMS, _N_LAGS):
        return 0
    return min(largest / np.mean(residuals[residuals != 0] ** 2), 1)


def _unevenness(readings: Readings, residuals: Array) -> float:
    """The share of the variance that the quietest times lack, if beyond chance."""
    order = np.argsort(readings.schedule.times, kind="stable")
    squares = residuals[order][readings.is_measured[order]] ** 2
    periods = np.array_split(squares, min(_N_PERIODS, len(squares)))
    ratio = min(period.mean() for period in periods) / squares.mean()
    count = len(periods[-1])
    lowest = 0.85 * chi2.ppf(_FALSE_ALARMS / _N_PERIODS, count) / count
    return float(1 - ratio) if ratio < lowest else 0
