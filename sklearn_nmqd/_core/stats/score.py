"""The score of the estimators whose samples are experiments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import Array


def pooled_r2(results: Array, predictions: Sequence[Array], weights: Any) -> float:
    """R² of `predictions`, an item for each experiment, against `results` end to end.

    The variance is that about each entry's mean. Each experiment may have a weight.
    """
    weights = np.ones(len(predictions)) if weights is None else np.array(weights, float)
    if weights.shape != (len(predictions),) or not np.all(np.isfinite(weights)):
        raise ValueError("sample_weight must hold a finite number for each experiment.")
    measured = np.ma.masked_invalid(results.reshape(len(results), -1))
    shares = np.repeat(weights, list(map(len, predictions)))[:, None] * ~measured.mask
    if shares.min() < 0 or not shares.any():
        raise ValueError(
            "There is nothing to score: every value of y is NaN, or sample_weight is "
            "negative or zero throughout."
        )
    errors = measured - np.concatenate(predictions).reshape(measured.shape)
    spread = measured - np.ma.average(measured, axis=0, weights=shares)
    error, variance = ((shares * abs(a) ** 2).sum() for a in (errors, spread))
    return float(1 - error / (variance or shares.sum()))
