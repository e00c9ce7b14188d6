"""Runs on the clock of a model, and the axis that suits their times."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from .._core.coordinates import entry_variance
from .._core.modal.observations import Run
from .._data.runs import Trajectories, cut_runs
from .._markovian_embedding import MarkovianEmbedding, result_of


def first_rows(data: Trajectories, lengths: list[int]) -> list[Any]:
    """The start of each run, as input that no check takes for a table."""
    arrays = [run[:, None] if run.ndim == 1 else run for run in data.arrays]
    pairs = zip(data.std, arrays, strict=False)
    std = [None if own is None else own.reshape(run.shape) for own, run in pairs]
    return cut_runs(replace(data, arrays=arrays, std=std), lengths)


def times_of(model: MarkovianEmbedding, X: Any) -> list[Array]:
    """The times of each run, as `model` reads them."""
    fitted = result_of(model)
    return [fitted.clock.times(run.times) for run in fitted.read(X)]


def set_aside_by(model: MarkovianEmbedding, X: Any) -> list[Array]:
    """For each run, which values are outliers: (n_times, n_curves) of `as_curves`."""
    fitted = result_of(model)
    runs, layout = fitted.read(X), fitted.layout

    def by_curve(run: Run, used: Run) -> Array:
        lost = np.isnan(used.values) & ~np.isnan(run.values)
        if not layout.is_hermitian:
            return np.tile(lost, 1 + layout.is_complex)
        if layout.shape == (2, 2):
            return lost[:, -3:]
        lost = np.pad(lost, [(0, 0), (int(layout.unit_trace), 0)])
        return np.einsum("tii->ti", entry_variance(1.0 * lost)) > 0

    return list(map(by_curve, runs, fitted.without_outliers(runs)))


def is_log_spaced(times: Array) -> bool:
    """Whether the times are far more even on a logarithmic axis."""
    times = np.unique(times[times > 0])
    if len(times) < 5 or times[-1] < 30 * times[0]:
        return False
    shares = np.linspace(0, 1, len(times))
    linear, logarithmic = (
        abs((axis - axis[0]) / np.ptp(axis) - shares).mean()
        for axis in (times, np.log(times))
    )
    return bool(linear > 0.2 and logarithmic < linear)


def finer(times: Array, n_points: int = 600) -> Array:
    """`times`, and enough between them to draw a smooth curve."""
    times = np.unique(times)
    count = -(-n_points // len(times))
    rows = np.linspace(0, len(times) - 1, count * (len(times) - 1) + 1)
    between = np.interp(rows, np.arange(len(times)), times)
    return np.union1d(between, np.linspace(times[0], times[-1], n_points))


def scale_time_axis(ax: Axes, times: Array) -> None:
    if not is_log_spaced(times):
        return
    if times.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=times[times > 0].min(), linscale=0.3)
        ax.set_xlim(left=times.min() - 0.3 * times[times > 0].min())
