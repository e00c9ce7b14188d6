"""Where noise is larger than elsewhere, seen without a model of the dynamics."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import Array
from ..hankel.least_squares import least_squares
from .measurements import Record

_REACH = 5
# The fewest values whose mean square is taken for a noise level.
_SMALLEST_BLOCK = 12


def roughness(record: Record) -> Array:
    """What the best linear guess from its neighbours misses of each value, or NaN.

    That is the noise, and whatever is too rich a signal for so few neighbours.
    """
    misses = np.full_like(record.values, np.nan)
    for channel in range(record.n_channels if record.n_times > 2 * _REACH else 0):
        values = np.where(
            record.seen[..., channel], record.values[..., channel], np.nan
        )
        windows = sliding_window_view(
            values - record.mean[channel], 2 * _REACH + 1, axis=0
        )
        pairs = windows[..., :_REACH] + windows[..., :_REACH:-1]
        centres = windows[..., _REACH]
        whole = ~np.isnan(pairs.sum(axis=-1) + centres)
        if whole.sum() > 4 * _REACH:
            weights = least_squares([pairs[whole]], [centres[whole, None]])[:, 0]
            misses[_REACH:-_REACH, :, channel] = centres - pairs @ weights
    return misses


def noisiest_stretch(errors: Array) -> tuple[Array, bool]:
    """The largest mean square of each channel, over runs and over spans of time.

    Also whether one of those exceeds its channel's overall mean square beyond chance.
    `errors` are in the shape of a record, with NaN where there is none.
    """
    seen, squares = ~np.isnan(errors), np.nan_to_num(abs(errors) ** 2)
    n_spans = int(
        np.clip(seen.sum(axis=(0, 1)).min() // _SMALLEST_BLOCK, 1, min(10, len(errors)))
    )

    def by_stretch(values: Array) -> Array:
        spans = [span.sum(axis=(0, 1)) for span in np.array_split(values, n_spans)]
        return np.vstack([*spans, values.sum(axis=0)])

    totals, counts = by_stretch(squares), by_stretch(seen)
    overall = squares.sum(axis=(0, 1)) / seen.sum(axis=(0, 1)).clip(min=1)
    counts = counts.clip(min=_SMALLEST_BLOCK)
    levels = totals / counts
    is_uneven = np.any(levels > overall * (1.2 + 2.5 * np.sqrt(2 / counts)))
    return np.maximum(levels.max(axis=0), overall), bool(is_uneven)


def find_outlier(record: Record, misses: Array) -> tuple[int, int] | None:
    """The run and the time of a value that is far rougher than those around it."""
    for channel, sizes in enumerate(np.moveaxis(np.nan_to_num(abs(misses)), 2, 0)):
        time, run = np.unravel_index(sizes.argmax(), sizes.shape)
        # Its neighbours are guessed from it, so the comparison starts past them.
        distances = abs(np.arange(len(sizes)) - time)
        around = sizes[(distances > _REACH) & (distances <= 5 * _REACH), run]
        spread = record.values[..., channel][record.seen[..., channel]].std()
        is_comparable = (
            np.count_nonzero(around) >= 3 * _REACH and sizes[: time - _REACH, run].any()
        )
        if is_comparable and sizes[time, run] > max(5 * around.max(), 0.1 * spread):
            return int(run), int(time)
    return None
