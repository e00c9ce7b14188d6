"""Which modes the data support: dropping some, and adding others."""

import numpy as np

from ... import Array
from ...hankel.threshold import SOLVER_ERROR
from ..modes import Modes
from ..observations import Observations
from .linear_fit import Fit, fit_readout
from .mode_search import Wave, strongest_wave, with_wave, without_wave
from .noise_level import NoiseRule
from .refinement import FULL_REFINEMENT, QUICK_REFINEMENT, refine

_MAX_ROUNDS = 8
_ADDITIONS_PER_ROUND = 3
_MAX_NOISE_UPDATES = 6


def critical_value(data: Observations, n_weak: int = 0) -> float:
    """The gain in chi-squared that the best mode of pure noise rarely reaches.

    At one exponent the gain is the largest squared singular value of a random matrix
    of runs by channels; trying all exponents adds a logarithm. Where many weak modes
    were found, one more is less of a surprise.
    """
    typical = np.sqrt(data.n_runs) + np.sqrt(data.n_channels) - 1.5
    n_trials = max(len(data.values) / (1 + 8 * max(n_weak - 2, 0)), 0.2)
    return float((typical + np.sqrt(np.log(n_trials) + 3)) ** 2)


def settle(fit: Fit, rule: NoiseRule, n_steps: int) -> Fit:
    """Refine `fit`, and its noise level with it, for as long as that level falls."""
    for _ in range(_MAX_NOISE_UPDATES):
        fit = refine(fit, n_steps)
        noise = rule.level(fit)
        has_settled = noise > 0.5 * fit.noise
        if not 0.9 < noise / fit.noise < 1.1:
            fit = fit_readout(fit.data, fit.modes, noise)
        if has_settled:
            break
    return fit


def select_modes(fit: Fit, rule: NoiseRule) -> Fit:
    """Drop the modes that are within the noise, and add those that were left out."""

    def settled(modes: Modes, n_steps: int) -> Fit:
        return settle(fit_readout(fit.data, modes, fit.noise), rule, n_steps)

    keep, critical = _significant(fit, rule)
    for _ in range(_MAX_ROUNDS):
        modes = _with_missed_modes(fit, rule, fit.modes.select(keep), critical)
        if keep.all() and len(modes) == len(keep):
            break
        trial = settled(modes, QUICK_REFINEMENT)
        if keep.all() and not is_better(trial, fit, rule, critical):
            break
        fit = trial
        keep, critical = _significant(fit, rule)
    fit = settle(fit, rule, FULL_REFINEMENT)
    for _ in range(_MAX_ROUNDS):
        if (keep := _significant(fit, rule)[0]).all():
            break
        fit = settled(fit.modes.select(keep), QUICK_REFINEMENT)
    for simplify in _with_one_slow_mode, _with_close_poles_merged:
        while simpler := simplify(fit):
            if is_better(fit, trial := settled(simpler, QUICK_REFINEMENT), rule):
                break
            fit = trial
    return fit


def is_better(
    fit: Fit, other: Fit, rule: NoiseRule, critical: float | None = None
) -> bool:
    """Whether `fit` gains more over `other` than its number of modes would explain."""
    extra = len(fit.modes) - len(other.modes)
    larger = fit if extra > 0 else other
    noise = min(rule.level(fit), rule.level(other))
    critical = rule.widened(critical or critical_value(fit.data), larger)
    return other.rss - fit.rss > extra * critical * noise


def strengths(fit: Fit, rule: NoiseRule) -> Array:
    """What each moving mode gains in chi-squared, over the critical value."""
    losses = _losses(fit, fit.modes.readout, fit.covariances)[1:]
    return losses / rule.level(fit) / critical_value(fit.data)


def _losses(fit: Fit, readout: Array, covariances: Array) -> Array:
    """By how much the rss would rise without each mode."""
    variances = np.empty(readout.shape)
    for (channels, _), own in zip(fit.data.patterns, covariances, strict=True):
        variances[channels] = abs(own.diagonal()).clip(min=1e-300)
    return (abs(readout) ** 2 / variances).sum(axis=0)


def _significant(fit: Fit, rule: NoiseRule) -> tuple[Array, float]:
    """Which modes remain when the least needed go in turn, and the gain required."""
    modes, data, noise = fit.modes, fit.data, rule.level(fit)
    covariances = fit.covariances.copy()
    readout, keep = modes.readout.copy(), np.ones(len(modes), dtype=bool)
    own = strengths(fit, rule)
    n_weak = int(np.count_nonzero((own > 0.7) & (own < 3)))
    critical = critical_value(data, n_weak)
    while (candidates := np.flatnonzero(keep)[1:]).size:
        n_freed = (len(modes) - keep.sum()) * (data.n_runs + data.n_channels)
        losses = _losses(fit, readout * keep, covariances)[candidates] / noise
        # Occam's factor: a mode far larger than the signal needs another to cancel it.
        sizes = (abs(readout[:, candidates]) ** 2).mean(axis=0)
        losses -= np.log(np.maximum(sizes / (10 * max(data.peak_power, noise)), 1))
        if losses.min() > rule.widened(critical, fit, n_freed):
            break
        weakest = candidates[losses.argmin()]
        for mode in {weakest, modes.partner[weakest]}:
            shifts = covariances[:, :, mode] / covariances[:, mode, mode, None]
            for (channels, _), shift in zip(data.patterns, shifts, strict=True):
                readout[channels] -= readout[channels, mode, None] * shift
            covariances -= shifts[:, :, None] * covariances[:, None, mode]
            keep[mode] = False
    return keep, critical


def _with_missed_modes(
    fit: Fit, rule: NoiseRule, modes: Modes, critical: float
) -> Modes:
    """Add the waves that stand out in the residual.

    Windows miss what decays fast, and anything in a run of a few points.
    """
    data, residual, noise = fit.data, fit.residual, rule.level(fit)
    # What a solver leaves over is smooth too, and modes that chase it do harm.
    least = (SOLVER_ERROR / 3) ** 2 * data.peak_power * data.weights.sum()
    per_mode, dof = data.n_runs + data.n_channels, fit.dof
    for _ in range(_ADDITIONS_PER_ROUND if fit.rss > least else 0):
        # Among few values, a wave and its like are much of what seems to be noise.
        hoped = max(noise / (1 + 4 * critical / max(dof, 1)), rule.least)
        if not (wave := strongest_wave(data, residual, max(critical * hoped, least))):
            break
        grown = with_wave(modes, wave)
        dof -= per_mode * (len(grown) - len(modes))
        if dof < 1:
            break
        residual = without_wave(data, residual, grown.exponents[len(modes) :])
        modes = grown
        if dof < 10 * per_mode:
            break
    return modes


def _with_one_slow_mode(fit: Fit) -> Modes | None:
    """With one slow decay in place of a few modes that make well under a turn.

    Half a turn of a sine draws a ramp as well as a decay does, but then turns back.
    """
    modes, duration = fit.modes, fit.data.duration
    is_slow = abs(modes.exponents) * duration < 4
    is_slow[0] = False
    if not 1 < is_slow.sum() <= 3:
        return None
    slow = modes.select(is_slow)
    changes = slow.amplitudes * np.expm1(slow.exponents * duration) @ slow.readout.T
    left = np.linalg.svd(modes.as_data(changes), full_matrices=False)[0]
    wave = Wave(0, complex(-0.3 / duration), left[:, 0])
    return with_wave(modes.select(~is_slow), wave)


def _with_close_poles_merged(fit: Fit) -> Modes | None:
    """With one mode in place of the closest two, if they lie within a line width.

    Each of them seems needed while the other stays put, so no test of one mode parts
    them. An oscillation that barely turns is that close to its conjugate.
    """
    modes, exponents = fit.modes, fit.modes.exponents
    widths = abs(exponents.real) + 2 / fit.data.duration
    distances = abs(exponents[:, None] - exponents) / (widths[:, None] + widths)
    distances[0] = distances[np.tri(len(modes), dtype=bool)] = np.inf
    if distances.min() > 0.5:
        return None
    closest = np.array(np.unravel_index(distances.argmin(), distances.shape))
    pair, gone = modes.select(closest), np.append(closest, modes.partner[closest])
    left = np.linalg.svd(pair.amplitudes @ pair.readout.T, full_matrices=False)[0]
    centre = pair.exponents.mean()
    if modes.is_real and (pair.mirror.sum() == 0 or not pair.mirror.all()):
        centre = -abs(centre.real) + 0j
    others = modes.select(~np.isin(np.arange(len(modes)), gone))
    return with_wave(others, Wave(0, centre, left[:, 0]))
