"""Whole stretches of series that have missing values, as windows need them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .. import Array

# A gap of this many times is cut out, since nothing can be interpolated across it.
_LONG_GAP = 5


def has_gaps(series: Sequence[Array]) -> bool:
    return any(np.isnan(run).any() for run in series)


def without_trailing_gap(run: Array) -> Array:
    """`run` up to its last measurement."""
    return run[: np.flatnonzero(~np.isnan(run).all(axis=1))[-1] + 1]


def stretches(series: Sequence[Array]) -> list[tuple[int, slice]]:
    """The parts that lie between long gaps, by run; whole runs if there are none."""
    parts = []
    for index, run in enumerate(series):
        long_gaps = ndimage.binary_opening(np.isnan(run), np.ones((_LONG_GAP, 1))).any(
            axis=1
        )
        labels, _ = ndimage.label(~long_gaps)
        parts += [(index, times) for (times,) in ndimage.find_objects(labels)]
    parts = [(index, times) for index, times in parts if times.stop - times.start > 3]
    return parts or [(index, slice(None)) for index in range(len(series))]


def interpolate_gaps(series: Sequence[Array]) -> list[Array]:
    """Bridge NaN with straight lines; a channel that a run lacks gets its mean."""
    means = np.ma.masked_invalid(np.concatenate(series)).mean(axis=0).filled(0)
    return [np.column_stack(list(map(_interpolate, run.T, means))) for run in series]


def interpolation_error(series: Sequence[Array]) -> Array:
    """By channel, about how far straight lines between measurements stray."""
    bends = [
        np.concatenate([np.diff(values[~np.isnan(values)], 2) for values in channel])
        for channel in zip(*(run.T for run in series), strict=True)
    ]
    return np.array(
        [np.linalg.norm(bend) / np.sqrt(6 * max(len(bend), 1)) for bend in bends]
    )


def fill_gaps(
    series: Sequence[Array], guesses: Sequence[Array], noise: Array | float
) -> list[Array]:
    """Put `guesses` in the gaps, with noise, or real noise would look like signal."""
    rng, filled = np.random.default_rng(0), []
    for run, guess in zip(series, guesses, strict=True):
        scatter = rng.normal(size=(*run.shape, 2)) @ [1, 1j]
        scatter = scatter / np.sqrt(2) if np.iscomplexobj(run) else scatter.real
        filled.append(np.where(np.isnan(run), guess + noise * scatter, run))
    return filled


def _interpolate(values: Array, default: complex) -> Array:
    times = np.flatnonzero(~np.isnan(values))
    if not times.size:
        return np.full_like(values, default)
    return np.interp(np.arange(len(values)), times, values[times])
