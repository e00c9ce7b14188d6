"""Whether decays come from broad noise, which no few levels imitate."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from .. import Array
from ..lindblad.schedule import Controls
from ..stats.selection import critical_gain
from ..stats.shots import shot_variances
from .fit import fit_spectrum
from .functions import Filters, obstacle


def looks_broad(
    experiments: Sequence[Controls],
    channels: Array,
    values: Array,
    stated: Array | None,
    neighbours: Iterable[Array],
) -> bool:
    """Whether a smooth spectrum explains the decays, and no neighbour does.

    `neighbours` yields each simple equation's fit to the `values` (n, c), and is read
    no further than needed. A free fit cannot serve: it mimics 1/f noise too well.
    """
    is_usable = [len(each.state) == 2 and not obstacle(each) for each in experiments]
    if not any(is_usable):
        return False
    filters = Filters(list(compress(experiments, is_usable)), channels)
    rows = np.repeat(is_usable, [len(each.times) for each in experiments])
    if np.count_nonzero(filters.n_pulses[filters.shows_coherence(values[rows])]) < 10:
        return False
    errors = None if stated is None else stated[rows]
    outcome = fit_spectrum(filters, values[rows], errors, most_lines=0)
    # Where S is nearly flat pulses change little, and any model predicts that.
    exponent = outcome.fit.power_law(1)[0][1]
    if outcome.leaves_signal or outcome.excess > 2 or exponent < 0.3:
        return False
    kept = outcome.estimate.values

    def deviance(predicted: Array) -> float:
        is_kept = ~np.isnan(kept)
        variances = shot_variances(kept, predicted, errors)[is_kept]
        level = np.mean((kept - predicted)[is_kept] ** 2 / variances) + 1e-30
        return float(np.log(level * variances).sum())

    # The spectrum's slope and bends are worth some three parameters.
    limit = deviance(outcome.estimate.predicted[0]) + critical_gain(3, 1e-3)
    return all(deviance(predicted[rows]) > limit for predicted in neighbours)
