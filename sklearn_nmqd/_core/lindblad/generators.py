"""Lindblad generators and gates, as real matrices that act on Hermitian coordinates."""

from functools import lru_cache

import numpy as np

from .. import Array, adjoint
from ..coordinates import hermitian_basis, to_coordinates


def lindbladian(hamiltonian: Array, jumps: Array) -> Array:
    """The map -i [H, rho] + sum_k (J_k rho J_k^+ - {J_k^+ J_k, rho} / 2)."""
    return _generator(hamiltonian, np.tensordot(jumps, jumps.conj(), axes=(0, 0)))


def commutators(hamiltonians: Array) -> Array:
    """The maps -i [H, rho], of shape (n, dim**2, dim**2)."""
    return _generator(hamiltonians, np.zeros(hamiltonians.shape[1:] * 2))


def dissipator_derivatives(jumps: Array, changes: Array) -> Array:
    """How the generator moves as each of n `jumps` moves along its own change."""
    half = changes[..., None, None] * jumps.conj()[:, None, None]
    sandwich = half + half.conj().transpose(0, 3, 4, 1, 2)
    return _generator(np.zeros(jumps.shape[1:]), sandwich)


def _generator(hamiltonian: Array, sandwich: Array) -> Array:
    """The generator is linear in H and in `sandwich`, sum_k J_k (x) conj(J_k)."""
    basis = hermitian_basis(hamiltonian.shape[-1])
    drift = -1j * hamiltonian - np.einsum("...ajai->...ij", sandwich) / 2
    drift = drift[..., None, :, :]
    images = drift @ basis + basis @ adjoint(drift)
    images += np.moveaxis(np.tensordot(basis, sandwich, axes=([1, 2], [-3, -1])), 0, -3)
    generator = to_coordinates(images).swapaxes(-1, -2)
    generator[..., 0, :] = 0  # The trace is kept exactly, not just to rounding.
    return generator


def conjugations(left: Array, right: Array) -> Array:
    """Maps (..., d**2, d**2) from rho to the Hermitian part of left rho right^+."""
    basis = hermitian_basis(left.shape[-1])
    images = left[..., None, :, :] @ basis @ adjoint(right)[..., None, :, :]
    return to_coordinates(images).swapaxes(-1, -2)


def on_system(matrices: Array, env_size: int) -> Array:
    """Each of the `matrices` (..., k, k), times the identity on the environment."""
    joint = matrices[..., :, None, :, None] * np.eye(env_size)[:, None]
    return joint.reshape(*matrices.shape[:-2], *[matrices.shape[-1] * env_size] * 2)


@lru_cache(maxsize=8)
def product_basis(system_dim: int, env_dim: int) -> Array:
    """Each of the system's basis matrices times each of the environment's."""
    return np.kron(hermitian_basis(system_dim), hermitian_basis(env_dim))


def in_product_basis(generators: Array, system_dim: int, env_dim: int) -> Array:
    """The same maps, in coordinates where a pulse acts on the first index alone."""
    rotation = to_coordinates(product_basis(system_dim, env_dim))
    return rotation @ generators @ rotation.T
