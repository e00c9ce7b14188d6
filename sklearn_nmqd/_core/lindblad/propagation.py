"""States forward through a batch of readings, and observables backward."""

from collections.abc import Callable

import numpy as np

from .. import Array
from .flow import Changes, Flow
from .schedule import Batch, Move, Share


class Forward:
    """The joint states along every step of a batch, from `initial` ones (n, N).

    `gates` are the schedule's as they really act, and `flow` gives the evolution under
    a drive. Arrays over steps end in zeros, at which the padding of a share points.
    """

    def __init__(
        self, batch: Batch, gates: Array, flow: Callable[[int], Flow], initial: Array
    ) -> None:
        self.batch, self.gates = batch, gates[batch.gates]
        self.flows = [flow(share.drive) for share in batch.shares]
        self.factors = [
            flow.factors(share.durations)
            for flow, share in zip(self.flows, batch.shares, strict=True)
        ]
        # After each step's gate, and at its end.
        self.states = np.zeros((len(batch.gates) + 1, 2, initial.shape[-1]))
        self.amplitudes: dict[Move, Array] = {}
        self.final = initial.copy()
        for layer, moves in batch.layers:
            current = self.final[: layer.stop - layer.start]
            _apply(self.gates[layer], current[:, None])
            self.states[layer, 0] = current
            for move in moves:
                current[move.readings], self.amplitudes[move] = self.flows[
                    move.share
                ].advance(
                    current[move.readings], self.factors[move.share][move.durations]
                )
            self.states[layer, 1] = current


class Backward:
    """The `effects` (c, N) that end a forward pass, carried back along its steps.

    With the states they give the derivatives of every value at once. Those by the
    initial states are `initial`, of shape (n, c, N).
    """

    def __init__(self, forward: Forward, effects: Array) -> None:
        self._forward, batch = forward, forward.batch
        self.initial = np.tile(effects, (len(forward.final), 1, 1))
        # After each step's gate, and with the opposite sign at its end.
        self._effects = np.empty((len(forward.states), 2, *effects.shape))
        self._effects[-1] = 0
        self._by_shift = [
            np.zeros((len(share.readings), len(effects), len(flow.rates)), complex)
            for flow, share in zip(forward.flows, batch.shares, strict=True)
        ]
        for layer, moves in reversed(batch.layers):
            current = self.initial[: layer.stop - layer.start]
            np.negative(current, out=self._effects[layer, 1])
            for move in moves:
                current[move.readings], weights = forward.flows[move.share].rewind(
                    current[move.readings], forward.factors[move.share][move.durations]
                )
                durations = batch.shares[move.share].durations[move.durations]
                timed = forward.amplitudes[move] * durations[:, None]
                self._by_shift[move.share][move.rows] += weights * timed[:, None]
            self._effects[layer, 0] = current
            _apply(forward.gates[layer].swapaxes(1, 2), current)

    def by_generator(self, changes: Callable[[int], Changes]) -> Array:
        """The derivatives (n, c, P) along the `changes` under each drive."""
        forward = self._forward
        n_changes = len(changes(forward.batch.shares[0].drive))
        jacobian = np.zeros((*self.initial.shape[:2], n_changes))
        for share, flow, by_shift in zip(
            forward.batch.shares, forward.flows, self._by_shift, strict=True
        ):
            by_turn = self._by_turn(share)
            rows = changes(share.drive).effect(
                flow, by_turn, by_shift.view(float).reshape(len(by_turn), -1)
            )
            jacobian[share.readings] += rows.reshape(*by_shift.shape[:2], -1)
        return jacobian

    def _by_turn(self, share: Share) -> Array:
        """Effect (x) state before each step, less that after it: (n c, N, N)."""
        size = self.initial.shape[-1]
        states = self._forward.states[share.steps].reshape(len(share.steps), -1, size)
        effects = self._effects[share.steps].reshape(*states.shape[:2], -1)
        return (effects.swapaxes(1, 2) @ states).reshape(-1, size, size)

    def by_gates(self, kinds: Array, turns: Array) -> Array:
        """The derivatives (n, c, n_kinds k) along `turns` (n_kinds, k, d**2, d**2).

        Each of the schedule's gates is followed by the turns of its kind, or by none
        if that is -1.
        """
        batch, (n_readings, n_channels, _) = self._forward.batch, self.initial.shape
        jacobian = np.zeros((n_readings, len(turns) + 1, n_channels, turns.shape[1]))
        for layer, _ in batch.layers:
            kind = kinds[batch.gates[layer]]
            states = self._forward.states[layer, 0].reshape(
                len(kind), 1, turns.shape[-1], -1
            )
            turned = (turns[kind] @ states).reshape(len(kind), turns.shape[1], -1)
            jacobian[np.arange(len(kind)), kind] += self._effects[
                layer, 0
            ] @ turned.swapaxes(1, 2)
        return jacobian[:, :-1].swapaxes(1, 2).reshape(n_readings, n_channels, -1)


def _apply(gates: Array, vectors: Array) -> None:
    """Apply `gates` to the system in joint `vectors` (n, c, N), in place."""
    split = vectors.reshape(*vectors.shape[:2], gates.shape[-1], -1)
    vectors[:] = (gates[:, None] @ split).reshape(vectors.shape)
