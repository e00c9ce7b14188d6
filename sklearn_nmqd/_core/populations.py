"""Observables that are plainly populations, and the bounds that those obey."""

from collections.abc import Sequence

import numpy as np

from . import Array

# Solvers and rounding in print keep the sum to about this.
_TOLERANCE = 2e-3


def kind_of_populations(
    series: Sequence[Array], sigma: float, *, as_prepared: bool = False
) -> str:
    """Whether channels are populations: "closed", "leaky" if some escapes, or "".

    Within the noise `sigma`, none is negative and their sum is at most 1. If they are
    `as_prepared`, a sum that is not always 1 must fall steadily from 1.
    """
    values = np.concatenate(series)
    if values.shape[1] < 2 or np.iscomplexobj(values):
        return ""
    sums = [run.sum(axis=1) for run in series]
    sums = [own[~np.isnan(own)] for own in sums]
    totals = np.concatenate(sums)
    margin = _TOLERANCE + 5 * sigma * np.sqrt(values.shape[1])
    if not totals.size or np.nanmin(values) < -margin or totals.max() > 1 + margin:
        return ""
    bias = _TOLERANCE + margin / np.sqrt(len(totals))
    if totals.min() > 1 - margin and abs(totals.mean() - 1) < bias:
        return "closed"
    falls = all(
        own[0] > 1 - margin and np.all(own < np.minimum.accumulate(own) + 2 * margin)
        for own in sums
        if own.size
    )
    return "leaky" if (falls and margin < 0.1) or not as_prepared else ""


def nearest_populations(values: Array, kind: str) -> Array:
    """The closest non-negative rows with a sum of 1, or at most 1 if "leaky"."""
    excess = np.cumsum(-np.sort(-values, axis=-1), axis=-1) - 1
    shift = (excess / np.arange(1, values.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.maximum(values - (shift if kind == "closed" else shift.clip(min=0)), 0)
