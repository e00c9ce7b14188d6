"""A system and a finite environment under a random Lindblad equation."""

from typing import Any

import numpy as np
from scipy.linalg import expm
from sklearn.utils import Bunch

from .._core import Array
from .._core.coordinates import hermitian_basis, to_coordinates, to_matrices
from .._core.hankel.step_operator import propagate
from .._core.lindblad.generators import lindbladian
from .._core.memory import require_memory
from .._data.arguments import check_count, check_number
from ._experiment import RandomRuns, complex_normal


def make_random_lindblad(
    n_trajectories: int = 4,
    n_times: int = 200,
    *,
    env_dim: int = 3,
    system_dim: int = 2,
    dt: float = 0.2,
    dissipation: float = 0.003,
    sigma: float = 0.01,
    shots: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Simulate a system whose environment has a known, finite dimension.

    The joint state follows::

        d rho / dt = -i [H, rho]
                     + dissipation sum_k (J_k rho J_k^+ - {J_k^+ J_k, rho} / 2)

    H is the Hermitian part of a standard complex Gaussian matrix. The J_k are a
    random orthogonal basis of the traceless matrices, with squared norms uniform in
    [0, 1]. Each run starts with the system in a random pure state, and the
    environment in its part of the stationary state.

    Parameters
    ----------
    n_trajectories : int, default=4
    n_times : int, default=200
    env_dim : int, default=3
        Dimension of the environment; 1 makes the system Markovian.
    system_dim : int, default=2
    dt : float, default=0.2
    dissipation : float, default=0.003
    sigma : float, default=0.01
        Gaussian noise on the real and on the imaginary part of every entry, as in
        the paper. The noisy matrices are neither Hermitian nor normalised.
    shots : int, optional
        Instead of that noise, estimate each Pauli string from this many shots.
        The noisy matrices are then Hermitian, with unit trace.
    random_state : int, Generator or RandomState, optional
        Fixes the model and the runs. More or longer runs extend the same data.

    Returns
    -------
    Bunch
        ``data`` and ``clean``, of shape (n_trajectories, n_times, d, d); ``dt``;
        ``sigma``, the noise in each Hermitian coordinate; and ``eigenvalues``, those
        of the joint channel over one step.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> runs = make_random_lindblad(env_dim=2, random_state=0)
    >>> runs.data.shape, runs.eigenvalues.shape
    ((4, 200, 2, 2), (16,))
    """
    env_dim = check_count(env_dim, "env_dim")
    system_dim = check_count(system_dim, "system_dim", minimum=2)
    dim = system_dim * env_dim
    require_memory(
        (200 + 8 * np.sqrt(check_count(n_times, "n_times"))) * dim**4,
        f"A random Lindbladian of dimension {dim}",
        "Lower env_dim or system_dim.",
    )
    runs = RandomRuns(
        n_trajectories,
        n_times,
        dim=system_dim,
        dt=dt,
        sigma=sigma,
        shots=shots,
        random_state=random_state,
    )
    hamiltonian, jumps = _random_operators(dim, runs.model_rng)
    rate = check_number(dissipation, "dissipation")
    generator = lindbladian(hamiltonian, np.sqrt(rate) * jumps)
    channel = expm(runs.dt * generator)
    stationary = _stationary_state(generator).reshape((system_dim, env_dim) * 2)
    environment = np.einsum("iaib->ab", stationary)
    partial_trace = to_coordinates(
        np.kron(hermitian_basis(system_dim), np.eye(env_dim))
    )

    def evolve(initial: Array) -> Array:
        joint = to_coordinates(np.kron(initial, environment))
        later = propagate(channel, partial_trace, joint, n_times)[:, :-1]
        return np.concatenate([initial[:, None], to_matrices(later)], axis=1)

    return runs.run(evolve, np.linalg.eigvals(channel).astype(complex))


def _random_operators(dim: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """A Hamiltonian (dim, dim) and jump operators (dim**2 - 1, dim, dim)."""
    matrix = complex_normal(rng, (dim, dim))
    n_jumps = dim**2 - 1
    mixing = np.linalg.qr(complex_normal(rng, (n_jumps, n_jumps)))[0]
    weights = mixing * np.sqrt(rng.uniform(size=n_jumps))
    jumps = np.tensordot(weights.T, hermitian_basis(dim)[1:], axes=1)
    return (matrix + matrix.conj().T) / 2, jumps


def _stationary_state(generator: Array) -> Array:
    """The state that the generator leaves alone; the most mixed, if there are many."""
    trace_part = len(generator) ** -0.25
    rest = np.linalg.lstsq(
        generator[:, 1:], -trace_part * generator[:, 0], rcond=1e-12
    )[0]
    return to_matrices(np.append(trace_part, rest))
