"""The spectrum that explains all decays at once, as smooth as the evidence allows."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .. import Array
from ..memory import require_memory
from ..stats.noise import noise_level
from ..stats.outliers import find_outliers
from ..stats.propagation import student_factor
from ..stats.selection import critical_gain, for_estimated_noise, model_probabilities
from ..stats.shots import shot_variances
from ..stats.whiteness import innovations, is_white
from .answers import Fit
from .functions import Filters
from .model import KNOT_STEP, Model
from .posterior import Estimate
from .search import first_guess, scan_lines, scan_revivals

# The evidence chooses how far the slope of ln S wanders per factor of e in frequency,
# and how much the decays differ in contrast, offset and phase.
_ROUGHNESSES, _SPREADS = 0.04 * 2.0 ** np.arange(7), (1e-4, 0.03, 0.15, 0.75)
# In -2 log evidence, what lines and such differences must earn: odds of 20 to 1.
_STRONG_EVIDENCE = 6
_TYPICAL_SHAPE = -1.5, 0  # Of a line: a half-width of 6%, and half Lorentzian.
_FALSE_ALARM = 3e-4
_FINEST_NOISE = 3e-4  # The accuracy of the filters. No value counts as more precise.


class Outcome(NamedTuple):
    """A fit, and what its residuals say."""

    fit: Fit
    estimate: Estimate
    outliers: Array  # (n, c), the values that were left out.
    excess: float  # The variance of the residuals over the stated one, or 1.
    leaves_signal: bool


def fit_spectrum(
    filters: Filters,
    values: Array,
    stated: Array | None,
    relaxation_rate: float = 0,
    most_lines: int = 6,
) -> Outcome:
    """Fit `values` (n, c) in [-1, 1], whose variances may be `stated`."""
    advice = "Average repeated or neighbouring times."
    require_memory(5e4 * values.size, f"A fit to {values.size:,} values", advice)
    problem = _Problem(Model.around(filters, values, relaxation_rate), filters, stated)
    order = np.lexsort((filters.durations, filters.n_pulses))
    outliers = found = np.zeros(values.shape, bool) | (abs(values) > 3)
    for _ in range(3):
        outliers = outliers | found
        estimate, alternative = problem.solve(
            np.where(outliers, np.nan, values), most_lines
        )
        errors, measured = estimate.residuals[order], estimate.weights[order] > 0
        found[order] = find_outliers(errors, measured, estimate.dof, least=3)
        if not found.any():
            break
    excess, dof = problem.noise(estimate)
    leaves_signal = _has_pattern(errors, filters.n_pulses[order])
    fit = problem.summed_up([estimate, *alternative], student_factor(dof))
    excess = 1 if stated is None else excess
    return Outcome(fit, estimate, outliers, excess, leaves_signal)


def _has_pattern(errors: Array, decays: Array) -> bool:
    """Whether residuals foretell the next, or are far larger in one of the `decays`."""
    total, count = np.sum(errors**2), np.count_nonzero(errors)
    if total < count / 4:  # Below the finest noise.
        return False
    parts = np.split(errors, np.flatnonzero(np.diff(decays)) + 1)
    series = [each[each != 0] for part in parts for each in part.T]
    critical = critical_gain(3, _FALSE_ALARM, len(series))
    for own in (each for each in series if len(each) >= 10):
        left, dof = np.sum(innovations(own[:, None, None]) ** 2), len(own) - 6
        gain = dof * (own[3:] @ own[3:] / left - 1)
        rest = (total - own @ own + 1) / (count - len(own) + 1)
        if gain > for_estimated_noise(critical, dof) or np.mean(own**2) > 3**2 * rest:
            return True
    return not is_white(errors, n_lags=4, false_alarm=_FALSE_ALARM, chains=decays)


@dataclass
class _Problem:
    model: Model
    filters: Filters
    stated: Array | None

    def solve(self, values: Array, most_lines: int) -> tuple[Estimate, list[Estimate]]:
        """The best fit, and any with a further line that is likely but not proven."""
        guess = first_guess(self.model, self.filters, values)
        scales = self.scales(_ROUGHNESSES[4], _SPREADS[1], guess)
        weights = ~np.isnan(values) / 0.05  # Loose, so that the bends wait their turn.
        response = self.model.response(self.filters)
        estimate = Estimate(response, values, weights, guess, guess, scales).refined()
        if most_lines:
            left, guess = scan_revivals(self.model, self.filters, estimate)
            if left < 0.5:
                scales = self.scales(_ROUGHNESSES[4], _SPREADS[1], guess)
                means = np.r_[guess[:-2], _TYPICAL_SHAPE]
                estimate = Estimate(response, values, weights, guess, means, scales)
        estimate = self.settled(self.reweighted(estimate.refined()).refined())
        for _ in range(most_lines):
            gain, richer = self.with_line(estimate)
            if gain < _STRONG_EVIDENCE:
                return estimate, [richer] if gain > -_STRONG_EVIDENCE / 2 else []
            estimate = self.settled(richer)
        return estimate, []

    def settled(self, estimate: Estimate) -> Estimate:
        """With a smoothness and weights that suit each other."""
        return self.smoothed(self.reweighted(self.smoothed(estimate)))

    def scales(self, roughness: float, spread: float, parameters: Array) -> Array:
        """The standard deviations of the priors of such `parameters`."""
        rate, scales = 1 / self.filters.durations.max(), np.empty_like(parameters)
        widths = {
            "power_law": [5, 1],
            "bends": roughness * KNOT_STEP**0.5,
            "static": 3,
            "detuning": rate,
            "population_rate": 3 * rate,
            "contrast": 0.5,
            "offset": 0.5,
            "departures": spread,
            "lines": [2, 1, 1.5, 1.5],
        }
        for name, part in self.model.split(scales).items():
            part[:] = widths[name]
        return scales

    def priors(self, estimate: Estimate) -> tuple[list[Array], Array]:
        """The priors to choose from, and their -2 log evidence."""
        grid = np.array(list(product(_ROUGHNESSES, _SPREADS)))
        priors = [self.scales(r, s, estimate.parameters) for r, s in grid]
        criteria = [estimate.linearised(scales)[0] for scales in priors]
        # Beforehand, a spectrum four times as rough is half as likely.
        odds = np.log(grid[:, 0]) + _STRONG_EVIDENCE * (grid[:, 1] > _SPREADS[0])
        return priors, criteria + odds

    def smoothed(self, estimate: Estimate) -> Estimate:
        priors, criteria = self.priors(estimate)
        return replace(estimate, scales=priors[criteria.argmin()]).refined()

    def with_line(self, estimate: Estimate) -> tuple[float, Estimate]:
        """The best fit with one more line, and its gain in -2 log evidence."""
        # A rough background would have imitated the line, and so would hide it.
        gentle = self.scales(_ROUGHNESSES[3], _SPREADS[-1], estimate.parameters)
        smooth = replace(estimate, scales=np.minimum(estimate.scales, gentle)).refined()
        before, trials = self.priors(estimate)[1].min(), [(-np.inf, estimate)]
        for line in scan_lines(self.model, self.filters, smooth):
            parameters = np.r_[smooth.parameters, line]
            scales = np.r_[smooth.scales, self.scales(1, 1, parameters)[-4:]]
            means = np.r_[smooth.means, line[:2], _TYPICAL_SHAPE]
            trial = replace(smooth, parameters=parameters, means=means, scales=scales)
            trial = self.smoothed(trial.refined())
            # What explains one reading alone may as well be an outlier.
            luck = np.sum(estimate.residuals**2 - trial.residuals**2, axis=1).max()
            trials.append((before - self.priors(trial)[1].min() - luck, trial))
        return max(trials, key=lambda pair: pair[0])

    def noise(self, estimate: Estimate) -> tuple[float, float]:
        """The factor on the variances, and the degrees of freedom behind it."""
        values, predicted = estimate.values, estimate.predicted[0]
        variances = shot_variances(values, predicted, self.stated)
        rss = np.nansum((values - predicted) ** 2 / variances)
        return noise_level(rss, estimate.dof, is_stated=self.stated is not None)

    def reweighted(self, estimate: Estimate) -> Estimate:
        variances = shot_variances(estimate.values, estimate.predicted[0], self.stated)
        variances = variances * self.noise(estimate)[0] + _FINEST_NOISE**2
        weights = np.where(estimate.weights > 0, variances**-0.5, 0)
        return replace(estimate, weights=weights)

    def summed_up(self, estimates: list[Estimate], widening: float) -> Fit:
        """With errors that are averaged over all priors, by their evidence."""
        roots, best = [], []
        for estimate in estimates:
            priors, criteria = self.priors(estimate)
            roots.append(
                widening * estimate.root(priors, model_probabilities(criteria))
            )
            best.append(criteria.min())
        parameters = [estimate.parameters for estimate in estimates]
        return Fit(self.model, parameters, roots, model_probabilities(best))
