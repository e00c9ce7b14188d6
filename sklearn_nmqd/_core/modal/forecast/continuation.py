"""Carry a run on from its latest window, with more or less of it taken for noise.

One sum of modes holds a run to amplitudes that were set at its start. A sampling error
or a solver's drifts away from those, and the latest window has followed it. Most
windows are of the changes from step to step, so a forecast starts at the last value and
needs no stationary state, which a short run does not show. Several runs show theirs
better, by sharing it, so they also get windows of the values themselves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ... import Array, adjoint
from ...hankel.least_squares import triangular_factor
from ...hankel.windows import sliding_windows
from ..modes import Modes, exponents_of, waves_at, without_growth

# What is taken for noise, as a share of the largest singular value.
_LEVELS_OF_CHANGES = 10.0 ** -np.append(np.arange(1.5, 4, 0.5), np.arange(4, 11))
_LEVELS_OF_VALUES = 10.0 ** -np.arange(4, 14)
# The depths of the windows of changes, as shares of the runs' length.
_DEPTHS = 0.2, 0.35, 0.425, 0.5
# Limits of cost. A large system gets any rank, but far fewer members.
_HIGHEST_RANK, _WIDEST_WINDOW = 80, 700


@dataclass(frozen=True)
class Continuation:
    """DMD of windows of a signal, or of its changes, cut at each of `ranks`.

    Attributes
    ----------
    directions : ndarray of shape (depth, n_channels or n_channels + 1, n)
        Principal axes, so that a lower rank is a leading block.
    step : ndarray of shape (n, n)
        From a window's coordinates, as a row, to those of the next.
    readout : ndarray of shape (n, n_channels)
        From the same to the window's last value, or to the next change.
    ranks : ndarray of int
    frame : ndarray of shape (n_channels + 1,), or empty for windows of changes
        What is taken from each channel, and a constant that joins them.
    """

    directions: Array
    step: Array
    readout: Array
    ranks: Array
    frame: Array

    @property
    def is_of_changes(self) -> bool:
        return not self.frame.size

    def started(self, past: Array) -> Callable[[Array], list[Array]]:
        """From `past` (n_runs, n_times, c): each rank's forecast at any leads."""
        window = _framed(past, self.frame)[:, -len(self.directions) :]
        latent = np.tensordot(window, self.directions, 2)
        started = {
            rank: replace(modes, amplitudes=latent[:, :rank] @ modes.amplitudes)
            for rank, modes in self._modes.items()
        }

        def forecast(modes: Modes, leads: Array) -> Array:
            if not self.is_of_changes:
                waves = waves_at(modes.exponents, leads)
                return self.frame[:-1] + modes.signal(waves)
            sums = np.expm1(np.outer(leads, modes.exponents)) / np.expm1(
                modes.exponents
            )
            return past[:, -1] + modes.signal(sums)

        def forecasts(leads: Array) -> list[Array]:
            by_rank = {rank: forecast(own, leads) for rank, own in started.items()}
            return [by_rank[rank].swapaxes(0, 1) for rank in self.ranks]

        return forecasts

    @cached_property
    def _modes(self) -> dict[int, Modes]:
        """Their amplitudes are those that each principal axis excites."""
        by_rank, is_real = {}, np.isrealobj(self.step)
        for rank in set(self.ranks):
            eigenvalues, vectors = np.linalg.eig(self.step[:rank, :rank])
            exponents = without_growth(exponents_of(eigenvalues + 0j)) - 1e-14
            try:
                readout = np.linalg.solve(vectors, self.readout[:rank]).T
            except np.linalg.LinAlgError:
                readout = (np.linalg.pinv(vectors) @ self.readout[:rank]).T
            mirror = np.sign(eigenvalues.imag).astype(int) * is_real
            modes = Modes(exponents, vectors, readout, mirror, is_real)
            by_rank[rank] = replace(modes, readout=modes.symmetrized(readout))
        return by_rank

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def fit_continuations(
    series: Sequence[Array],
    length: int,
    n_modes: int,
    has_intercept: bool,
    is_large: bool,
) -> list[Continuation]:
    """For several depths of window, in runs whose typical `length` is given.

    Those of the values come last, if there are several runs.
    """
    values, n_runs, n_channels = np.concatenate(series), len(series), series[0].shape[1]
    widest = max(max(_WIDEST_WINDOW, n_modes) // n_channels, 2)

    def fit(share: float, frame: Array) -> Continuation:
        depth = int(np.clip(share * length, 2, widest))
        levels = _LEVELS_OF_VALUES if frame.size else _LEVELS_OF_CHANGES
        levels = levels[[3, 6, -1]] if is_large else levels
        framed = [_framed(run, frame) for run in series]
        most = None if is_large else _HIGHEST_RANK
        axes, step, readout, ranks = _dmd(framed, depth, levels, most)
        readout = adjoint(axes[-1, :n_channels]) if frame.size else readout
        return Continuation(axes, step, readout, ranks, frame)

    frame = np.empty(0) if has_intercept else np.zeros(n_channels + 1)
    members = [fit(share, frame) for share in _DEPTHS[: 1 if is_large else None]]
    if n_runs > 1:
        frame = np.append(values.mean(axis=0), np.sqrt(values.var(axis=0).sum()))
        square = np.clip(n_runs / (n_runs + n_channels), 0.35, 0.7)
        members.append(fit(square, frame * has_intercept))
    return members


def _framed(series: Array, frame: Array) -> Array:
    """What the windows of `series` (..., n_times, n_channels) are made of."""
    if not frame.size:
        return np.diff(series, axis=-2)
    return np.insert(series - frame[:-1], series.shape[-1], frame[-1], axis=-1)


def _dmd(
    series: Sequence[Array], depth: int, levels: Array, most: int | None
) -> tuple[Array, Array, Array, Array]:
    width = series[0].shape[1]
    windows = [[sliding_windows(run, depth + 1)] for run in series if len(run) > depth]
    factor = triangular_factor(windows)
    left, sizes, axes = linalg.svd(factor[:, :-width], full_matrices=False)
    ranks = np.sum(sizes[:most] > sizes[0] * levels[:, None], axis=1)
    size = ranks[-1]
    inverse, axes = adjoint(left[:, :size] / sizes[:size]), adjoint(axes[:size])
    return (
        axes.reshape(depth, width, size),
        inverse @ factor[:, width:] @ axes,
        inverse @ factor[:, -width:],
        ranks,
    )
