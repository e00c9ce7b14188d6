"""Runs on a common clock, with the pattern of what was measured."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from .. import Array
from .modes import Modes


def equal_groups(arrays: Iterable[Array]) -> list[Array]:
    """The indices of the arrays, grouped by equal contents."""
    groups = defaultdict(list)
    for index, array in enumerate(arrays):
        groups[array.tobytes()].append(index)
    return [np.array(group) for group in groups.values()]


class Record:
    """Series side by side, as (n_times, n_runs, n_channels).

    What is NaN in a series, or past its end, is 0 in `values` and False in `seen`.
    """

    def __init__(self, series: Sequence[Array]) -> None:
        self.lengths = np.array([len(run) for run in series])
        shape = self.lengths.max(), len(series), series[0].shape[1]
        self.values = np.full(shape, np.nan, dtype=series[0].dtype)
        for index, run in enumerate(series):
            self.values[: len(run), index] = run
        self.seen = ~np.isnan(self.values)
        self.values[~self.seen] = 0
        self.n_times, self.n_runs, self.n_channels = shape
        self.counts = self.seen.sum(axis=0)
        self.numbers_per_entry = 2 if np.iscomplexobj(self.values) else 1

    @cached_property
    def mean(self) -> Array:
        return self.values.sum(axis=(0, 1)) / self.counts.sum(axis=0)

    @cached_property
    def peak_power(self) -> float:
        """The mean square about the mean, at the time when it is largest."""
        squares = abs(self.values - self.mean) ** 2 * self.seen
        return float(squares.mean(axis=(1, 2)).max())

    @cached_property
    def rounding_variance(self) -> float:
        """The least noise that arithmetic on these values can be trusted to."""
        return float(
            max(16 * np.finfo(float).eps * abs(self.values).max(), 1e-100) ** 2
        )

    @cached_property
    def patterns(self) -> list[tuple[Array, list[Array]]]:
        """Channels that were measured together, each with runs measured alike."""
        return [
            (channels, equal_groups(self.seen[:, :, channels[0]].T))
            for channels in equal_groups(np.moveaxis(self.seen, 2, 0))
        ]

    @cached_property
    def run_groups(self) -> list[Array]:
        """Runs that were measured alike in every channel."""
        return equal_groups(np.moveaxis(self.seen, 1, 0))

    def residual(self, modes: Modes) -> Array:
        return (self.values - modes.signal(self.n_times)) * self.seen

    def gram(self, waves: Array, run: int, channel: int) -> Array:
        """Inner products of `waves` over the times at which one series was seen."""
        seen = self.seen[:, run, channel]
        # As real numbers, the product is symmetric and needs no conjugated copy.
        parts = np.ascontiguousarray(waves if seen.all() else waves[seen]).view(float)
        sums = parts.T @ parts
        return (
            sums[::2, ::2] + sums[1::2, 1::2] + 1j * (sums[::2, 1::2] - sums[1::2, ::2])
        )

    def series(self, values: Array) -> list[Array]:
        """`values`, of this record's shape, cut back into runs."""
        return [values[:length, run] for run, length in enumerate(self.lengths)]
