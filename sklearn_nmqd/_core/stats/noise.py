"""Error bars, the noise level, and noise that channels share."""

import numpy as np
from scipy import special

from .. import Array
from .outliers import beyond_gap
from .whiteness import is_white

# The chance that right error bars are taken for too small, or for too large.
_FALSE_ALARM = 5e-4


def usable_variances(stated: Array) -> Array:
    """`stated` (n_times, ..., n_channels), with 0 raised to the least other variance.

    An error of 0 comes from shots that all fell alike, not from a perfect measurement.
    So does one that is 0 but for rounding, far below the rest of its series.
    """
    is_positive = stated > 0
    precisions = np.where(is_positive, stated, np.nan) ** -0.5
    is_positive &= ~beyond_gap(precisions, share=0.5)
    least = np.where(is_positive, stated, np.inf).reshape(-1, stated.shape[-1]).min(0)
    least = np.where(np.isfinite(least), least, least.min())
    return np.maximum(stated, np.where(np.isfinite(least), least, np.nan))


def complete_variances(stated: Array) -> Array:
    """`usable_variances`, with a typical one for each that is not known."""
    usable = usable_variances(stated)
    return np.where(usable > 0, usable, np.median(usable[usable > 0]))


def variances_at(stated: Array, values: Array, fitted: Array) -> Array:
    """The `stated` variances of one run (n_times, n_channels), at the fitted values.

    The error bars of counts are computed from the measured values, as in p (1 - p) / n.
    Weights from those would favour whatever strayed towards a pole. So where the
    variances are a quadratic function of the values, that function is used instead.
    """
    result, n_channels = usable_variances(stated), stated.shape[1]
    for channel, own in enumerate(stated.T):
        # The error of a matrix entry depends on both of its parts.
        others = np.s_[:] if n_channels <= 3 else [channel]
        known = ~np.isnan(own + values[:, others].sum(axis=1))
        if known.sum() < 8 or np.ptp(own[known]) <= 1e-6 * own[known].max():
            continue
        size = abs(values[known][:, others]).max(axis=0).clip(min=1e-150)
        measured, expected = (
            _quadratic_terms(run[known][:, others] / size) for run in (values, fitted)
        )
        law = np.linalg.lstsq(measured, own[known], rcond=1e-9)[0]
        if np.std(measured @ law - own[known]) < 0.03 * np.std(own[known]):
            usable = result[known, channel]
            result[known, channel] = (expected @ law).clip(usable.min(), usable.max())
    return result


def _quadratic_terms(values: Array) -> Array:
    return np.column_stack([np.ones(len(values)), values.real, abs(values) ** 2])


def contradicts(chi_squared: float, dof: float) -> bool:
    """Whether residuals are too large or too small for the errors that were stated."""
    return not _FALSE_ALARM < special.chdtr(dof, chi_squared) < 1 - _FALSE_ALARM


def noise_level(rss: float, dof: float, *, is_stated: bool) -> tuple[float, float]:
    """The variance of a value of weight 1, and the degrees of freedom behind it.

    Weights that are stated error bars make it exactly 1, unless the residuals
    contradict them.
    """
    if is_stated and (dof < 1 or not contradicts(rss, dof)):
        return 1.0, np.inf
    dof = max(dof, 0.5)
    return rss / dof, dof


def shared_noise(residual: Array) -> float:
    """The variance along the noisiest direction of the channels, over their own.

    It is 1 for independent channels, and up to 2 for I and Q, whose noise lies mostly
    along the axis of the signal. Chance lifts the top eigenvalue of the correlations to
    the Marchenko-Pastur edge; above that, its bias is taken out (Baik and Silverstein,
    2006). A signal that is left in the weighted `residual` (n_times, ..., n_channels)
    is shared too, but it is not white.
    """
    if np.iscomplexobj(residual):
        residual = np.ascontiguousarray(residual).view(float)
    if residual.shape[-1] < 2:
        return 1.0
    rows = residual.reshape(-1, residual.shape[-1])
    products, ratio = rows.T @ rows, rows.shape[1] / len(rows)
    # Each channel has been given its own level, but not each part of a complex one.
    values, axes = np.linalg.eigh(products)
    is_noisy = products.diagonal() > 1e-6 * products.diagonal().max()
    top = values[-1] / (values.sum() / max(is_noisy.sum(), 1) or 1)
    if top <= (1 + np.sqrt(ratio)) ** 2 or not is_white(residual @ axes[:, -1]):
        return 1.0
    middle = (top + 1 - ratio) / 2
    return float(middle + np.sqrt(middle**2 - top))
