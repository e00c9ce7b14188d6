"""Input that MarkovianEmbedding must refuse."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import Array
from .._core.modal.fit.driver import Settings
from .._core.modal.fit.first_guess import auto_depth
from .._core.modal.observations import Run
from .._data.arguments import check_times
from .._data.runs import Trajectories
from .._data.wording import arg, run_name
from .._layout import Layout, check_independent, check_not_bare
from .._warnings import warn
from .codec import Clock, encode

_MOST_LEVELS = 24


def training_runs(
    data: Trajectories, clock: Clock, settings: Settings
) -> tuple[Layout, list[Run]]:
    check_not_bare(data)
    if (depth := settings.depth) is None:
        data.require_length(2, "fitting", "Leave this trajectory out.")
    else:
        fix = f"Lower {arg('memory_depth')}, or leave this trajectory out."
        data.require_length(
            depth + 1, f"fitting with {arg('memory_depth', depth)}", fix
        )
    layout = Layout.of(data)
    _require_possible(layout, len(data.arrays), settings)
    runs = encode(data, layout, clock)
    series = [run.values for run in runs]
    _require_every_channel(series, layout)
    check_independent(series)
    _require_room_for(settings, series, depth or auto_depth(series))
    return layout, runs


def check_wanted_times(times: Any, n_steps: Any) -> Array:
    if n_steps != 1:
        raise ValueError("n_steps and times both say when to predict. Give only one.")
    return check_times(times)


def _require_every_channel(series: Sequence[Array], layout: Layout) -> None:
    is_missing = np.all([np.isnan(run).all(axis=0) for run in series], axis=0)
    if is_missing.any():
        what = (
            "A matrix entry"
            if layout.is_hermitian
            else f"Channel {is_missing.argmax()}"
        )
        raise ValueError(
            f"{what} is NaN at every time, so nothing can be learned about it. Pass "
            "only the measured observables, as (n_trajectories, n_times, c)."
        )


def _require_possible(layout: Layout, n_runs: int, settings: Settings) -> None:
    if layout.unit_trace and not settings.has_intercept:
        raise ValueError(
            "fit_intercept=False says that the signal decays to zero, but a density "
            "matrix keeps its trace. Leave fit_intercept at True."
        )
    dim = layout.shape[0] if layout.is_hermitian else 0
    if min(dim**2, n_runs) > _MOST_LEVELS**2:
        # Windows of four states have 4 d² modes; about 40 such matrices are held.
        n_bytes = 40 * 16 * (4 * dim**2) ** 2
        raise MemoryError(
            f"The maps of {dim} levels would need about {n_bytes / 1e9:,.1f} GB of "
            f"memory, and the largest that can be fitted have {_MOST_LEVELS} levels. "
            "Fit only the runs that you need, or a few observables of them."
        )


def _require_room_for(settings: Settings, series: Sequence[Array], depth: int) -> None:
    n_steps = sum(max(len(run) - depth, 0) for run in series)
    most = min(n_steps, depth * series[0].shape[1]) + settings.has_intercept
    if (rank := settings.n_modes) is not None and rank > most:
        raise ValueError(
            f"{arg('rank', rank)} is more than the data hold: with "
            f"{arg('memory_depth', depth)} they show at most {most} modes. Ask for "
            "fewer, or use 'auto'."
        )


def require_unit_trace(data: Trajectories, sigma: float) -> None:
    for index, run in enumerate(data.arrays):
        traces = np.einsum("tii->t", run).real
        traces = traces[~np.isnan(traces)]
        noise = max(sigma * np.sqrt(run.shape[1]), traces.std()) if traces.size else 0
        margin = 0.05 + 6 * noise / np.sqrt(traces.size or 1)
        if traces.size and abs(traces.mean() - 1) > margin:
            raise ValueError(
                f"The matrices of trajectory {run_name(index)} have trace "
                f"{traces.mean():.3g}, but the fit was on states. Normalise them."
            )


def warn_about_clock(layout: Layout, clock: Clock) -> None:
    """Times were given, but the model's clock is not that of its training runs."""
    step, dt = layout.step, clock.dt
    if step and not np.isclose(dt, step, rtol=1e-3, atol=0):
        warn(
            "time_step",
            f"These times are read on a clock with steps of dt={dt:g}, but the "
            f"training runs had steps of {step:g}. For times in their units, fit with "
            f"dt={step:g}.",
        )
