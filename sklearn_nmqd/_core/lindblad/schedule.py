"""Experiments as steps, laid out so that many are propagated at once.

A *reading* is one time of one experiment. The way to it is a row of *steps*, each a
gate followed by a stretch of time under a constant drive.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import Array
from ..coordinates import to_coordinates
from .generators import commutators, conjugations

# Times that agree to this many decimals of the unit of time are the same time.
_DECIMALS = 12
_BATCH_VALUES, _BATCH_STEPS = 768, 8192


class Controls(NamedTuple):
    """One experiment: what was prepared, when it was read, and what was applied."""

    state: Array  # (d, d)
    times: Array  # (n,)
    pulse_times: Array  # (p,)
    unitaries: Array  # (p, d, d)
    drive_spans: Array  # (q, 2)
    hamiltonians: Array  # (q, d, d)


@dataclass(frozen=True)
class Schedule:
    """The steps of all experiments end to end, and where each reading lies in them."""

    unitaries: Array  # (n_gates, d, d), the distinct ones
    gates: Array  # (n_gates, d**2, d**2), the same as maps
    drives: Array  # (n_drives, d**2, d**2), their generators
    step_gates: Array  # (n_steps,), an index into gates
    step_drives: Array  # (n_steps,), an index into drives
    step_starts: Array  # (n_steps,)
    states: Array  # (n_readings, d**2), as they were meant to be prepared
    times: Array  # (n_readings,)
    first_steps: Array  # (n_readings,)
    depths: Array  # (n_readings,), the number of steps

    def select(self, readings: Array) -> "Schedule":
        return replace(
            self,
            states=self.states[readings],
            times=self.times[readings],
            first_steps=self.first_steps[readings],
            depths=self.depths[readings],
        )

    def paths(self) -> Iterator[slice]:
        """The steps that lead to each reading."""
        return map(slice, self.first_steps, self.first_steps + self.depths)

    @cached_property
    def durations(self) -> list[Array]:
        """Those of the steps that lead to each reading."""
        return [
            np.diff(self.step_starts[path], append=time)
            for path, time in zip(self.paths(), self.times, strict=True)
        ]

    @cached_property
    def chains(self) -> tuple[Array, Array]:
        """An order of the readings, and labels that join neighbours into chains.

        Neighbours have the same preparation, gates and drives, and no step is moved
        further than the reading is. A long run makes a chain, and so does a scan, even
        shuffled.
        """
        paths, times, starts = list(self.paths()), self.times, self.step_starts
        recipes = [
            (
                state.tobytes(),
                self.step_gates[path].tobytes(),
                self.step_drives[path].tobytes(),
            )
            for state, path in zip(self.states.round(9) + 0, paths, strict=True)
        ]
        order = sorted(range(len(paths)), key=lambda k: (recipes[k], times[k]))
        breaks = [
            recipes[this] != recipes[last]
            or abs(starts[paths[this]] - starts[paths[last]]).max()
            > times[this] - times[last] + 1e-9
            for last, this in pairwise(order)
        ]
        return np.array(order), np.cumsum([0, *breaks])

    def intervenes(self) -> bool:
        """Whether a drive acts, or a gate between a preparation and its reading."""
        acts = self._is_pulse()[self.step_gates] & (self.step_starts > 0)
        acts |= np.asarray(self.drives.any(axis=(1, 2)))[self.step_drives]
        return any(
            (acts[path] & (self.step_starts[path] < time)).any()
            for path, time in zip(self.paths(), self.times, strict=True)
        )

    def frequent_gates(self, n_uses: int) -> Array:
        """The unitaries that are used so often, up to a phase; the commonest first."""
        _, first, kinds = np.unique(
            self.gates.round(6) + 0, axis=0, return_index=True, return_inverse=True
        )
        uses = np.bincount(self.step_gates) * self._is_pulse()
        counts = np.bincount(kinds.ravel(), uses)
        order = np.argsort(-counts, kind="stable")
        return self.unitaries[first[order[counts[order] >= n_uses]]]

    def _is_pulse(self) -> Array:
        return abs(self.gates - np.eye(self.gates.shape[-1])).max(axis=(1, 2)) > 1e-6


def make_schedule(experiments: Sequence[Controls], time_unit: float) -> Schedule:
    """The readings of all `experiments`, in order."""
    starts, unitaries, hamiltonians, times, depths = zip(
        *(_steps(experiment, time_unit) for experiment in experiments), strict=True
    )
    gates, step_gates = _distinct(np.concatenate(unitaries))
    drives, step_drives = _distinct(np.concatenate(hamiltonians))
    counts = list(map(len, times))
    states = to_coordinates(np.array([experiment.state for experiment in experiments]))
    return Schedule(
        gates,
        conjugations(gates, gates),
        commutators(drives * time_unit),
        step_gates,
        step_drives,
        np.concatenate(starts),
        np.repeat(states, counts, axis=0),
        np.concatenate(times),
        np.repeat(np.cumsum([0, *map(len, starts[:-1])]), counts),
        np.concatenate(depths),
    )


def _steps(experiment: Controls, time_unit: float) -> tuple[Array, ...]:
    """The start, unitary and Hamiltonian of steps; the time and depth of readings."""
    times, pulse_times, spans = (
        np.round(moments / time_unit, _DECIMALS)
        for moments in (
            experiment.times,
            experiment.pulse_times,
            experiment.drive_spans,
        )
    )
    edges = np.array(sorted({0.0, *spans.flat} - {*pulse_times}))
    idle = np.tile(np.eye(len(experiment.state)), (len(edges), 1, 1))
    starts = np.concatenate([pulse_times, edges])
    order = np.argsort(starts, kind="stable")
    starts, unitaries = (
        starts[order],
        np.concatenate([experiment.unitaries, idle])[order],
    )
    is_on = (spans[:, 0] <= starts[:, None]) & (starts[:, None] < spans[:, 1])
    hamiltonians = np.einsum("sq,qij->sij", is_on, experiment.hamiltonians)
    return starts, unitaries, hamiltonians, times, starts.searchsorted(times, "right")


def _distinct(matrices: Array) -> tuple[Array, Array]:
    """The distinct ones among complex `matrices`, and the index of each in them."""
    rows = np.ascontiguousarray(matrices + 0j).reshape(len(matrices), -1)
    keys = rows.view(f"V{rows[0].nbytes}").ravel()
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return matrices[first], index


class Share(NamedTuple):
    """The steps of a batch that are under one drive."""

    drive: int
    durations: Array  # the distinct ones
    readings: Array  # those that have such a step
    steps: Array  # (n_readings, most), padded with -1


@dataclass(frozen=True, eq=False)
class Move:
    """Steps of a batch that are at the same depth and under the same drive."""

    share: int
    readings: Array | slice
    rows: Array | slice  # Where these readings are among the share's.
    durations: Array  # An index into the share's.


class Batch:
    """Some readings of a schedule, deepest first, with a copy of the steps of each.

    The steps are in layers: the first of every reading, then every second, and so on.
    """

    def __init__(self, schedule: Schedule, readings: Array) -> None:
        self.readings = readings
        schedule = schedule.select(readings)
        self.states = schedule.states
        depth, owner = np.nonzero(
            np.arange(schedule.depths[0])[:, None] < schedule.depths
        )
        source = schedule.first_steps[owner] + depth
        ends = np.where(
            depth + 1 == schedule.depths[owner],
            schedule.times[owner],
            schedule.step_starts.take(source + 1, mode="clip"),
        )
        durations = np.round(ends - schedule.step_starts[source], _DECIMALS)
        self.gates = schedule.step_gates[source]

        self.shares: list[Share] = []
        share_index, row_index, duration_index = np.empty((3, len(source)), int)
        for drive, steps in _groups(schedule.step_drives[source]):
            distinct, duration_index[steps] = np.unique(
                durations[steps], return_inverse=True
            )
            members, row_index[steps] = np.unique(owner[steps], return_inverse=True)
            share_index[steps] = len(self.shares)
            self.shares.append(
                Share(drive, distinct, members, _table(steps, row_index[steps]))
            )

        self.layers: list[tuple[slice, list[Move]]] = []
        for _, steps in _groups(depth):
            moves = [
                Move(
                    share,
                    _compact(some),
                    _compact(row_index[steps[some]]),
                    duration_index[steps[some]],
                )
                for share, some in _groups(share_index[steps])
            ]
            self.layers.append((slice(steps[0], steps[-1] + 1), moves))


def make_batches(schedule: Schedule, n_channels: int) -> list[Batch]:
    """Batches that are large enough to be fast, and small enough to need no memory."""
    order = np.argsort(-schedule.depths, kind="stable")
    batches = []
    while len(order):
        size = min(
            _BATCH_VALUES // n_channels, _BATCH_STEPS // schedule.depths[order[0]]
        )
        size = max(size, 16)
        batches.append(Batch(schedule, order[:size]))
        order = order[size:]
    return batches


def _groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct label, and where it stands."""
    order = np.argsort(labels, kind="stable")
    distinct, first = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, first[1:]), strict=True)


def _table(steps: Array, rows: Array) -> Array:
    """The `steps` in their `rows`, which are padded with -1."""
    counts = np.bincount(rows)
    table = np.full((len(counts), counts.max()), -1)
    is_filled = np.arange(counts.max()) < counts[:, None]
    table[is_filled] = steps[np.argsort(rows, kind="stable")]
    return table


def _compact(indices: Array) -> Array | slice:
    """Rising `indices` as a slice if they have no gap, which spares a copy."""
    is_whole = indices[-1] - indices[0] + 1 == len(indices)
    return slice(indices[0], indices[-1] + 1) if is_whole else indices
