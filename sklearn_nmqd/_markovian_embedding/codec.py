"""From the user's runs to the core's, and back: the clock, the channels, the errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from .._core import Array
from .._core.coordinates import entry_variance, nearest_states, tomography_variance
from .._core.modal.observations import Run, typical_spacing
from .._data.runs import Trajectories
from .._data.wording import run_name
from .._layout import Layout
from .._warnings import warn

# Times within this share of a step of an even grid differ from it by rounding.
_ROUNDING = 1e-3


class Clock(NamedTuple):
    """The core counts steps of `dt` from `origin`.

    `is_own` means that the training runs brought their times with them, and `is_even`
    that those lie on an even grid. `unit` is that of the times, if it was stated.
    """

    origin: float
    dt: float
    is_own: bool = False
    is_even: bool = True
    unit: str = ""

    @classmethod
    def of(cls, data: Trajectories, dt: float) -> Self:
        """That of the runs' times. A `dt` other than 1 replaces an index's step."""
        if not data.times:
            if dt != 1 or not data.step or data.counts_rows:
                return cls(0.0, dt)
            spans = np.array([t[[0, -1]] for t in data.own_times if t is not None])
            # Runs that start only after another has ended are on a wall clock.
            is_own = bool(spans[:, 0].max() <= spans[:, 1].min())
            origin = float(spans.min()) if is_own else 0.0
            return cls(origin, data.step, is_own, unit=data.time_unit)
        axes = [
            dt * np.arange(len(run)) if times is None else times
            for run, times in zip(data.arrays, data.times, strict=True)
        ]
        origin, step = min(times[0] for times in axes), typical_spacing(axes)
        # On an even grid, the whole span gives the step more exactly than one interval.
        intervals = np.concatenate([np.diff(times) for times in axes]) / step
        is_even = bool((abs(intervals - intervals.round()) < 2 * _ROUNDING).all())
        if is_even and intervals.any():
            step *= intervals.sum() / intervals.round().sum()
        return cls(float(origin), float(f"{step:.15g}"), True, is_even, data.time_unit)

    def steps(self, times: Array, what: str) -> Array:
        steps = (times - self.origin) / self.dt
        if steps.min() < -_ROUNDING:
            raise ValueError(
                f"{what} {times.min():g}, which is before the origin of the fit's "
                f"clock, {self.origin:g}: the earliest training time. Use times from "
                "then on, in the units of the training runs."
            )
        return steps.clip(min=0)

    def steps_of(self, data: Trajectories, *, skip_early: bool = False) -> list[Array]:
        """The times of each run; one that has none starts at the origin.

        With `skip_early`, a run may have up to half of its times before the origin,
        and those are left out.
        """
        data = data.in_unit(self.unit)
        known = data.times or (data.own_times if self.is_own else ())
        axes = []
        for index, run in enumerate(data.arrays):
            if not known or (times := known[index]) is None:
                axes.append(np.arange(len(run), dtype=float))
                continue
            if not data.times and data.step:  # An index may be rounded.
                times = times[0] + data.step * np.arange(len(run))
            if skip_early:
                n_early = np.searchsorted(times, self.origin - _ROUNDING * self.dt)
                times = times[min(n_early, len(times) // 2) :]
            steps = self.steps(times, f"Trajectory {run_name(index)} starts at time")
            is_even = len(run) > 2 and abs(steps - steps.round()).max() < _ROUNDING
            axes.append(steps.round() if is_even else steps)
        return axes

    def times(self, steps: Array) -> Array:
        return self.origin + self.dt * steps


def encode(
    data: Trajectories, layout: Layout, clock: Clock, *, skip_early: bool = False
) -> list[Run]:
    """The runs to model; the trace of a state is known, and so is not in them."""
    data = data.with_channels(layout.names)
    series = [run[:, layout.unit_trace :] for run in layout.encode(data)]
    require_measurements(series)
    errors = data.std or [None] * len(series)
    if layout.step and not data.times:
        data = _from_origin(data.in_unit(clock.unit), clock)
    return [
        Run(
            times,
            values[-len(times) :],
            np.broadcast_to(np.nan, values.shape)[-len(times) :]
            if std is None
            else _variances(array, std, layout)[-len(times) :, layout.unit_trace :],
        )
        for times, values, array, std in zip(
            clock.steps_of(data, skip_early=skip_early),
            series,
            data.arrays,
            errors,
            strict=True,
        )
    ]


def _from_origin(data: Trajectories, clock: Clock) -> Trajectories:
    """Tables or results, of which those that start before the origin start at it."""
    own, first = list(data.own_times), clock.origin - _ROUNDING * clock.dt
    for index, times in enumerate(own):
        if clock.is_own and times is not None and times[0] < first:
            own[index] = None
            warn(
                "time_origin",
                f"Trajectory {run_name(index)} starts at {times[0]:g}, before the "
                f"training runs, and is moved to their start at {clock.origin:g}. To "
                "predict at given times, drop its earlier rows.",
            )
    return replace(data, own_times=own)


def _variances(run: Array, std: Array, layout: Layout) -> Array:
    if not layout.is_hermitian:
        return std.reshape(len(std), -1) ** 2
    return tomography_variance(run, std**2)


def decode(channels: Array, layout: Layout) -> Array:
    """Values in the user's form; states are valid density matrices."""
    values = layout.decode(_with_trace(channels, layout))
    return nearest_states(values) if layout.unit_trace else values


def decode_std(variances: Array, layout: Layout) -> Array:
    """The root-mean-square modulus of the error of each decoded value."""
    variances = _with_trace(variances, layout)
    if layout.is_hermitian:
        std = np.sqrt(entry_variance(variances))
        return std.clip(max=1) if layout.unit_trace else std
    return np.sqrt(variances).reshape(*variances.shape[:-1], *layout.shape)


def _with_trace(channels: Array, layout: Layout) -> Array:
    return np.insert(channels, 0, 0, axis=-1) if layout.unit_trace else channels


def require_measurements(series: Sequence[Array], where: str = "") -> None:
    for index, run in enumerate(series):
        if np.isnan(run).all():
            raise ValueError(
                f"Trajectory {run_name(index)} has no measurement that is not "
                f"NaN{where}. Remove it."
            )
