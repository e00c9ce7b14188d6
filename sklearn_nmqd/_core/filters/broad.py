"""Whether decays come from broad noise, which no few levels imitate."""

from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from .. import Array
from ..lindblad.schedule import Controls
from ..stats.selection import critical_gain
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

    `values` (n, c) are those of all `experiments`, with NaN where missing. `neighbours`
    yields each simple equation's fit to the rows that hold a value, and is read no
    further than needed. A free fit cannot serve: it mimics 1/f noise to the last shot.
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
    if outcome.leaves_signal or outcome.excess > 2:
        return False
    estimate, fitted = outcome.estimate, values.copy()
    limit = estimate.rss + critical_gain(len(estimate.jacobian) - estimate.dof, 1e-3)
    for predicted in neighbours:
        fitted[~np.isnan(values).all(axis=1)] = predicted
        if np.nansum(((values - fitted)[rows] * estimate.weights) ** 2) < limit:
            return False
    return True
