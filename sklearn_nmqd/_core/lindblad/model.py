"""From parameters to operators, with exact derivatives.

Any parameters give a proper first state and a completely positive evolution.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from .. import Array, adjoint
from ..coordinates import hermitian_basis, to_coordinates
from .family import JUMP_PARTS, Family
from .generators import (
    conjugations,
    dissipator_derivatives,
    in_product_basis,
    lindbladian,
    on_system,
)

_ON_ENVIRONMENT = "environment", "hamiltonian", "environment_jumps", "joint_jumps"


@dataclass(frozen=True, eq=False)
class Model:
    """One member of a family."""

    family: Family
    parameters: Array

    def at(self, parameters: Array) -> Self:
        """Another member of the same family."""
        return replace(self, parameters=parameters)

    def within(self, family: Family) -> Self:
        """This model in a richer `family`, with zeros for what it lacks.

        A larger environment is this one's times an idle, fully mixed factor.
        """
        factor = np.eye(family.env_dim // self.family.env_dim)
        parameters = np.zeros(len(family))
        for part, place in self.family.parts.items():
            own = self.parameters[place]
            if part in _ON_ENVIRONMENT and len(factor) > 1:
                operators = np.kron(self._sum(part, self.family.count(part)), factor)
                own = family.weights(part, operators)
            if part == "environment":
                own = own / np.sqrt(len(factor))
            parameters[family.parts[part]][: len(own)] = own
        return replace(self, family=family, parameters=parameters)

    def plus(self, term: Array) -> Self:
        """This model with a `term` added to its Hamiltonian."""
        parameters = self.parameters.copy()
        place = self.family.parts["hamiltonian"]
        parameters[place] += self.family.weights("hamiltonian", term[None])
        return self.at(parameters)

    def _sum(self, part: str, count: int = 1) -> Array:
        """The `count` operators of a part, each the sum of its share of the terms."""
        directions = self.family.directions[part]
        weights = self.parameters[self.family.parts[part]].reshape(count, 1, -1)
        totals = weights @ directions.reshape(
            count, weights.shape[-1], prod(directions.shape[1:])
        )
        return totals.reshape(count, *directions.shape[1:])

    @cached_property
    def hamiltonian(self) -> Array:
        return self._sum("hamiltonian")[0]

    @cached_property
    def _own_jumps(self) -> dict[str, Array]:
        """The jump operators of each part, on the space that they act on."""
        return {
            part: self._sum(part, self.family.count(part))
            for part in JUMP_PARTS
            if part in self.family.parts
        }

    @cached_property
    def jumps(self) -> Array:
        """All jump operators, on the joint space."""
        dims = self.family.system_dim, self.family.env_dim
        return np.concatenate(
            [_widen(part, jumps, *dims) for part, jumps in self._own_jumps.items()]
        )

    @cached_property
    def generator(self) -> Array:
        generator = lindbladian(self.hamiltonian, self.jumps)
        return in_product_basis(generator, self.family.system_dim, self.family.env_dim)

    def generator_derivatives(self, is_free: Array) -> Array:
        """By the free parameters of the Hamiltonian and the jumps: (n, N, N)."""
        family = self.family
        dims = family.system_dim, family.env_dim
        derivatives = [
            family.hamiltonian_derivatives[is_free[family.parts["hamiltonian"]]]
        ]
        for part, jumps in self._own_jumps.items():
            directions, free = family.directions[part], is_free[family.parts[part]]
            owners = np.repeat(jumps, len(directions) // len(jumps), axis=0)
            own = dissipator_derivatives(owners[free], directions[free])
            if part == "joint_jumps":
                own = in_product_basis(own, *dims)
            derivatives.append(_widen(part, own, dims[0] ** 2, dims[1] ** 2))
        return np.concatenate(derivatives)

    @property
    def drive_gain(self) -> float:
        """The factor on every drive that is stated."""
        return 1 + float(self.parameters[-1]) if self.family.has_gain else 1.0

    @cached_property
    def effects(self) -> Array:
        """The observables as they are really read: (c, d**2)."""
        return self.family.observables + self._sum("readout")[0]

    @cached_property
    def environment(self) -> tuple[Array, Array]:
        """The coordinates of its first state, B**2 / Tr B**2, and their derivatives.

        The trace of B is held, since its size means nothing.
        """
        mixed = hermitian_basis(self.family.env_dim)[0]
        return self._normalised_square("environment", mixed)

    def prepare(self, states: Array) -> Array:
        """What becomes of the intended `states` (n, d**2). Most fits have no error."""
        parts = self.family.parts
        errors = self.parameters[parts["rotation"].start : parts["admixture"].stop]
        return states @ self.preparation[0].T if errors.any() else states

    @cached_property
    def preparation(self) -> tuple[Array, Array]:
        """The channel from the intended state to the real one, and its slopes.

        It is rho -> (1 - Tr S) U rho U^+ + S, for a rotation U and an admixture
        S = B**2 / (1 + Tr B**2).
        """
        root_dim = np.sqrt(self.family.system_dim)
        (unitary,), (turned,) = self._rotations("rotation", 1)
        rotation = conjugations(unitary, unitary)

        def mixed_in(admixture: Array) -> Array:
            change = -admixture[..., :1, None] * rotation
            change[..., 0] += admixture
            return root_dim * change

        admixture, slopes = self._normalised_square("admixture", 0)
        kept = 1 - root_dim * admixture[0]
        derivatives = [2 * kept * conjugations(turned, unitary), mixed_in(slopes)]
        return rotation + mixed_in(admixture), np.concatenate(derivatives)

    @cached_property
    def gate_errors(self) -> tuple[Array, Array]:
        """The unitary U that follows each faulty gate, and its derivatives dU U^+."""
        unitaries, turned = self._rotations("gates", len(self.family.faulty_gates))
        return unitaries, turned @ adjoint(unitaries)[:, None]

    def _rotations(self, part: str, count: int) -> tuple[Array, Array]:
        """The unitaries (1 - iA/2) / (1 + iA/2), and each one's own derivatives."""
        identity = np.eye(self.family.system_dim)
        resolvents = np.linalg.inv(identity + 0.5j * self._sum(part, count))[:, None]
        directions = self.family.directions[part].reshape(count, -1, *identity.shape)
        unitaries = 2 * resolvents[:, 0] - identity
        return unitaries, -1j * resolvents @ directions @ resolvents

    def _normalised_square(
        self, part: str, offset: Array | float
    ) -> tuple[Array, Array]:
        """The coordinates of (offset + A)**2 / (1 + Tr A**2), and their derivatives."""
        root = offset + self._sum(part)[0]
        parameters = self.parameters[self.family.parts[part]]
        norm = 1 + parameters @ parameters
        square = to_coordinates(root @ root) / norm
        slopes = to_coordinates(self.family.directions[part] @ root)
        return square, 2 * (slopes - np.outer(parameters, square)) / norm


def _widen(part: str, matrices: Array, system_size: int, env_size: int) -> Array:
    """The `matrices` of one part, with the identity on what they leave alone."""
    if part == "system_jumps":
        return on_system(matrices, env_size)
    if part == "environment_jumps":
        matrices = np.eye(system_size)[:, None, :, None] * matrices[:, None, :, None]
    return matrices.reshape(-1, *[system_size * env_size] * 2)
