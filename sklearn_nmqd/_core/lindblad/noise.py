"""How the noise varies among the values, and whether a fit has left anything else."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, gmean

from .. import Array
from ..stats.noise import contradicts
from ..stats.outliers import find_outliers
from ..stats.shots import shot_variances
from ..stats.whiteness import is_white
from .readings import Readings
from .refinement import Fit

_N_LAGS, _N_PERIODS = 8, 5
_FALSE_ALARM = 1e-4
# In standard deviations. Counts near a pole have heavier tails than a Gaussian.
_LEAST_OUTLIER = 6


def reweighted(readings: Readings, predicted: Array) -> Readings:
    """The readings with the variances that the `predicted` values imply."""
    variances = shot_variances(readings.values, predicted, readings.stated)
    if not readings.has_error_bars:
        # Their common factor is the noise, which has a floor.
        variances /= gmean(variances[readings.is_measured])
    return replace(readings, variances=variances)


class Diagnosis(NamedTuple):
    """What the residuals of a fit say."""

    sign: str  # What shows a poor fit: "pattern", "error bars" or "uneven"; or empty.
    excess: float  # The share of the residuals' variance that is not noise.
    chi_squared: float  # Per degree of freedom.
    is_conclusive: bool  # Whether the residuals are shown to be noise, of any size.

    @property
    def leaves_signal(self) -> bool:
        return bool(self.sign) and not self.is_conclusive


def diagnose(readings: Readings, fit: Fit) -> Diagnosis:
    """Look for a pattern in the residuals, and for a size that is not the noise's."""
    residuals = readings.residuals(readings.response(fit.model))
    dof = readings.dof(fit.n_fitted)
    chi_squared = float(np.vdot(residuals, residuals) / dof)
    if chi_squared < fit.noise / 2:  # Below all noise that is claimed or resolved.
        return Diagnosis("", 0, chi_squared, True)
    order, links = readings.schedule.chains
    is_chained = bool(np.mean(np.diff(links, prepend=-1) == 0) > 0.75)
    excess = {"pattern": _correlation(residuals[order], links)}
    if readings.has_error_bars:
        # Error bars are themselves estimates, and get a twentieth of slack.
        is_high = chi_squared > 1.05 and contradicts(chi_squared * dof / 1.05, dof)
        excess["error bars"] = 1 - 1 / chi_squared if is_high else 0
    elif not is_chained:
        excess["uneven"] = _unevenness(readings, residuals)
    sign = next(filter(excess.get, excess), "")
    is_conclusive = (
        is_chained
        if sign == "error bars"
        else not sign and (is_chained or readings.has_error_bars)
    )
    return Diagnosis(sign, max(excess.values()), chi_squared, is_conclusive)


def outliers(readings: Readings, fit: Fit) -> Array:
    """Which values lie far from the `fit`, and apart from their neighbours."""
    order, _ = readings.schedule.chains
    residuals = readings.residuals(readings.response(fit.model))
    is_outlier = np.zeros_like(readings.is_measured)
    is_outlier[order] = find_outliers(
        residuals[order],
        readings.is_measured[order],
        readings.dof(fit.n_fitted),
        least=_LEAST_OUTLIER * fit.noise**0.5,
    )
    return is_outlier


def _correlation(residuals: Array, links: Array) -> float:
    """The largest correlation along chains, or 0 if chance explains them all."""
    if is_white(residuals, n_lags=_N_LAGS, false_alarm=_FALSE_ALARM, chains=links):
        return 0
    products = (
        (residuals[lag:] * residuals[:-lag])[links[lag:] == links[:-lag]]
        for lag in range(1, _N_LAGS + 1)
    )
    largest = max(abs(one.sum()) / max(np.count_nonzero(one), 10) for one in products)
    return min(largest / np.mean(residuals[residuals != 0] ** 2), 1)


def _unevenness(readings: Readings, residuals: Array) -> float:
    """The share of the variance that the quietest times lack, if beyond chance."""
    order = np.argsort(readings.schedule.times, kind="stable")
    squares = residuals[order][readings.is_measured[order]] ** 2
    periods = np.array_split(squares, min(_N_PERIODS, len(squares)))
    ratio = min(period.mean() for period in periods) / squares.mean()
    count = len(periods[-1])
    lowest = 0.85 * chi2.ppf(_FALSE_ALARM / _N_PERIODS, count) / count
    return float(1 - ratio) if ratio < lowest else 0
