"""The noise of counted shots, whose mean m has a variance in proportion to 1 - m**2."""

import numpy as np

from .. import Array

_SHOT_SHARES = np.array([0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98])


def shot_variances(values: Array, predicted: Array, stated: Array | None) -> Array:
    """The variances of `values` (n, c) in [-1, 1] that the `predicted` ones imply.

    `stated` variances that follow the law of shots are moved from the measured m to the
    predicted one, since weighting by the measured value would bias the fit. Without
    them the residuals show the law, up to a common factor. NaN is a missing value.
    """
    measured = ~np.isnan(values)
    if stated is not None:
        share = _shot_share(values[measured], stated[measured])
        levels = stated / _shot_law(np.nan_to_num(values), share)
    else:
        squares = np.where(measured, values - predicted, 0) ** 2 + 1e-30
        share = _shot_share(predicted[measured], squares[measured])
        totals = (squares / _shot_law(predicted, share)).sum(axis=0)
        # Each channel has a level of its own, once it has dozens of values.
        counts = measured.sum(axis=0)
        levels = (totals * counts.sum() / totals.sum() + 30) / (counts + 30)
    return levels * _shot_law(predicted, share)


def _shot_law(means: Array, share: Array | float) -> Array:
    return 1 - share * np.minimum(means**2, 1)


def _shot_share(means: Array, squares: Array) -> float:
    """The share of shot noise that best explains the `squares` of errors."""
    laws = _shot_law(means, _SHOT_SHARES[:, None])
    deviance = len(means) * np.log((squares / laws).mean(axis=1))
    deviance += np.log(laws).sum(axis=1)
    return float(_SHOT_SHARES[np.argmin(deviance + 4 * (_SHOT_SHARES > 0))])
