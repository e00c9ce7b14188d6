"""What a fit says about the weights: outliers, noise levels and shot noise."""

from dataclasses import replace

import numpy as np

from .. import Array
from ..stats.noise import contradicts, variances_at
from ..stats.outliers import REACH, find_outliers
from .criterion import OUTLIER_PRICE, burst_price, score
from .fit import Fit


def without_outliers(fit: Fit, target: float) -> list[Fit]:
    """With more values set aside, if that may bring the score below `target`.

    A burst drags the fit towards itself, so it is judged by a fit without it.
    """
    signal, price = fit.signal, burst_price(fit)
    squares = signal.by_time(fit.residual) ** 2
    middle = np.sort(squares, axis=None)[-(signal.n_values + 1) // 2]
    # The median of the square of a normal number is about a half.
    suspects = squares > 2 * middle * price
    excess = np.cumsum(squares - OUTLIER_PRICE / 2 * fit.noise, axis=0)
    excess = np.vstack([np.zeros_like(excess[:1]), excess])
    widths = np.arange(1, min(2 * REACH, len(squares) // 4 or 1) + 1)[:, None]
    ends = np.minimum(np.arange(len(squares)) + widths, len(squares))
    gains = excess[ends] - excess[:-1]
    width, row, column = np.unravel_index(gains.argmax(), gains.shape)
    suspects[row : ends[width, row], column] = True
    cost = price + OUTLIER_PRICE * np.count_nonzero(suspects)
    if not score(fit, squares[suspects].sum(), cost) < target:
        return []
    kept = signal.kept & ~suspects.T.reshape(signal.kept.shape)
    trial = fit.on(signal.keeping(kept)).refined()
    kept = ~_outliers(trial, signal.measured & ~signal.kept)
    is_same = (kept | ~signal.kept).all()
    return [] if is_same else [trial.on(signal.keeping(kept)).refined()]


def _outliers(fit: Fit, suspects: Array) -> Array:
    signal = fit.signal
    # An instrument that drops out repeats one value, however the signal moves.
    repeats = np.diff(signal.values, prepend=np.nan) == 0
    suspects = suspects | repeats | np.roll(repeats, -1, axis=1)
    return find_outliers(
        signal.by_time(fit.misses * signal.weights),
        signal.by_time(signal.measured),
        fit.dof,
        suspects=signal.by_time(suspects),
        least=10 * np.sqrt(signal.floor),
    ).T.reshape(suspects.shape)


def reweighted(fit: Fit) -> Fit:
    """With the weights that the fit implies; `fit` itself if those are the same."""
    signal = fit.signal
    weights, kept, is_stated = signal.weights, signal.kept, signal.is_stated
    if signal.outlier_counts[0]:
        kept = signal.measured & ~_outliers(fit, ~kept)
    if is_stated and np.nanmax(signal.variances) > np.nanmin(signal.variances):
        shape = signal.n_runs, -1, len(signal.by_time(kept))
        values = np.where(kept, signal.values, np.nan)
        parts = signal.variances, values, signal.values - fit.misses
        runs = zip(*(part.reshape(shape) for part in parts), strict=True)
        at_fit = [variances_at(*(part.T for part in run)).T for run in runs]
        at_fit = np.reshape(at_fit, kept.shape)
        weights = np.where(at_fit > 0, at_fit, weights**-2.0) ** -0.5
    dofs = signal.by_time(kept).sum(axis=0) * max(fit.dof, 1) / kept.sum()
    if len(dofs) > 1:
        rss = np.sum(signal.by_time(fit.residual) ** 2, axis=0) + dofs * signal.floor
        levels = rss / dofs.clip(min=1e-9) / (rss.sum() / dofs.sum())
        if any(map(contradicts, (levels * dofs)[dofs > 1], dofs[dofs > 1])):
            # A series that holds only rounding is not precise.
            weights = signal.by_time(weights) / np.sqrt(levels.clip(min=1e-4))
            weights = weights.T.reshape(kept.shape)
    if weights is signal.weights and (kept == signal.kept).all():
        return fit
    return fit.on(replace(signal, weights=weights, kept=kept)).refined()
