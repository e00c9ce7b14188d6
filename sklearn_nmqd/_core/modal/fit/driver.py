"""From runs to modes, in the steps of docs/embedding.rst."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...stats.noise import usable_variances
from ..forecast.unseen_modes import count_unseen
from ..model import Model
from ..modes import Modes
from ..observations import Observations, Run
from .even_grid import typical_length
from .first_guess import Windows, guess_fit, look_through_windows
from .linear_fit import Fit, fit_readout
from .mode_selection import is_better, select_modes, settle
from .noise_level import NoiseRule, leaves_only_noise, scatter
from .outliers import instant_modes, outliers_of
from .parameter_errors import estimate_uncertainty, pool_decay_rates
from .refinement import FULL_REFINEMENT, QUICK_REFINEMENT
from .weights import estimated_variances, stated_variances

_MAX_PASSES = 10
# The median of fewer singular values than this need not be noise.
_FEWEST_DIRECTIONS = 6


class Settings(NamedTuple):
    """The estimator's parameters; what is None is found from the data."""

    depth: int | None = None
    sigma: float | None = None
    rank: int | None = None


class Found(NamedTuple):
    """The best fit, with the windows and the rule for the noise that led to it.

    `least_noise` is the level that the data allow if the rank is left free.
    """

    fit: Fit
    windows: Windows
    rule: NoiseRule
    least_noise: float

    @property
    def sigma(self) -> float:
        """The root-mean-square noise in one real number."""
        data, rule = self.fit.data, self.rule
        noise = (
            rule.stated if rule.is_binding else scatter(self.fit) * data.varying.any()
        )
        return float(np.sqrt((noise or 0) / data.numbers_per_value))

    @property
    def chi_squared(self) -> float | None:
        """The reduced chi-squared against the errors that were stated, if any were."""
        fit, stated = self.fit, self.rule.stated
        return float(fit.rss / stated / max(fit.dof, 1)) if stated else None


def find_modes(
    runs: Sequence[Run], settings: Settings, announce: Callable[[str], None]
) -> Found:
    """Fit the modal model by maximum likelihood, with its weights and its rank.

    `announce` is told of each step as it starts.
    """
    fit, rule = _start(runs, settings.sigma)
    for _ in range(_MAX_PASSES):
        before = fit
        announce("windows")
        windows = look_through_windows(fit, settings.depth, rule.binding)
        if windows.grid.is_exact:
            rule = replace(rule, floor=windows.solver_noise)
        announce("first guess")
        guess, is_enough = first_guess(windows, rule, fit.noise)
        if is_enough:  # Else the signal that is left would pass for uneven noise.
            guess, rule = reweigh(guess, rule)
        announce("modes")
        fit = select_modes(guess, rule)
        if len(before.modes) > 1 or not windows.grid.is_exact:
            fit = _better_of(fit, before, rule)
        if min(windows.hankel.shape) < _FEWEST_DIRECTIONS:
            fit = _best_of_all_ranks(fit, rule, settings.depth)
        fit, rule = reweigh(fit, rule)
        has_converged = windows.grid.is_exact or fit.noise > 0.8 * before.noise
        if has_converged and fit.data.is_weighted_like(before.data):
            break
    if settings.rank not in (None, len(fit.modes)):
        return _at_rank(fit, rule, settings)
    return Found(fit, windows, rule, scatter(fit))


def first_guess(windows: Windows, rule: NoiseRule, noise: float) -> tuple[Fit, bool]:
    """The fewest modes of the windows that leave white noise, and whether any do."""
    for count in windows.likely_counts():
        guess = guess_fit(windows, count, min(windows.noise, noise))
        guess = settle(guess, rule, QUICK_REFINEMENT)
        if leaves_only_noise(guess):
            return guess, True
    return guess, False


def _better_of(guess: Fit, earlier: Fit, rule: NoiseRule) -> Fit:
    """The new guess, or what grows out of the earlier fit, mode by mode.

    Windows take badly filled gaps for signal, and a search of the residual does not.
    """
    modes = earlier.modes.rescaled(earlier.data.scales / guess.data.scales)
    earlier = select_modes(fit_readout(guess.data, modes, guess.noise), rule)
    return earlier if is_better(earlier, guess, rule) else guess


def _best_of_all_ranks(fit: Fit, rule: NoiseRule, depth: int | None) -> Fit:
    """`fit`, or a better one from windows that are cut at any other rank."""
    windows = look_through_windows(fit, depth, None, _FEWEST_DIRECTIONS)
    for count in range(1, len(windows.sizes) + 1):
        trial = settle(guess_fit(windows, count, fit.noise), rule, FULL_REFINEMENT)
        if trial.dof >= 1 and is_better(trial, fit, rule):
            fit = trial
    return fit


def to_model(found: Found) -> Model:
    """What forecasts need of a fit: its modes in order, and their errors."""
    fit, rule = found.fit, found.rule
    data, noise = fit.data, max(fit.noise, scatter(fit))
    modes = pool_decay_rates(fit).modes
    if data.is_on_grid:  # Frequencies that differ by a whole turn per step are one.
        turns = np.round(modes.exponents.imag / (2 * np.pi))
        modes = replace(modes, exponents=modes.exponents - 2j * np.pi * turns)
    modes = modes.by_lifetime()
    lengths = [times.max(initial=0) + 1 for times in data.measured_times]
    return Model(
        modes,
        estimate_uncertainty(fit_readout(data, modes, noise)),
        data.scales,
        noise,
        max(data.peak_power, noise),
        typical_length(lengths),
        rule.stated if rule.stated and not rule.is_binding else noise,
        *count_unseen(fit, rule),
    )


def stationary_fit(data: Observations) -> Fit:
    """The fit in which all is noise."""
    noise = max(data.peak_power, data.rounding_variance)
    return fit_readout(data, Modes.stationary(data.mean, data.n_runs), noise)


def _start(runs: Sequence[Run], sigma: float | None) -> tuple[Fit, NoiseRule]:
    data = Observations.of(runs)
    stated = usable_variances(data.stated)
    if np.isnan(stated).all():
        noise = None if sigma is None else sigma**2 * data.numbers_per_value
        return stationary_fit(data), NoiseRule(0, noise, is_binding=sigma is not None)
    variances = np.where(np.isnan(stated), np.nanmean(stated), stated)
    return stationary_fit(data.reweighted(variances, data.measured)), NoiseRule()


def reweigh(fit: Fit, rule: NoiseRule) -> tuple[Fit, NoiseRule]:
    """Set outliers aside, and give the other values the weights that they deserve."""
    data, modes = fit.data, fit.modes
    kept = data.measured if rule.binding == 0 else data.measured & ~outliers_of(fit)
    if (data.kept & ~kept).any():
        modes = modes.select(~instant_modes(fit))
    variances = np.ones(kept.shape) if rule.is_binding else stated_variances(fit)
    is_stated = ~np.isnan(variances)
    if (unknown := kept & ~is_stated).any():
        variances = np.where(is_stated, variances, estimated_variances(fit, unknown))
    variances = np.nan_to_num(variances, nan=1)
    new = data.reweighted(variances, kept)
    factors = data.scales / new.scales
    if is_stated.any() and not rule.is_binding:
        level = np.mean((variances * factors**2 * new.weights)[kept])
        rule = replace(rule, stated=float(level))
    if new.is_weighted_like(data, tolerance=1e-6):
        return fit, rule
    fit = fit_readout(new, modes.rescaled(factors), fit.noise)
    return settle(fit, rule, QUICK_REFINEMENT), rule


def _at_rank(fit: Fit, rule: NoiseRule, settings: Settings) -> Found:
    windows = look_through_windows(fit, settings.depth, None, settings.rank)
    count = min((settings.rank or 1) - 1, len(windows.sizes))
    guess = guess_fit(windows, count, fit.noise)
    return Found(settle(guess, rule, FULL_REFINEMENT), windows, rule, scatter(fit))
