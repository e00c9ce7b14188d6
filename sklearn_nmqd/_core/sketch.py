"""A few modes, grown one at a time on the measured values alone.

Windows need whole runs and even noise. Shot noise dies away at the poles, and runs may
have different numbers of shots: the quietest data would then set the threshold, and
the noise of the rest would pass for modes. Where a few modes explain the signal, this
sketch gives the noise of the noisiest stretch instead, and fills the gaps.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import Array
from .modes import Modes
from .record import Record
from .refinement import FULL_REFINEMENT, refine
from .roughness import noisiest_stretch
from .selection import significance_bar, with_missed_modes

_MAX_STEPS = 12


class Sketch(NamedTuple):
    """The fitted runs, and the largest noise variance of each channel."""

    signals: list[Array]
    variances: Array
    is_uneven: bool


def sketch(series: Sequence[Array], record: Record, misses: Array) -> Sketch | None:
    """None unless a few modes leave only white noise; `misses` is the `roughness`."""
    modes = best = Modes.stationary(record.mean, record.n_runs)

    def levels(modes: Modes) -> tuple[Array, bool]:
        variances, is_uneven = noisiest_stretch(
            np.where(record.seen, record.residual(modes), np.nan)
        )
        return variances.clip(min=record.rounding_variance), is_uneven

    gains: list[float] = []
    n_idle = 0
    for _ in range(_MAX_STEPS):
        scales = np.sqrt(levels(modes)[0])
        scaled = Record([run / scales for run in series])
        start = replace(modes, readout=modes.readout / scales[:, None])
        before = scaled.residual(start)
        grown = with_missed_modes(scaled, before, start, bar=0, count=1)
        # Most of this residual may yet prove to be signal, so the noise is set low.
        fit = refine(scaled, grown, 1e-3, FULL_REFINEMENT)
        modes = replace(fit.modes, readout=fit.modes.readout * scales[:, None])
        drops = (
            np.sum(abs(before) ** 2 - abs(fit.residual) ** 2, axis=(0, 1)) * scales**2
        )
        gain = np.sum(drops / levels(modes)[0]) / significance_bar(record)
        if gain > np.clip(gains[-1] / 100 if gains else 0, 3, 10):
            best, gains, n_idle = modes, [*gains, gain], 0
        elif (n_idle := n_idle + 1) == 2:
            break
    # A dense spectrum that decays is much like uneven noise, but its gains taper off.
    if n_idle < 2 or max(gains[-2:], default=0) < 10:
        return None

    residual, measured = record.residual(best), ~np.isnan(misses)
    variances, is_uneven = levels(best)
    # No guess from neighbours can beat white noise.
    smooth, rough = (
        np.sum(abs(np.where(measured, part, 0)) ** 2 / variances)
        for part in (residual, misses)
    )
    if smooth > 2 * rough or not _is_white(residual / np.sqrt(variances)):
        return None
    return Sketch(record.series(best.signal(record.n_times)), variances, is_uneven)


def _is_white(residual: Array) -> bool:
    """Whether ten lags together show no more correlation than chance would."""
    total = 0.0
    for lag in range(1, 11):
        products = (residual[lag:] * residual[:-lag].conj()).real
        total += products.sum() ** 2 / (np.sum(products**2) or 1)
    return total < 30
