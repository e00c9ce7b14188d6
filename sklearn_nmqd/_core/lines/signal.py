"""Measurements as the weighted real numbers that lines are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .. import Array
from ..stats.medians import upper_median
from ..stats.noise import complete_variances
from ..stats.outliers import gross_outliers

# A share of the energy that is not worth a parameter, however clean the data.
_NEGLIGIBLE = 1e-10
# Times that begin so many durations from 0 are time stamps, and not delays.
_STAMP = 20


class Series(NamedTuple):
    """Runs side by side, as (n_runs, n_channels, n_times), with NaN where unknown.

    `times` have one channel. The variances of complex values are complex too: each part
    holds that of the same part of the value.
    """

    times: Array
    values: Array
    variances: Array

    @classmethod
    def of(cls, runs: Sequence[tuple[Array, Array, Array]]) -> Self:
        """From each run's times, and its values and variances (n_times, n_channels)."""
        shape = len(runs), runs[0][1].shape[1], max(len(run[0]) for run in runs)
        values = np.full(shape, np.nan, np.result_type(*{run[1].dtype for run in runs}))
        variances, times = np.full(shape, np.nan), np.empty((shape[0], 1, shape[2]))
        for index, (own, measured, stated) in enumerate(runs):
            rows, times[index] = np.s_[index, :, : len(own)], own[-1]
            times[rows], values[rows], variances[rows] = own, measured.T, stated.T
        share = (1 + 1j) / 2 if np.iscomplexobj(values) else 1
        return cls(times, values, share * variances)

    def channels(self, which: slice | list[int]) -> "Series":
        return Series(self.times, self.values[:, which], self.variances[:, which])


@dataclass(frozen=True, eq=False)
class Signal:
    """Real numbers (n_series, n_rows), with a series for each channel of each run.

    Each value is ``(axis * (measurement - centre)).real``, so a complex series has two
    rows for each time. `times` count from `origin`, in units of the `duration`.
    `weights` are inverse standard deviations, which `is_stated` if they are error bars.
    An outlier is `measured`, and not `kept`.
    """

    times: Array
    values: Array
    variances: Array
    weights: Array
    measured: Array
    kept: Array
    axes: Array
    centres: Array
    n_runs: int
    is_stated: bool
    origin: float
    duration: float

    @classmethod
    def of(
        cls, series: Series, offset: complex | None = None, turn: complex = 1
    ) -> Self:
        """Centred on `offset` if that is known; a complex series is seen at `turn`."""
        times, values, variances = series
        n_runs, n_channels, n_times = values.shape
        measured = ~np.isnan(values)
        middle = upper_median(values.swapaxes(0, 1).reshape(n_channels, -1), 1)[:, 0]
        centres = np.nan_to_num(middle) if offset is None else offset + 0 * middle
        values, axes = values - centres[:, None], np.ones(n_times)
        if np.iscomplexobj(values):
            values = np.concatenate([(turn * values).real, (turn * values).imag], 2)
            variances = np.concatenate([variances.real, variances.imag], 2)
            times, measured = np.tile(times, 2), np.tile(measured, 2)
            axes = np.repeat([turn, -1j * turn], n_times)
        rows = values.reshape(-1, n_times).T
        is_gross = (gross_outliers(rows) | _is_stuck(rows)).T.reshape(values.shape)
        values = np.where(measured, values, 0)
        limit = 1e6 * abs(values * ~is_gross).max()
        # Beside others that move, what never does shows nothing, not even its noise.
        moves = np.fmax.reduce(rows) > np.fmin.reduce(rows)
        moves = moves.reshape(n_runs, n_channels, -1).any(axis=2, keepdims=True)
        measured = measured & (moves | ~moves.any())

        start, duration = times.min(), np.ptp(times) or 1.0
        origin = start if abs(start) > _STAMP * duration else 0.0
        times = times[:1] if (times == times[0]).all() else times.repeat(n_channels, 1)
        variances = np.where(measured, variances, np.nan)
        weights, is_stated = _weights(variances, measured)
        return cls(
            times=(times - origin).reshape(-1, len(axes)) / duration,
            values=values.clip(-limit, limit).reshape(-1, len(axes)),
            variances=variances.reshape(-1, len(axes)),
            weights=weights.reshape(-1, len(axes)),
            measured=measured.reshape(-1, len(axes)),
            kept=(measured & ~is_gross).reshape(-1, len(axes)),
            axes=axes,
            centres=np.tile(centres, n_runs),
            n_runs=n_runs,
            is_stated=is_stated,
            origin=origin,
            duration=duration,
        )

    def without(self, outliers: Array) -> Self:
        """`outliers` are laid out `by_time`."""
        return replace(self, kept=self.kept & ~outliers.T.reshape(self.kept.shape))

    def by_time(self, rows: Array) -> Array:
        """As `stats` takes them: (n_times, ...), with the parts of a series apart."""
        return rows.reshape(-1, len(self.axes) // (1 + self.is_complex)).T

    @cached_property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.axes)

    @cached_property
    def roots(self) -> Array:
        """What multiplies a wave, so that the real part is its weighted rows."""
        return self.weights * self.kept * self.axes

    @cached_property
    def rows(self) -> Array:
        return self.weights * self.kept * self.values

    @cached_property
    def levels(self) -> list[Array]:
        """What the real part of an offset, and any imaginary part, adds to the rows."""
        return [self.roots.real, -self.roots.imag][: 1 + self.is_complex]

    @cached_property
    def channel_levels(self) -> Array:
        """The same for offsets that the runs share: (n_series, n_offsets, n_rows)."""
        n_series, n_rows = self.values.shape
        channel = np.tile(np.eye(n_series // self.n_runs), (self.n_runs, 1))
        levels = channel[:, :, None, None] * np.stack(self.levels, axis=1)[:, None]
        return levels.reshape(n_series, -1, n_rows)

    @cached_property
    def n_series(self) -> int:
        return int(np.count_nonzero(self.measured.any(axis=1)))

    @cached_property
    def n_values(self) -> int:
        return int(np.count_nonzero(self.measured))

    @cached_property
    def outlier_counts(self) -> tuple[int, int]:
        """How many values are set aside, and in how many bursts."""
        aside = self.measured & ~self.kept
        return int(aside.sum()), int(aside.sum() - (aside[:, 1:] & aside[:, :-1]).sum())

    @cached_property
    def floor(self) -> float:
        """The least variance that a weighted value is taken to have."""
        rounding = np.max(1e-15 * abs(self.centres[:, None]) * self.weights) ** 2
        return float(_NEGLIGIBLE * np.vdot(self.rows, self.rows) + rounding) or 1e-200

    @cached_property
    def start(self) -> float:
        return float(self.times.min())

    @cached_property
    def steps(self) -> Array:
        """The intervals between the different times of a series."""
        steps = np.diff(self.times).ravel()
        return steps[steps > 1e-12] if steps.max(initial=0) > 1e-12 else np.ones(1)

    @cached_property
    def fastest(self) -> float:
        """The rate of a line that is all but gone after one step."""
        return 4 / float(self.steps.min())

    @cached_property
    def grid(self) -> tuple[float, bool]:
        """The step that limits the frequencies, and whether all times lie on it."""
        steps = np.sort(self.steps)
        multiples = steps / steps[0]
        if multiples[-1] < 1e4 and abs(multiples - multiples.round()).max() < 0.02:
            return float(steps.sum() / multiples.round().sum()), True
        return float(steps[len(steps) // 2]), False


def _is_stuck(values: Array) -> Array:
    """Three equal values in a row, where that is rare, are suspect until they fit."""
    is_stuck = np.zeros(values.shape, bool)
    if (triples := (values[:-2] == values[1:-1]) & (values[1:-1] == values[2:])).any():
        for shift in range(3):
            is_stuck[shift : shift + len(triples)] |= triples
    return is_stuck & (is_stuck.sum(axis=0) < len(values) / 4)


def _weights(variances: Array, measured: Array) -> tuple[Array, bool]:
    """Inverse standard deviations, and whether all of them were stated."""
    if not (variances > 0).any():
        return np.ones(variances.shape), False
    complete = complete_variances(variances.transpose(2, 0, 1)).transpose(1, 2, 0)
    return complete**-0.5, not np.isnan(variances[measured]).any()
