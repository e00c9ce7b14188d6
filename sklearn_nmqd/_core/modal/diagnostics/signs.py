"""Signs that the training data cannot support the model that was fitted to them."""

from math import isqrt

import numpy as np

from ... import Array
from ...coordinates import to_matrices
from ...hankel.threshold import SOLVER_ERROR
from ...stats.whiteness import innovations, is_correlated_in_time, is_white
from ..fit.driver import Found
from ..fit.first_guess import guess_fit
from ..fit.linear_fit import Fit
from ..fit.mode_selection import critical_value, strengths
from ..fit.refinement import FULL_REFINEMENT, QUICK_REFINEMENT, refine
from ..forecast.backtest import Backtest
from ..modes import waves_at

# Below this share of the signal's power, nothing is worth a warning.
_NEGLIGIBLE = 1e-4
# So many modes suggest a spectrum that goes on below the noise.
_CROWDED = 8


def n_weak_modes(found: Found) -> int:
    """How many of the modes barely stand above the noise."""
    return int(np.sum(strengths(found.fit, found.rule) < 3))


def is_unsaturated(
    found: Found, backtest: Backtest | None, capacity: int | None
) -> bool:
    """Whether more modes are likely to hide in the noise, or beyond the runs' end.

    `capacity` is the highest rank that would leave the conclusion as it is.
    """
    fit, rank = found.fit, len(found.fit.modes)
    if fit.data.kept.sum() < 2 * rank + 3:  # Too few values to tell noise from modes.
        return True
    # Among a few lines, a weak one says nothing of others.
    if capacity is None and rank < _CROWDED and fit.leaves_only_noise:
        return False
    # As many modes as barely stand out are taken to have barely failed to. And as in
    # the paper, a rank that grew with the length of the runs may grow further.
    n_more = n_weak_modes(found)
    if backtest and backtest.early.is_refuted:
        if capacity is None:
            return backtest.error > 0.1 * backtest.error_of_holding
        n_more += max(rank - len(backtest.early.modes), 0)
    matters = capacity is None or rank + n_more > capacity
    return n_more > max((0.1 if matters else 0.4) * rank, 2)


def leaves_signal(fit: Fit) -> bool:
    """Whether the residual is neither white nor negligible."""
    data = fit.data
    if fit.rss <= _NEGLIGIBLE * data.peak_power * data.weights.sum():
        return False
    # The modes have taken the noise at their own frequencies, so the rest is not white.
    taken = (data.kept & data.varying).sum() / max(fit.dof, 1) - 1
    waves = waves_at(fit.modes.exponents, data.spacing * np.array([1, 2]))
    return is_correlated_in_time(
        list(fit.weighted_residual.swapaxes(0, 1)), -taken * waves.real.mean(axis=1)
    )


def n_lasting_modes(found: Found) -> int | None:
    """The rank without the modes that follow correlated noise; None if none do.

    The fit takes the noise for white. An alternative fit has under a third of the
    modes, and noise that remembers its last steps, as the error of an average over
    random trajectories does. It stands if its residual is mostly such memory, and the
    rest is white, and not far above the fit's own noise.
    """
    fit = found.fit
    sizes = found.windows.sizes[: len(fit.modes) // 3]
    drops = sizes[:-1] / sizes[1:]
    for count in [int(k) + 1 for k in np.argsort(-drops)[:2] if drops[k] > 1.5]:
        other = refine(guess_fit(found.windows, count, fit.noise), QUICK_REFINEMENT)
        residual = (other.residual * fit.data.kept)[..., fit.data.varying]
        news = innovations(residual)
        power, fresh = (np.mean(abs(part) ** 2) for part in (residual, news))
        if fresh < min(power / 2.5, 10 * fit.noise) and is_white(
            news, false_alarm=1e-8
        ):
            return len(other.modes)
    return None


def growth_rate(found: Found) -> float | None:
    """Per step, if a few modes that grow explain the data as well as the fit does."""
    fit, windows = found.fit, found.windows
    data, critical = fit.data, critical_value(fit.data)
    count = windows.likely_counts()[0]
    # No mode may grow, so the fit stops at the limit, or mimics growth with pairs.
    if not count or fit.modes.exponents[1:].real.max(initial=-1) * data.duration < -0.3:
        return None
    free = guess_fit(windows, count, fit.noise, may_grow=True)
    if free.modes.exponents.real.max() * data.duration < 0.1:
        return None
    free = refine(free, FULL_REFINEMENT, may_grow=True)
    rates, spared = free.modes.exponents.real, len(fit.modes) - len(free.modes)
    sizes = np.mean(abs(free.modes.readout) ** 2, axis=0) * np.exp(
        2 * rates * data.duration
    )
    grows = (rates * data.duration > 0.1) & (sizes > 0.1 * data.peak_power)
    gain = (fit.rss - free.rss) / fit.noise + spared * critical
    return float(rates[grows].max()) if grows.any() and gain > 0.9 * critical else None


def is_unitary(fit: Fit, dim: int) -> bool:
    """Whether states keep their purity, with more modes than a closed system has.

    An environment would take some of the purity away.
    """
    if len(fit.modes) <= dim**2:
        return False
    data = fit.data
    is_whole = data.kept.all(axis=2)
    lengths = np.sum(((data.values - fit.residual) * data.scales) ** 2, axis=2)
    lengths = np.ma.masked_array(lengths, ~is_whole) / (1 - 1 / dim)
    motion = np.sum(data.powers * data.scales**2) / (1 - 1 / dim)
    allowed = 0.005 + 2 * np.sqrt(fit.noise * len(fit.modes) / len(lengths))
    spread = lengths.std(axis=0).max()
    return bool(lengths.mean() > 0.8 and spread < min(allowed, 0.1 * motion))


def least_eigenvalue(fit: Fit) -> tuple[float, int, Array]:
    """Of both fitted and given states, with run and time; 0 if noise explains it."""
    data = fit.data
    both = np.array([data.values - fit.residual, data.values]) * data.scales
    dim = isqrt(data.n_channels + 1)
    states = to_matrices(np.insert(both, 0, dim**-0.5, axis=3))
    least = np.linalg.eigvalsh(states)[..., 0].max(axis=0) * data.kept.all(axis=2)
    # Noise in all entries spreads the eigenvalues of a pure state by 2 sigma sqrt(d).
    noises = np.sqrt(fit.noise / data.weights.mean(axis=2).clip(min=1e-300))
    least *= least < -(10 * SOLVER_ERROR + (2 * np.sqrt(dim) + 1) * noises / np.sqrt(2))
    row, run = np.unravel_index(least.argmin(), least.shape)
    return float(least[row, run]), int(run), data.times[row, run]
