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

from .. import Array
from .measurements import Record
from .mode_selection import significance_bar, with_missed_modes
from .modes import Modes
from .refinement import FULL_REFINEMENT, refine
from .roughness import noisiest_stretch

_MAX_STEPS = 12
_HEAD = 400
# Relative to a residual, most of which may yet prove to be signal.
_LOW_NOISE = 1e-3


class Sketch(NamedTuple):
    """The fitted runs, and the largest noise variance of each channel."""

    signals: list[Array]
    variances: Array
    is_uneven: bool


class _Growth(NamedTuple):
    """Modes, and what each step to them gained, in units of the significance bar."""

    modes: Modes
    gains: list[float]


def sketch(series: Sequence[Array], record: Record, misses: Array) -> Sketch | None:
    """None unless a few modes leave only white noise; `misses` is the `roughness`."""
    start = _Growth(Modes.stationary(record.mean, record.n_runs), [])
    # The start of long runs shows most modes, at a fraction of the cost.
    if record.n_times > 2 * _HEAD and record.seen[:_HEAD].any(axis=0).all():
        if not (head := _grow([run[:_HEAD] for run in series], start)):
            return None
        start = head
    growth = _grow(series, start)
    # A dense spectrum that decays is much like uneven noise, but its gains taper off.
    if not growth or max(growth.gains[-2:], default=0) < 10:
        return None

    residual, measured = record.residual(growth.modes), ~np.isnan(misses)
    variances, is_uneven = _noise_levels(record, growth.modes)
    # No guess from neighbours can beat white noise.
    smooth, rough = (
        np.sum(abs(np.where(measured, part, 0)) ** 2 / variances)
        for part in (residual, misses)
    )
    if smooth > 2 * rough or not _is_white(residual / np.sqrt(variances)):
        return None
    return Sketch(
        record.series(growth.modes.signal(record.n_times)), variances, is_uneven
    )


def _rescaled(modes: Modes, factors: Array) -> Modes:
    return replace(modes, readout=modes.readout * factors[:, None])


def _noise_levels(record: Record, modes: Modes) -> tuple[Array, bool]:
    errors = np.where(record.seen, record.residual(modes), np.nan)
    variances, is_uneven = noisiest_stretch(errors)
    return variances.clip(min=record.rounding_variance), is_uneven


def _grow(series: Sequence[Array], growth: _Growth) -> _Growth | None:
    """Add modes until two in a row gain little; None if that takes too many."""
    record, modes, n_idle = Record(series), growth.modes, 0
    for step in range(_MAX_STEPS - len(growth.gains)):
        scales = np.sqrt(_noise_levels(record, modes)[0])
        scaled = Record([run / scales for run in series])
        start = _rescaled(modes, 1 / scales)
        if not step and growth.gains:  # The modes come from the start of the runs.
            fit = refine(scaled, start, _LOW_NOISE, FULL_REFINEMENT)
            start = fit.modes
            growth = _Growth(_rescaled(start, scales), growth.gains)
            if _is_white(fit.residual):
                return growth
        before = scaled.residual(start)
        grown = with_missed_modes(scaled, before, start, bar=0, count=1)
        fit = refine(scaled, grown, _LOW_NOISE, FULL_REFINEMENT)
        modes = _rescaled(fit.modes, scales)
        drops = np.sum(abs(before) ** 2 - abs(fit.residual) ** 2, axis=(0, 1))
        gain = drops @ (scales**2 / _noise_levels(record, modes)[0])
        gain /= significance_bar(record)
        if gain > np.clip(growth.gains[-1] / 100 if growth.gains else 0, 3, 10):
            growth, n_idle = _Growth(modes, [*growth.gains, gain]), 0
        elif (n_idle := n_idle + 1) == 2:
            return growth
    return None


def _is_white(residual: Array) -> bool:
    """Whether ten lags together show no more correlation than chance would."""
    total = 0.0
    for lag in range(1, 11):
        products = (residual[lag:] * residual[:-lag].conj()).real
        total += products.sum() ** 2 / (np.sum(products**2) or 1)
    return total < 30
