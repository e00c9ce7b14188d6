"""Everything that is kept of a fit: the modes, the noise and the uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import Array
from .modes import Modes, waves_at
from .observations import Run

_PIECE_SIZE = 2**19


class Uncertainty(NamedTuple):
    """Draws of the errors of the modes, along axis 0, and two exact variances.

    The last is that of the angular frequencies over their side lobes.
    """

    exponents: Array
    amplitudes: Array
    readout: Array
    exponent_variances: Array
    lobe_variances: Array


def fingerprint(run: Run) -> Array:
    """The number of values, and fixed projections of the times and of the values."""
    values = np.nan_to_num(run.values).ravel()
    weights = np.sin(np.outer([1, np.sqrt(2)], np.arange(1, len(values) + 1) ** 2.0))
    count = np.count_nonzero(~np.isnan(run.values))
    moments = weights @ (values.real + np.sqrt(3) * values.imag)
    return np.array([count, weights[0, : len(run.times)] @ run.times, *moments])


@dataclass(frozen=True)
class Model:
    """The modal model of series that were divided by `scales` to even their noise.

    Attributes
    ----------
    modes : Modes
    uncertainty : Uncertainty
    scales : ndarray of shape (n_channels,)
    noise : float
        The mean variance of what the modes leave over, in one value.
    power : float
        The variance of the training data, at the time when it is largest.
    duration : float
        The typical length of a training run, in steps.
    stated_noise : float
        What error bars would say of a value whose true variance is `noise`.
    faintest, n_unseen : float
        The variance, in one value, of a mode that could just have been found; and how
        many such the modes that were not found amount to.
    fingerprints : ndarray of shape (n_runs, 4)
        By which the training runs are known again; 0 for those that are not.
    outliers : ndarray of shape (n, 3)
        The run, row and channel of each value that was left out.
    has_intercept : bool
        False if the stationary mode is held at zero.
    """

    modes: Modes
    uncertainty: Uncertainty
    scales: Array
    noise: float
    power: float
    duration: float
    stated_noise: float
    faintest: float
    n_unseen: float
    fingerprints: Array
    outliers: Array
    has_intercept: bool

    def index_of(self, run: Run) -> int:
        """Which training run this is, but for rounding; -1 if none."""
        values = run.values[~np.isnan(run.values)]
        spread = np.sqrt(self.power * np.mean(self.scales**2) * len(values))
        slack = 1e-10 * spread + 1e-14 * np.median(abs(values)) * len(values)
        limits = [0.5, 1e-9 * np.linalg.norm(run.times) + 1e-300, slack, slack]
        gaps = (abs(self.fingerprints - fingerprint(run)) > limits).any(axis=1)
        return -1 if gaps.all() else int(gaps.argmin())

    def signal(self, times: Array, runs: Array | slice = np.s_[:]) -> Array:
        """The fitted training `runs`, as (n_runs, n_times, n_channels)."""
        waves = waves_at(self.modes.exponents, times)
        return self.modes.signal(waves, runs).swapaxes(0, 1) * self.scales

    def errors(self, times: Array, runs: Array | slice = np.s_[:]) -> Iterator[Array]:
        """The error of `signal` in each draw from the posterior, to first order.

        Whole draws would not do: modes that nearly coincide have huge errors, which
        cancel only to first order.
        """
        modes, waves = self.modes, waves_at(self.modes.exponents, times)
        own, rank = modes.amplitudes[runs], len(modes)
        n_runs, n_channels = len(own), len(self.scales)
        size = max(_PIECE_SIZE // ((len(times) + rank) * n_runs * n_channels), 1)
        # Several draws pass for more runs, or for more channels.
        for start in range(0, len(self.uncertainty.exponents), size):
            exponents, amplitudes, readout = (
                part[start : start + size] for part in self.uncertainty[:3]
            )
            moved = np.vstack([amplitudes[:, runs], exponents[:, None] * own])
            shifts = replace(modes, amplitudes=moved.reshape(-1, rank)).signal(waves)
            shifts = shifts.reshape(len(times), 2, len(exponents), n_runs, n_channels)
            errors = shifts[:, 0] + times[:, None, None, None] * shifts[:, 1]
            mixed = replace(modes, readout=readout.reshape(-1, rank)).signal(
                waves, runs
            )
            errors += mixed.reshape(
                len(times), n_runs, len(exponents), n_channels
            ).swapaxes(1, 2)
            yield from errors.transpose(1, 2, 0, 3) * self.scales
