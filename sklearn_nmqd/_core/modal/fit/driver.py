"""From runs to a model, in the steps of docs/embedding.rst.

Fitting a sum of damped exponentials is known as Prony's problem, or harmonic inversion.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import Array
from ...stats.noise import usable_variances
from ...stats.outliers import abrupt_bursts, gross_outliers
from ..forecast.backtest import Backtest, fit_early_part
from ..forecast.ensemble import Ensemble
from ..forecast.training import train_ensemble
from ..forecast.unseen_modes import count_unseen
from ..model import Model, fingerprint
from ..modes import Modes
from ..observations import Observations, Run
from .even_grid import typical_length
from .first_guess import Windows, first_guess, guess_fit, look_through_windows
from .linear_fit import Fit, fit_readout
from .mode_selection import is_better, select_modes, settle
from .noise_level import NoiseRule
from .parameter_errors import estimate_uncertainty
from .pooling import pool_decay_rates
from .refinement import FULL_REFINEMENT, refine
from .side_lobes import on_best_lobes
from .weights import reweigh

_MAX_PASSES, _MOST_STEPS = 10, 50
# The median of fewer singular values than this need not be noise.
_FEWEST_DIRECTIONS = 6


class Settings(NamedTuple):
    """The estimator's parameters; what is None is found from the data.

    `rank` counts mode 0, the stationary one, even where that is held at zero.
    """

    depth: int | None = None
    sigma: float | None = None
    rank: int | None = None
    has_intercept: bool = True

    @property
    def n_modes(self) -> int | None:
        """The rank as the user gave it."""
        return self.rank and self.rank - (not self.has_intercept)


class Found(NamedTuple):
    """The best fit, with the windows and the rule for the noise that led to it.

    `least_noise` is the level that the data allow if the rank is left free.
    `lobe_variances` are those of the modes' angular frequencies over their side lobes.
    """

    fit: Fit
    windows: Windows
    rule: NoiseRule
    least_noise: float
    lobe_variances: Array | float = 0.0

    @property
    def sigma(self) -> float:
        """The root-mean-square noise in one real number."""
        data, rule = self.fit.data, self.rule
        noise = (
            rule.stated if rule.is_binding else self.fit.scatter * data.varying.any()
        )
        return float(np.sqrt((noise or 0) / data.numbers_per_value))

    @property
    def chi_squared(self) -> float | None:
        """The reduced chi-squared against the errors that were stated, if any were."""
        fit, stated = self.fit, self.rule.stated
        return float(fit.rss / stated / max(fit.dof, 1)) if stated else None


def fit_runs(
    runs: Sequence[Run], settings: Settings, announce: Callable[[str], None]
) -> tuple[Found, Model, Ensemble | None, Backtest | None]:
    """The whole fit. `announce` is told of each step as it starts."""
    found = find_modes(runs, settings, announce)  # Steps 1 to 5.
    announce("errors")  # Step 6.
    model = _with_errors(found, runs)
    announce("back-test")  # Steps 7 and 8.
    is_large = found.windows.is_too_large_to_refine
    if not (early := fit_early_part(found.fit, found.rule, is_large)):
        return found, model, None, None
    return found, model, *train_ensemble(found.fit, model, early, is_large)


def find_modes(
    runs: Sequence[Run],
    settings: Settings,
    announce: Callable[[str], None] = lambda _: None,
) -> Found:
    """Fit the modal model by maximum likelihood, with its weights and its rank."""
    fit, rule = _start(runs, settings)
    for _ in range(_MAX_PASSES):
        before = fit
        announce("windows")  # Step 1.
        windows = look_through_windows(
            fit.data, fit.modes, settings.depth, rule.binding
        )
        if windows.grid.is_exact:
            rule = replace(rule, floor=windows.solver_noise)

        announce("first guess")  # Steps 2 and 3.
        is_final = windows.is_too_large_to_refine
        fit, is_enough = first_guess(windows, rule, fit.noise, is_final=is_final)
        if is_final:
            break
        if is_enough:  # Else the signal that is left would pass for uneven noise.
            fit, rule = reweigh(fit, rule)

        announce("modes")  # Step 4.
        guess, fit = fit, select_modes(fit, rule)
        if len(before.modes) > 1 or not windows.grid.is_exact:
            fit = _better_of(fit, before, rule)
        if min(windows.hankel.shape) < _FEWEST_DIRECTIONS:
            fit = _best_of_all_ranks(fit, rule, settings.depth)
        if not windows.grid.is_exact:
            fit = on_best_lobes(fit, rule)[0]

        # Step 5, unless the guess was weighed already and is as it was.
        is_same = fit.data is before.data and len(fit.modes) == len(guess.modes)
        if not (is_enough and is_same):
            fit, rule = reweigh(fit, rule)
        has_converged = windows.grid.is_exact or fit.noise > 0.8 * before.noise
        if has_converged and fit.data.is_weighted_like(before.data):
            break

    least_noise = fit.scatter
    if settings.rank not in (None, len(fit.modes)):
        fit, windows = _at_rank(fit, rule, settings)
    if windows.grid.is_exact:
        return Found(fit, windows, rule, least_noise)
    fit, lobe_variances = on_best_lobes(fit, rule)
    return Found(fit, windows, rule, least_noise, lobe_variances)


def _start(runs: Sequence[Run], settings: Settings) -> tuple[Fit, NoiseRule]:
    """The fit in which all is noise, with the weights of any error bars."""
    data, sigma = Observations.of(runs, settings.has_intercept), settings.sigma
    kept = data.measured
    if sigma != 0:
        kept = kept & ~gross_outliers(np.where(kept, data.values, np.nan))
        values, times = np.where(kept, data.values, np.nan), data.times[..., None]
        kept = kept & ~abrupt_bursts(values, times)
    if np.isnan(data.stated).all():
        data = replace(data, weights=kept * 1.0)
        stated = None if sigma is None else sigma**2 * data.numbers_per_value
        rule = NoiseRule(0, stated, is_binding=sigma is not None)
    else:
        variances = usable_variances(data.stated)
        variances = np.where(np.isnan(variances), np.nanmean(variances), variances)
        data, rule = data.reweighted(variances, kept), NoiseRule()
    noise = max(data.peak_power, data.rounding_variance)
    return fit_readout(data, Modes.stationary(data.mean, data.n_runs), noise), rule


def _better_of(guess: Fit, earlier: Fit, rule: NoiseRule) -> Fit:
    """The new guess, or what grows out of the earlier fit, mode by mode.

    Windows take badly filled gaps for signal, and a search of the residual does not.
    """
    modes = earlier.modes.rescaled(earlier.data.scales / guess.data.scales)
    earlier = select_modes(fit_readout(guess.data, modes, guess.noise), rule)
    return earlier if is_better(earlier, guess, rule) else guess


def _best_of_all_ranks(fit: Fit, rule: NoiseRule, depth: int | None) -> Fit:
    """`fit`, or a better one from windows that are cut at any other rank."""
    windows = look_through_windows(fit.data, fit.modes, depth, None, _FEWEST_DIRECTIONS)
    for count in range(1, len(windows.sizes) + 1):
        trial = settle(guess_fit(windows, count, fit.noise), rule, FULL_REFINEMENT)
        if trial.dof >= 1 and is_better(trial, fit, rule):
            fit = trial
    return fit


def _at_rank(fit: Fit, rule: NoiseRule, settings: Settings) -> tuple[Fit, Windows]:
    """The least-squares fit of so many modes, refined until it stops improving."""
    rank = settings.rank or 1
    if rank < len(fit.modes) and rule.stated is None:
        # The residual will be signal, of which weights for the noise know nothing.
        data = replace(fit.data, weights=fit.data.kept * 1.0)
        fit = fit_readout(data, fit.modes, fit.noise)
    windows = look_through_windows(fit.data, fit.modes, settings.depth, None, rank)
    guess = guess_fit(windows, min(rank - 1, len(windows.sizes)), fit.noise)
    fit = settle(guess, rule, FULL_REFINEMENT)
    return refine(fit, _MOST_STEPS, tolerance=1e-3), windows


def _with_errors(found: Found, runs: Sequence[Run]) -> Model:
    """What forecasts need of a fit: its modes in order, and their errors."""
    fit, rule = found.fit, found.rule
    data, noise = fit.data, max(fit.noise, fit.scatter)
    modes = pool_decay_rates(fit).modes
    if data.is_on_grid:  # Frequencies that differ by a whole turn per step are one.
        turns = np.round(modes.exponents.imag / (2 * np.pi))
        modes = replace(modes, exponents=modes.exponents - 2j * np.pi * turns)
    lobe_variances = (found.lobe_variances + np.zeros(len(modes)))[modes.order]
    modes = modes.by_lifetime()
    lengths = [times.max(initial=0) + 1 for times in data.measured_times]
    # The amplitudes of a short run are better inferred anew, from what the others show.
    is_known = np.array(lengths) > max(lengths) / 2
    return Model(
        modes,
        estimate_uncertainty(fit_readout(data, modes, noise), rule, lobe_variances),
        data.scales,
        noise,
        max(data.peak_power, noise),
        typical_length(lengths),
        rule.stated if rule.stated and not rule.is_binding else noise,
        *count_unseen(fit, rule),
        np.array([fingerprint(run) for run in runs]) * is_known[:, None],
        np.argwhere((data.measured & ~data.kept).swapaxes(0, 1)),
        data.has_intercept,
    )
