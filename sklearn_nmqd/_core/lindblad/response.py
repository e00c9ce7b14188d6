"""What a model says will be measured, and how that depends on its parameters."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .. import Array
from .flow import Changes, Flow
from .generators import conjugations, on_system
from .model import Model
from .propagation import Backward, Forward
from .schedule import Batch, Schedule

# The derivatives reuse the pass that gave the values, as far as memory allows.
_KEPT_BATCHES = 12


class Response:
    """The response of a `model` to a `schedule`, which is cut into `batches`."""

    def __init__(self, model: Model, schedule: Schedule, batches: list[Batch]) -> None:
        self.model, self._schedule, self._batches = model, schedule, batches
        self._flows: dict[int, Flow] = {}
        self._forwards: dict[Batch, Forward] = {}

    def values(self) -> Array:
        """The expectation values (n_readings, c)."""
        states = np.empty_like(self._schedule.states)
        for batch in self._batches:
            states[batch.readings] = self._system_states(self._forward(batch))
        return states @ self.model.effects.T

    def jacobians(self, is_free: Array) -> Iterator[tuple[Array, Array]]:
        """The readings of each batch, and their derivatives (n, c, n_free)."""
        model, family = self.model, self.model.family
        free = {part: is_free[place] for part, place in family.parts.items()}
        changes = Changes(model.generator_derivatives(is_free))
        is_varied = np.append(free["rotation"], free["admixture"])
        preparation_slopes = np.zeros((0, *[family.system_dim**2] * 2))
        if is_varied.any():
            preparation_slopes = model.preparation[1][is_varied]
        environment, environment_slopes = model.environment
        readout_slopes = family.directions["readout"][free["readout"]]
        effects = np.zeros((*model.effects.shape, len(environment)))
        effects[..., 0] = np.sqrt(family.env_dim) * model.effects
        for batch in self._batches:
            forward = self._forward(batch)
            backward = Backward(forward, effects.reshape(len(effects), -1))
            by_joint = backward.initial.reshape(-1, *effects.shape)
            by_system = np.tensordot(by_joint, environment, axes=1)
            by_environment = np.einsum(
                "ncse,ns->nce", by_joint, model.prepare(batch.states)
            )
            columns = [
                np.tensordot(self._system_states(forward), readout_slopes.T, axes=1),
                by_system @ np.tensordot(batch.states, preparation_slopes.T, axes=1),
                np.tensordot(
                    by_environment, environment_slopes[free["environment"]].T, axes=1
                ),
                backward.by_generator(lambda _: changes),
            ]
            if family.faulty_gates:
                turns = 2 * conjugations(
                    model.gate_errors[1], np.eye(family.system_dim)
                )
                columns.append(
                    backward.by_gates(self._kinds, turns)[..., free["gates"]]
                )
            if family.has_gain and is_free[-1]:
                columns.append(
                    backward.by_generator(lambda k: Changes(self._drive(k)[None]))
                )
            yield batch.readings, np.concatenate(columns, axis=-1)

    def _forward(self, batch: Batch) -> Forward:
        if batch in self._forwards:
            return self._forwards[batch]
        prepared = self.model.prepare(batch.states)
        joint = prepared[:, :, None] * self.model.environment[0]
        forward = Forward(batch, self._gates, self._flow, joint.reshape(len(joint), -1))
        if len(self._forwards) < _KEPT_BATCHES:
            self._forwards[batch] = forward
        return forward

    def _system_states(self, forward: Forward) -> Array:
        env_dim = self.model.family.env_dim
        return np.sqrt(env_dim) * forward.final[:, :: env_dim**2]

    def _flow(self, drive: int) -> Flow:
        if drive not in self._flows:
            generator = self.model.generator
            if self._schedule.drives[drive].any():
                generator = generator + self.model.drive_gain * self._drive(drive)
            self._flows[drive] = Flow(generator)
        return self._flows[drive]

    def _drive(self, index: int) -> Array:
        return on_system(self._schedule.drives[index], self.model.family.env_dim**2)

    @cached_property
    def _kinds(self) -> Array:
        return self.model.family.find_faulty(self._schedule.gates)

    @cached_property
    def _gates(self) -> Array:
        """The schedule's gates, with their errors."""
        gates = self._schedule.gates
        if not self.model.family.faulty_gates:
            return gates
        errors = self.model.gate_errors[0]
        actual = conjugations(errors, errors)[self._kinds] @ gates
        return np.where(self._kinds[:, None, None] < 0, gates, actual)
