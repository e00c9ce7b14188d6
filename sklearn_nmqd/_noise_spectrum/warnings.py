"""Warnings that the data cannot support a spectrum."""

from collections.abc import Iterator

import numpy as np

from .._core.filters.fit import Outcome
from .._core.filters.functions import Filters
from .._warnings import ReliabilityWarning, notice


def notices(outcome: Outcome, filters: Filters) -> Iterator[ReliabilityWarning]:
    fit, scatter = outcome.fit, float(outcome.excess) ** 0.5
    neighbour = (
        "A coherent neighbour, such as a defect, a spin or a strong fluctuator, does "
        "that: use LindbladRegressor for it."
    )
    if outcome.leaves_signal:
        yield notice(
            "not_gaussian",
            "The data are not those of Gaussian dephasing: the best spectrum leaves a "
            f"pattern in the residuals, so do not rely on it. {neighbour} Otherwise "
            "check the pulses and any relaxation time, and give error bars if the "
            "decays differ in noise.",
        )
    elif not 1 / 1.3 < scatter < 1.3:
        yield notice(
            "error_bars",
            f"The data scatter by {scatter:.2g} times their error bars, which were "
            "rescaled. Check that they are standard errors of the mean."
            + f" If so, the noise may not be Gaussian. {neighbour}"
            * (scatter > 1),
        )
    if len(rows := np.flatnonzero(outcome.outliers.any(axis=1))):
        places = (
            f"{filters.durations[k]:.4g} ({filters.n_pulses[k]} pulses)"
            for k in rows[:8]
        )
        yield notice(
            "outliers",
            f"{len(rows)} result(s) were left out as outliers, at the times "
            f"{', '.join(places)}{', ...' * (len(rows) > 8)}. A line too narrow for "
            "the steps in time looks the same, so measure more finely there.",
        )
    if fit.log_spectrum(np.geomspace(*fit.frequency_range(), 9))[1].min() > 0.35:
        yield notice(
            "undetermined",
            "The data fix the spectrum nowhere to a factor of 2. Measure from before "
            "the coherence decays until after, with several numbers of pulses, and "
            "check any relaxation time.",
        )
