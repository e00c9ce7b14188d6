"""A master equation with given operators, whose few parameters have names.

Its generator is linear in them. A rate is therefore fitted as it is, and not as its
root, and has an honest error even at zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Array
from ..coordinates import from_eigensystem, hermitian_basis, to_coordinates, to_matrices
from .family import Family, Group
from .generators import dissipator_derivatives, in_product_basis
from .model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationFamily(Family):
    """H is a weighted sum of `terms`, and each of the `jumps` has a rate.

    The environment starts in `state`, which is fitted if it is None. A two-level one
    that `has_population` has that of its upper level fitted.

    The *values* are the weights, the rates and that population, in this order. A
    parameter is a value less its `initial` one, which is NaN if nothing is known. So
    the prior is centred there, and a value that `is_fixed` stays there.
    """

    name: str  # Empty for a user's own equation.
    terms: Array
    jumps: Array
    state: Array | None
    has_population: bool
    initial: Array
    is_fixed: Array

    def _equation_groups(self) -> list[Group]:
        sizes = np.concatenate(
            [
                2 / np.ptp(np.linalg.eigvalsh(self.terms), axis=1),
                np.linalg.norm(self.jumps, 2, axis=(1, 2)) ** -2.0,
                np.ones(int(self.has_population)),
            ]
        )
        sizes[self.is_fixed] = 0
        environment = Group("environment", hermitian_basis(self.env_dim)[1:], 1)
        if self.has_population:
            environment = Group("environment", np.diag([-1.0, 1])[None], sizes[-1])
        elif self.state is not None:
            environment = Group("environment", environment.directions[:0], 1)
        parts = ["hamiltonian"] * len(self.terms) + ["rates"] * len(self.jumps)
        operators = *self.terms, *self.jumps
        return [
            environment,
            *(
                Group(part, operator[None], size, 1)
                for part, operator, size in zip(parts, operators, sizes, strict=False)
            ),
        ]

    def with_more_jumps(self) -> Iterator[Family]:
        return iter(())

    @cached_property
    def places(self) -> Array:
        """Where the parameter of each value is."""
        start = self.parts["environment"].stop
        places = start + np.arange(len(self.terms) + len(self.jumps))
        return np.append(places, start - 1) if self.has_population else places

    @cached_property
    def centres(self) -> Array:
        """The values at which the parameters are zero."""
        defaults = np.append(np.zeros(len(self.terms) + len(self.jumps)), 0.5)
        return np.where(
            np.isnan(self.initial), defaults[: len(self.places)], self.initial
        )

    @cached_property
    def is_optional(self) -> Array:
        return ~np.isin(self.each("part"), ["environment", "hamiltonian", "rates"])

    @cached_property
    def bounds(self) -> Array:
        bounds = np.outer([-np.inf, np.inf], np.ones(len(self)))
        n_terms = len(self.terms)
        bounds[0, self.places[n_terms:]] = -self.centres[n_terms:]
        if self.has_population:
            bounds[1, self.places[-1]] = 1 - self.centres[-1]
        return bounds

    @cached_property
    def generators(self) -> Array:
        """What each weight and rate multiplies in the generator: (n, N, N)."""
        dissipators = dissipator_derivatives(self.jumps, self.jumps) / 2
        dissipators = in_product_basis(dissipators, self.system_dim, self.env_dim)
        own = self.hamiltonian_derivatives if len(self.terms) else dissipators[:0]
        return np.concatenate([own, dissipators])


@dataclass(frozen=True, eq=False)
class EquationModel(Model):
    """An equation with values for its parameters."""

    family: EquationFamily

    @cached_property
    def values(self) -> Array:
        return self.family.centres + self.parameters[self.family.places]

    @property
    def weights(self) -> Array:
        """Those of the Hamiltonian's terms."""
        return self.values[: len(self.family.terms)]

    def with_values(self, values: Array) -> "EquationModel":
        """With its first values replaced by these, unless they are fixed."""
        family, parameters = self.family, self.parameters.copy()
        some = slice(len(values))
        moves = (values - family.centres[some]) * ~family.is_fixed[some]
        parameters[family.places[some]] = moves
        return self.at(parameters)

    def freed(self, free: Family) -> Model:
        """The same in a `free` family, if each jump acts on one side alone."""
        dim, env_dim = free.system_dim, free.env_dim
        jumps = self.jumps.reshape(-1, dim, env_dim, dim, env_dim)
        weights, states = np.linalg.eigh(to_matrices(self.environment[0]))
        root = to_coordinates(from_eigensystem(np.sqrt(weights.clip(0)), states))
        own = {"environment": root[1:] / root[0]}
        for part, operators in {
            "hamiltonian": self.hamiltonian[None],
            "system_jumps": np.einsum("kiaja->kij", jumps) / env_dim,
            "environment_jumps": np.einsum("kiaib->kab", jumps) / dim,
        }.items():
            if part in free.parts:
                own[part] = free.weights(part, operators[operators.any(axis=(1, 2))])
        parameters = np.zeros(len(free))
        for part, place in free.parts.items():
            if part not in own:
                own[part] = self.parameters[self.family.parts.get(part, slice(0))]
            parameters[place][: len(own[part])] = own[part]
        return Model(free, parameters)

    @cached_property
    def hamiltonian(self) -> Array:
        return np.tensordot(self.weights, self.family.terms, axes=1)

    @cached_property
    def jumps(self) -> Array:
        rates = self.values[len(self.family.terms) :][: len(self.family.jumps)]
        return np.sqrt(rates.clip(0))[:, None, None] * self.family.jumps

    @cached_property
    def generator(self) -> Array:
        generators = self.family.generators
        return generators.transpose(1, 2, 0) @ self.values[: len(generators)]

    def generator_derivatives(self, is_free: Array) -> Array:
        generators = self.family.generators
        return generators[is_free[self.family.places[: len(generators)]]]

    @cached_property
    def environment(self) -> tuple[Array, Array]:
        family = self.family
        if family.state is None:
            return super().environment
        state = family.state
        if family.has_population:
            state = np.diag([1 - self.values[-1], self.values[-1]])
        return to_coordinates(state), to_coordinates(family.directions["environment"])
