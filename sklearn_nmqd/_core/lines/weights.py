"""What a fit says about the weights: outliers, noise levels and shot noise."""

from dataclasses import replace

import numpy as np

from .. import Array
from ..stats.noise import contradicts, variances_at
from ..stats.outliers import REACH, abrupt_bursts, find_outliers
from ..stats.selection import critical_gain
from .criterion import burst_price, leaves_noise
from .fit import Fit, inverse_gram

# A value that a fitted law calls nearly free of noise still has this share of it.
_QUIETEST = 0.1


def without_outliers(fit: Fit) -> tuple[list[Fit], bool]:
    """The fit with more values set aside, if any; and whether those are a dropout.

    A burst drags the fit towards itself. So it is found by the jumps at its ends, and
    judged by a fit without it.
    """
    signal = fit.signal
    residual, kept = signal.by_time(fit.residual), signal.by_time(signal.kept)
    count, jumps = len(kept), np.zeros((len(kept) + 1, kept.shape[1]))
    jumps[1:-1] = (residual[1:] - residual[:-1]) ** 2
    usual = np.sort(jumps[1:-1][kept[1:]])
    # The median of the square of a normal number is about a half.
    critical = 2 * burst_price(fit) * (usual[len(usual) // 2] + signal.floor)
    if jumps.max() < 0.6 * critical:
        return [], False
    values = signal.by_time(np.where(signal.kept, signal.values, np.nan))
    times = signal.by_time(np.broadcast_to(signal.times, signal.kept.shape))
    if (dropouts := abrupt_bursts(values, times)).any():
        return [fit.on(signal.without(dropouts)).refined()], True
    # An end of the trace is a better edge than any jump but the two of a burst.
    jumps[[0, -1]] = 2 * usual[-3:][0]
    widths = np.arange(1, min(2 * REACH, count // 4 or 1) + 1)[:, None]
    ends = np.minimum(np.arange(count) + widths, count)
    edges = jumps[:-1] + jumps[ends]
    width, start, column = np.unravel_index(edges.argmax(), edges.shape)
    suspects = np.zeros_like(kept)
    suspects[start : ends[width, start], column] = True
    if not fit.lines and edges.max() < fit.rss / 4:
        return [], False  # The first line comes first, unless a few values dwarf it.
    suspects |= np.minimum(jumps[:-1], jumps[1:]) > critical
    trial = fit.on(signal.without(suspects)).refined(4)
    outliers = _outliers(trial, ~signal.kept) & kept
    height = abs(signal.by_time(trial.misses * signal.weights)[outliers]).max(initial=0)
    if not 0 < height**2 / 2 < edges.max():  # What sets in gently is a resonance.
        return [], False
    return [trial.on(signal.without(outliers)).refined()], False


def _outliers(fit: Fit, suspects: Array) -> Array:
    signal = fit.signal
    return find_outliers(
        signal.by_time(fit.misses * signal.weights),
        signal.by_time(signal.measured),
        fit.dof,
        suspects=signal.by_time(suspects),
        least=10 * np.sqrt(signal.floor),
    )


def _noise_law(fit: Fit) -> Array | None:
    """Variances that follow the signal, as those of counts do, if the residual insists.

    They are quadratic in the signal, as p (1 - p) is.
    """
    signal = fit.signal
    if not fit.lines or fit.dof < 25 or not leaves_noise(fit):
        return None
    (kept,), (fitted,) = signal.kept, signal.values - fit.misses
    terms = np.vander((fitted - fitted.mean()) / (np.ptp(fitted) or 1), 3)
    squares = (fit.residual[0] ** 2 + signal.floor) / fit.noise

    def regressed(law: Array) -> Array:
        weighted = terms.T * kept / law**2
        return terms @ inverse_gram(weighted @ terms) @ weighted @ squares

    law = regressed(np.ones(len(kept)))
    # The test of Breusch and Pagan.
    if law[kept].var() * kept.sum() / 2 < critical_gain(2, 0.01):
        return None
    for _ in range(3):
        law = regressed(law.clip(min=_QUIETEST))
    return law.clip(min=_QUIETEST)


def reweighted(fit: Fit) -> Fit:
    """With the weights that the fit implies; `fit` itself if those are the same."""
    signal = fit.signal
    weights, kept, is_stated = signal.weights, signal.kept, signal.is_stated
    if signal.outlier_counts[0]:
        kept = signal.measured & ~_outliers(fit, ~kept).T.reshape(kept.shape)
    if is_stated and np.nanmax(signal.variances) > np.nanmin(signal.variances):
        shape = signal.n_runs, -1, len(signal.by_time(kept))
        values = np.where(kept, signal.values, np.nan)
        parts = signal.variances, values, signal.values - fit.misses
        runs = zip(*(part.reshape(shape) for part in parts), strict=True)
        laws = [variances_at(*(part.T for part in run)).T for run in runs]
        at_fit = np.reshape(laws, kept.shape)
        weights = np.where(at_fit > 0, at_fit, weights**-2.0) ** -0.5
    dofs = signal.by_time(kept).sum(axis=0) * max(fit.dof, 1) / kept.sum()
    if len(dofs) == 1 and not is_stated and (law := _noise_law(fit)) is not None:
        weights = weights / np.sqrt(law)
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
