"""Where all runs end."""

import numpy as np

from ... import Array
from ..model import Model
from .band import few_of
from .driver import training_runs
from .ensemble import Ensemble
from .unseen_modes import unseen_variance

# In lengths of the training runs: the leads that show where a forecast is heading.
_FAR = np.array([20, 30, 50, 100, 300, 1e3, 1e4])
# A mode that loses less than this share of itself in a run has not decayed.
_LEAST_DECAY = 1e-3


def with_limit(ensemble: Ensemble, model: Model) -> Ensemble:
    """Let the forecasts fade into one limit, once they lie within their band of it.

    The continuations each start from a run's last value, and so end a little apart.
    """
    if not ensemble.continuations:
        return ensemble
    leads, runs = model.duration * _FAR, few_of(np.arange(len(ensemble.pasts)))
    means, variances = training_runs(model, ensemble, ensemble.end + leads, runs, False)
    for first, lead in enumerate(leads[:-2]):
        limit = means[:, first].mean(axis=0) * model.has_intercept
        gaps = np.mean(abs(means[:, first : first + 3] - limit) ** 2, axis=(0, 2))
        if (gaps <= 9 * variances[:, first : first + 3].mean(axis=(0, 2))).all():
            variance = variances[:, first].mean(axis=0)
            variance += np.mean(abs(means[:, first] - limit) ** 2, axis=0)
            return ensemble._replace(
                limit=limit, limit_variance=variance, settling=lead
            )
    return ensemble


def limit_of(model: Model, ensemble: Ensemble | None) -> tuple[Array, Array, int]:
    """The limit, its variance, and how many modes keep the runs from having one."""
    if ensemble and np.isfinite(ensemble.settling):
        return ensemble.limit, ensemble.limit_variance, 0
    modes, errors = model.modes.rescaled(model.scales), model.uncertainty
    limit = modes.as_data(modes.readout[:, 0])
    variance = np.mean(abs(errors.readout[..., 0] * model.scales) ** 2, axis=0)
    least = 2 * errors.exponents.real.std(axis=0) + _LEAST_DECAY / model.duration
    lasting = 1 + np.flatnonzero((-modes.exponents.real < least)[1:])
    left = np.sum(abs(modes.readout[:, lasting]) ** 2, axis=1)
    if ensemble:
        runs = few_of(np.arange(len(ensemble.pasts)))
        far = np.array([model.duration * 1e6])
        means, variances = training_runs(model, ensemble, far, runs, False)
        if ensemble.continuations:
            limit = limit if len(lasting) else means.mean(axis=(0, 1))
        variance = variance + variances.mean(axis=(0, 1))
        variance += unseen_variance(model, far) * model.scales**2 * (not len(lasting))
    return limit, variance + left, len(lasting) * (left.sum() > 1e-12 * model.power)
