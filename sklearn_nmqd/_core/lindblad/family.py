"""The models of one size: which parameters they have, and how large each may be."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import Array
from ..coordinates import hermitian_basis
from .generators import commutators, conjugations, in_product_basis, product_basis

JUMP_PARTS = "system_jumps", "environment_jumps", "joint_jumps"
MAX_JOINT_DIM = 12
MAX_JOINT_JUMPS = 6


class Group(NamedTuple):
    """Parameters that the data may call for, or do without, together.

    Each adds one of the `directions` to a `part` of the model, and is of the order of
    `size` times a frequency to the `power`. A *detail* is left out of the starts.
    """

    part: str
    directions: Array
    size: float
    power: float = 0
    is_detail: bool = False


@dataclass(frozen=True, eq=False)
class Family:
    """Models with `env_dim` levels in the environment, read through `observables`.

    The observables are coordinates (c, d**2), scaled to have values in [-1, 1]. The
    system and the environment each have jump operators of their own, and
    `n_joint_jumps` more act on both. Pulses are ideal, but for the `faulty_gates`,
    which are unitaries (d, d). Drives are as stated, unless the family `has_gain`.
    """

    observables: Array
    system_dim: int
    env_dim: int
    n_joint_jumps: int = 0
    faulty_gates: tuple[Array, ...] = ()
    has_gain: bool = False

    @cached_property
    def groups(self) -> list[Group]:
        """In the order of the parameters, which model files rely on."""
        system = hermitian_basis(self.system_dim)
        gate_errors = np.tile(system[1:], (len(self.faulty_gates), 1, 1))
        groups = [
            *_readout_groups(self.observables),
            Group("rotation", system[1:], 0.03, is_detail=True),
            Group("admixture", system, 0.1, is_detail=True),
            *self._equation_groups(),
            Group("gates", gate_errors, 0.05),
            Group("gain", np.ones(int(self.has_gain)), 0.1),
        ]
        return [
            group
            for group in groups
            if len(group.directions) or group.part == "environment"
        ]

    def _equation_groups(self) -> list[Group]:
        system_dim, env_dim = self.system_dim, self.env_dim
        return [
            Group("environment", hermitian_basis(env_dim)[1:], 1),
            *_hamiltonian_groups(system_dim, env_dim),
            *_jump_groups("system_jumps", system_dim, system_dim + 1),
            *_jump_groups("environment_jumps", env_dim, min(env_dim + 1, 4)),
            *_jump_groups("joint_jumps", system_dim * env_dim, self.n_joint_jumps),
        ]

    def with_more_jumps(self) -> Iterator["Family"]:
        """Ever more joint jumps, unless the system's own already span all of them."""
        if self.system_dim * self.env_dim > 2:
            for count in range(self.n_joint_jumps + 1, MAX_JOINT_JUMPS + 1):
                yield replace(self, n_joint_jumps=count)

    @cached_property
    def is_optional(self) -> Array:
        """Which parameters are dropped if the data do not call for them."""
        return self.each("part") != "environment"

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest value of each parameter: (2, P)."""
        return np.outer([-np.inf, np.inf], np.ones(len(self)))

    @cached_property
    def group_index(self) -> Array:
        counts = [len(group.directions) for group in self.groups]
        return np.repeat(np.arange(len(counts)), counts)

    def __len__(self) -> int:
        return len(self.group_index)

    def each(self, field: str) -> Array:
        """A field of `Group`, for each parameter."""
        return self._fields[field]

    @cached_property
    def _fields(self) -> dict[str, Array]:
        return {
            name: np.array([getattr(g, name) for g in self.groups])[self.group_index]
            for name in ("part", "size", "power", "is_detail")
        }

    def sizes(self, frequency: float) -> Array:
        """How large each parameter is expected to be, in dynamics of this speed."""
        return self.each("size") * frequency ** self.each("power")

    @cached_property
    def parts(self) -> dict[str, slice]:
        """Where the parameters of each part are."""
        ends = np.cumsum([0, *map(len, self.directions.values())])
        return dict(zip(self.directions, map(slice, ends, ends[1:]), strict=True))

    @property
    def couplings(self) -> slice:
        """Where the Hamiltonian's terms that join system and environment are."""
        place = self.parts["hamiltonian"]
        return slice(place.start + self.system_dim**2 + self.env_dim**2 - 2, place.stop)

    def count(self, part: str) -> int:
        """How many operators a part of the equation has."""
        is_jump = part in JUMP_PARTS
        return sum(group.part == part for group in self.groups) if is_jump else 1

    def weights(self, part: str, operators: Array) -> Array:
        """The parameters of a part of the equation that give its first `operators`."""
        span = np.split(self.directions[part], self.count(part))[0]
        overlaps = np.tensordot(operators, span.conj(), ([1, 2], [1, 2])).real
        return (overlaps / np.linalg.norm(span, axis=(1, 2)) ** 2).ravel()

    @cached_property
    def directions(self) -> dict[str, Array]:
        return {
            name: np.concatenate([g.directions for g in self.groups if g.part == name])
            for name in dict.fromkeys(group.part for group in self.groups)
        }

    @cached_property
    def hamiltonian_derivatives(self) -> Array:
        """Those of the generator, which are the same for every model."""
        derivatives = commutators(self.directions["hamiltonian"])
        return in_product_basis(derivatives, self.system_dim, self.env_dim)

    def find_faulty(self, gates: Array) -> Array:
        """The index of each of the maps `gates` among the faulty ones, or -1."""
        faulty = np.array(self.faulty_gates)
        overlaps = np.tensordot(gates, conjugations(faulty, faulty), ([1, 2], [1, 2]))
        is_found = overlaps.max(axis=1) > self.system_dim**2 - 1e-6
        return np.where(is_found, overlaps.argmax(axis=1), -1)


def _readout_groups(observables: Array) -> list[Group]:
    """A common contrast and offset, those of each channel, and any crosstalk."""
    n_channels, size = observables.shape
    entries = np.eye(observables.size).reshape(n_channels, size, n_channels, size)
    entries *= size**0.25
    offsets = entries[:, 0]
    contrasts = np.eye(n_channels)[..., None] * observables * (np.arange(size) > 0)
    return [
        Group("readout", contrasts.sum(axis=0)[None], 0.15),
        Group("readout", offsets.sum(axis=0)[None], 0.05),
        Group("readout", contrasts, 0.03, is_detail=True),
        Group("readout", offsets, 0.03, is_detail=True),
        Group(
            "readout",
            entries[:, 1:].reshape(-1, n_channels, size),
            0.02,
            is_detail=True,
        ),
    ]


def _hamiltonian_groups(system_dim: int, env_dim: int) -> list[Group]:
    """The system's terms, the environment's, and the coupling of each system operator.

    No group depends on the environment's basis, which the data cannot fix.
    """
    dim = system_dim * env_dim
    basis = np.sqrt(dim) * product_basis(system_dim, env_dim)
    table = basis.reshape(system_dim**2, env_dim**2, dim, dim)
    return [
        Group("hamiltonian", term, 1, 1) for term in (*table[1:, :1], *table[:, 1:])
    ]


def _jump_groups(part: str, dim: int, count: int) -> list[Group]:
    """A group for each of `count` traceless jump operators."""
    span = np.sqrt(dim) * hermitian_basis(dim)[1:]
    directions = np.concatenate([span, 1j * span])
    size = max(len(directions), 1) ** -0.5
    return [Group(part, directions, size, 0.5, index >= 2) for index in range(count)]
