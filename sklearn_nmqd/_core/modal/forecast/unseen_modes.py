"""The error that is due to modes too weak to find.

The constants were calibrated on tuning seeds of the paper's grid and of slow signals.
"""

import numpy as np

from ... import Array
from ..fit.linear_fit import Fit
from ..fit.mode_selection import critical_value, strengths
from ..fit.noise_level import NoiseRule
from ..model import Model


def count_unseen(fit: Fit, rule: NoiseRule) -> tuple[float, float]:
    """The variance of a mode that could just be found, and how many such are missing.

    The more modes lie close above the critical value, the more lie below it.
    """
    data, count = fit.data, 1 + np.sum(strengths(fit, rule) < 4)
    return fit.noise * critical_value(data) / data.kept.sum(), float(count)


def unseen_variance(model: Model, times: Array) -> Array:
    """In one channel, at each of `times`."""
    exponents, duration = model.modes.exponents[1:], model.duration
    # They decay as the others do, but those that last count for more.
    rate = 1e-9 - (np.median(exponents.real) / 2 if exponents.size else 0)
    fading = (
        np.exp(-(rate * times).clip(max=90))
        * rate
        * duration
        / -np.expm1(-rate * duration)
    )

    # A mode that has barely moved may be any smooth curve. The first term of that
    # curve that the runs could not show grows as a power of the time. Several
    # channels show less of it than one, since it need not be in all of them.
    turns = abs(exponents) * duration
    energies = (
        np.sum(abs(model.modes.readout[:, 1:]) ** 2, axis=0) * turns.clip(max=1) ** 2
    )
    slow = energies / (1 + (turns / 2) ** 4)
    share = slow.sum() / (energies.sum() or 1)
    # Once the slow modes have decayed, it fades into the error of the limit: the same
    # term one lifetime on, as far as the runs did not see that decay.
    lifetime = 1 / (slow @ -exponents.real / (slow.sum() or 1) + 1e-12)
    ahead = np.minimum(times, duration + 3 * lifetime)
    growth = (2 * ahead / duration - 1) ** 4 * min(len(model.scales), 2)
    left = np.exp(-2 * duration / lifetime) * (1 + 2 * lifetime / duration) ** 4
    faded = -np.expm1((ahead - times) / (10 * lifetime))
    growth += faded * (left * model.has_intercept - growth)
    variance = model.faintest * (model.n_unseen * fading + 4 * share * growth)
    return variance.clip(max=model.power)
