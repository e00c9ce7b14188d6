"""What the likelihood sums over: (run, time, channel, value, weight)."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .. import Array, add_up, adjoint
from ..hankel.threshold import SOLVER_ERROR
from .modes import Modes, waves_at


class Run(NamedTuple):
    """`values` (n_times, n_channels) at `times`, which count steps from the origin.

    A value that is NaN was not measured. `variances` are the squared errors that came
    with the values, with NaN where none did.
    """

    times: Array
    values: Array
    variances: Array

    def rows(self, which: Array | slice) -> "Run":
        return Run(*(part[which] for part in self))


def equal_groups(keys: Iterable[Hashable]) -> list[Array]:
    """The indices of `keys`, grouped by equal keys."""
    groups = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    return [np.array(group) for group in groups.values()]


def typical_spacing(times: Iterable[Array]) -> float:
    """The median interval between different times of a run; 1 if there is none."""
    intervals = np.concatenate([np.diff(axis) for axis in times])
    intervals = np.sort(intervals[intervals > 0])
    return float(intervals[(len(intervals) - 1) // 2]) if intervals.size else 1.0


@dataclass(frozen=True, eq=False)
class Observations:
    """Runs side by side, in arrays of shape (n_rows, n_runs, n_channels).

    The variance of a value is one common noise level over its weight. A gap, or a row
    past the end of a run, has weight 0 and is not `measured`. An outlier has weight 0
    and is.

    Attributes
    ----------
    values, weights, measured : ndarray
    stated : ndarray
        The variances that came with the values, or NaN.
    scales : ndarray of shape (n_channels,)
        What the channels were divided by, so that they can share their weights.
    clocks : list of ndarray of shape (n_rows,)
        The different sets of times; usually there is one.
    clock_of, lengths : ndarray of shape (n_runs,)
    has_intercept : bool
        False if the signal is known to decay to zero.
    """

    values: Array
    weights: Array
    measured: Array
    stated: Array
    scales: Array
    clocks: list[Array]
    clock_of: Array
    lengths: Array
    has_intercept: bool

    @classmethod
    def of(cls, runs: Sequence[Run], has_intercept: bool = True) -> Self:
        """The runs, with all their values weighted alike."""
        longest = max((run.times for run in runs), key=len)
        shape = len(longest), len(runs), runs[0].values.shape[1]
        values = np.full(shape, np.nan, dtype=runs[0].values.dtype)
        stated, clock_of = np.full(shape, np.nan), np.zeros(len(runs), int)
        clocks = {longest.tobytes(): 0}
        for index, (times, *parts) in enumerate(runs):
            values[: len(times), index], stated[: len(times), index] = parts
            if not np.array_equal(times, longest[: len(times)]):
                padded = np.pad(times, (0, len(longest) - len(times)), mode="edge")
                clock_of[index] = clocks.setdefault(padded.tobytes(), len(clocks))
        measured = ~np.isnan(values)
        values[~measured], stated[~measured] = 0, np.nan
        axes = [np.frombuffer(clock) for clock in clocks]
        lengths, scales = np.array([len(run.times) for run in runs]), np.ones(shape[2])
        arrays = values, measured * 1.0, measured, stated, scales
        return cls(*arrays, axes, clock_of, lengths, has_intercept)

    def reweighted(self, variances: Array, kept: Array) -> Self:
        """With weights from `variances`, which are in the units of `values`."""
        levels = (variances * kept).sum(axis=(0, 1)) / kept.sum(axis=(0, 1)).clip(1)
        levels = np.where(levels > 0, levels, levels.max())
        scales = self.scales * np.sqrt(levels)
        scales /= np.sqrt(np.mean(scales**2))
        # Rounded, so that channels whose weights differ by a factor share them.
        weights = np.where(kept, levels / variances, 0).astype(np.float32)
        factors = self.scales / scales
        return replace(
            self,
            values=self.values * factors,
            weights=weights.astype(float),
            stated=self.stated * factors**2,
            scales=scales,
        )

    def is_weighted_like(self, other: Self, tolerance: float = 0.25) -> bool:
        """Whether the same values are kept, with about the same share of the weight."""
        if (self.kept != other.kept).any():
            return False
        own, others = ((d.weights / d.scales**2)[self.kept] for d in (self, other))
        return bool(np.log(own / others).std() < tolerance)

    def until(self, time: float) -> Self:
        """Without what was measured after `time`."""
        early = self.times <= time
        rows, early = np.s_[: early.any(axis=1).sum()], early[..., None]
        return replace(
            self,
            values=self.values[rows],
            weights=(self.weights * early)[rows],
            measured=(self.measured & early)[rows],
            stated=self.stated[rows],
            clocks=[clock[rows] for clock in self.clocks],
        )

    @property
    def n_runs(self) -> int:
        return self.values.shape[1]

    @property
    def n_channels(self) -> int:
        return self.values.shape[2]

    @property
    def numbers_per_value(self) -> int:
        return 2 if np.iscomplexobj(self.values) else 1

    @cached_property
    def kept(self) -> Array:
        return self.weights > 0

    @cached_property
    def times(self) -> Array:
        """As (n_rows, n_runs)."""
        return np.array(self.clocks)[self.clock_of].T

    @cached_property
    def measured_times(self) -> list[Array]:
        """For each run, the times at which something was measured."""
        rows = np.any(self.measured, axis=2).T
        return [times[rows[run]] for run, times in enumerate(self.times.T)]

    @cached_property
    def spacing(self) -> float:
        return typical_spacing(self.measured_times)

    @cached_property
    def is_on_grid(self) -> bool:
        return all((clock == clock.round()).all() for clock in self.clocks)

    @cached_property
    def is_plain(self) -> bool:
        """Whether all runs are whole, one step apart, and weighted alike."""
        is_even = len(self.clocks) == 1 and (np.diff(self.clocks[0]) == 1).all()
        return bool(is_even and self.is_on_grid and np.ptp(self.weights) == 0)

    @cached_property
    def duration(self) -> float:
        """From the origin to one step past the last measurement."""
        return float(self.times[self.measured.any(axis=2)].max() + 1)

    @cached_property
    def mean(self) -> Array:
        """Where the signal is expected to settle."""
        totals = self.weights.sum(axis=(0, 1)).clip(min=1e-300)
        return (
            (self.weights * self.values).sum(axis=(0, 1)) / totals * self.has_intercept
        )

    @cached_property
    def varying(self) -> Array:
        """Which channels change by more than rounding."""
        spread = (abs(self.values - self.mean) * self.kept).max(axis=(0, 1))
        return spread > 1e-13 * abs(self.values * self.kept).max(axis=(0, 1))

    @cached_property
    def moving(self) -> Array:
        """Which channels of which runs change at all, and so show their noise."""
        first = np.take_along_axis(self.values, self.measured.argmax(axis=0)[None], 0)
        return (self.measured & (self.values != first)).any(axis=0)

    @cached_property
    def powers(self) -> Array:
        """The variance of each channel."""
        squares = abs(self.values - self.mean) ** 2 * self.kept
        return squares.sum(axis=(0, 1)) / self.kept.sum(axis=(0, 1)).clip(min=1)

    @cached_property
    def peak_power(self) -> float:
        """The mean square about the mean, at the time when it is largest."""
        squares = abs(self.values - self.mean) ** 2 * self.weights.clip(max=1)
        return float(squares.mean(axis=(1, 2)).max())

    def is_faint(self, noise: float) -> bool:
        """Whether `noise` is so far below the signal that it may be a solver's."""
        return noise < (10 * SOLVER_ERROR) ** 2 * self.peak_power

    @cached_property
    def rounding_variance(self) -> float:
        """The least noise that arithmetic on these values can be trusted to."""
        largest = (abs(self.values) * np.sqrt(self.weights)).max()
        return float(max(16 * np.finfo(float).eps * largest, 1e-100) ** 2)

    @cached_property
    def patterns(self) -> list[tuple[Array, list[Array]]]:
        """Channels with the same weights, each with its runs that are alike."""
        by_channel = self.weights.transpose(2, 0, 1)
        return [
            (channels, self._alike(by_channel[channels[0]]))
            for channels in equal_groups(weights.tobytes() for weights in by_channel)
        ]

    @cached_property
    def run_groups(self) -> list[Array]:
        """Runs that are measured alike in every channel."""
        return self._alike(self.weights)

    def _alike(self, weights: Array) -> list[Array]:
        keys = (own.tobytes() for own in weights.swapaxes(0, 1))
        return equal_groups(zip(self.clock_of, keys, strict=True))

    @cached_property
    def _runs_by_clock(self) -> list[Array | slice]:
        if len(self.clocks) == 1:
            return [np.s_[:]]
        return [np.flatnonzero(self.clock_of == k) for k in range(len(self.clocks))]

    def waves(self, exponents: Array) -> list[Array]:
        """For each clock, ``exp(exponents t)`` as (n_rows, n_modes)."""
        return [waves_at(exponents, clock) for clock in self.clocks]

    def residual(self, modes: Modes, waves: list[Array]) -> Array:
        """What `modes` leave over of the measured values, outliers included."""
        residual = self.values.copy()
        for runs, own in zip(self._runs_by_clock, waves, strict=True):
            residual[:, runs] -= modes.signal(own, runs)
        residual *= self.measured
        return residual

    def project(self, waves: list[Array], values: Array) -> Array:
        """Weighted inner products (n_modes, n_runs, n_channels) with `values`."""
        values = values * self.weights
        products = np.empty((waves[0].shape[1], *values.shape[1:]), dtype=complex)
        for runs, own in zip(self._runs_by_clock, waves, strict=True):
            flat = values[:, runs].reshape(len(values), -1)
            if np.isrealobj(flat):  # Spares a complex copy of the values.
                parts = np.ascontiguousarray(own).view(float)
                sums = (flat.T @ parts).view(complex).T.conj()
            else:
                sums = adjoint(own) @ flat
            products[:, runs] = sums.reshape(len(sums), -1, self.n_channels)
        return products

    def readout_moments(
        self, waves: list[Array], values: Array, amplitudes: Array
    ) -> Array:
        """`project`, summed over the runs' `amplitudes`: (n_modes, n_channels)."""
        if not self._is_wide:
            products = self.project(waves, values)
            return np.einsum("jlk,lj->jk", products, amplitudes.conj())
        rows = zip(waves[0], values * self.weights, strict=True)
        return add_up(adjoint(amplitudes * wave) @ row for wave, row in rows)

    def amplitude_moments(
        self, waves: list[Array], values: Array, readout: Array
    ) -> Array:
        """`project`, summed over the channels' `readout`: (n_runs, n_modes)."""
        if not self._is_wide:
            return np.einsum("jlk,kj->lj", self.project(waves, values), readout.conj())
        rows = zip(waves[0], values * self.weights, strict=True)
        return add_up(row @ (readout * wave).conj() for wave, row in rows)

    @property
    def _is_wide(self) -> bool:
        """Whether it is cheaper to sum over time last, as for a large system's maps."""
        return len(self.clocks) == 1 and self.n_channels > len(self.values)

    def gram(self, waves: list[Array], run: int, channel: int) -> Array:
        """Inner products of `waves`, with the weights of one run's channel."""
        own, weights = waves[self.clock_of[run]], self.weights[:, run, channel]
        if (weights != 1).any():
            own = own * np.sqrt(weights)[:, None]
        # As real numbers, the product is symmetric and needs no conjugated copy.
        parts = np.ascontiguousarray(own).view(float)
        sums = (parts.T @ parts).view(complex)
        return sums[::2] - 1j * sums[1::2]

    def deposit(self, values: Array, start: float, width: float, count: int) -> Array:
        """Sums of `values` in `count` bins, the first centred at `start`."""
        sums = np.zeros((count, *values.shape[1:]), dtype=values.dtype)
        for runs, clock in zip(self._runs_by_clock, self.clocks, strict=True):
            bins = np.floor((clock - start) / width + 0.5)
            rows = slice(*np.searchsorted(bins, [0, count]))
            bins, part = bins[rows].astype(int), values[rows, runs]
            firsts = np.flatnonzero(bins != np.append(-1, bins[:-1]))
            if len(firsts) < len(bins):
                part = np.add.reduceat(part, firsts)
            own = sums[:, runs]
            own[bins[firsts]] = part
            sums[:, runs] = own
        return sums
