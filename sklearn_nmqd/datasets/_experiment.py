"""Preparing states and measuring them, whatever the dynamics in between."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._core.coordinates import count_qubits, to_coordinates, to_matrices
from .._core.lindblad.schedule import Controls
from .._core.memory import require_memory
from .._core.preparations import standard_preparations
from .._data.arguments import check_count, check_number, check_seed
from .._lindblad.measurement import by_experiment


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Numbers whose real and imaginary parts are standard normal."""
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


class RandomRuns:
    """Runs that start in random pure states, and are measured with noise.

    Each run has its own random stream. Asking for more runs, longer runs or other
    noise therefore leaves the model and the earlier runs as they were.
    """

    def __init__(
        self,
        n_trajectories: int,
        n_times: int,
        *,
        dim: int,
        dt: float,
        sigma: float,
        shots: int | None,
        random_state: Any,
    ) -> None:
        n_trajectories = check_count(n_trajectories, "n_trajectories")
        self.n_times = check_count(n_times, "n_times")
        self.dim = dim
        self.dt = check_number(dt, "dt", positive=True)
        self.sigma = check_number(sigma, "sigma")
        self.shots = None if shots is None else check_count(shots, "shots")
        if shots is not None and not count_qubits(dim):
            raise ValueError(
                f"shots simulates Pauli tomography, but system_dim={dim} is not a "
                "power of 2. Use sigma instead."
            )
        require_memory(
            64 * n_trajectories * self.n_times * dim**2,
            f"Simulating {n_trajectories:,} trajectories of {n_times:,} times",
            "Lower n_trajectories or n_times.",
        )
        streams = np.random.SeedSequence(check_seed(random_state)).spawn(
            1 + n_trajectories
        )
        self.model_rng, *self._run_rngs = map(np.random.default_rng, streams)

    @property
    def times(self) -> Array:
        return self.dt * np.arange(self.n_times)

    def run(self, evolve: Callable[[Array], Array], eigenvalues: Array | None) -> Bunch:
        """Measure what `evolve` makes of initial states: (L, d, d) to (L, N, d, d)."""
        kets = np.array([complex_normal(rng, (self.dim,)) for rng in self._run_rngs])
        kets /= np.linalg.norm(kets, axis=1, keepdims=True)
        clean = evolve(kets[:, :, None] * kets[:, None, :].conj())
        data = np.array(list(map(self._measure, clean, self._run_rngs)))
        sigma = self.sigma
        if self.shots is not None:
            variances = 1 / self.dim - to_coordinates(clean)[..., 1:] ** 2
            sigma = float(np.sqrt(variances.mean() / self.shots))
        return Bunch(
            data=data, clean=clean, dt=self.dt, sigma=sigma, eigenvalues=eigenvalues
        )

    def _measure(self, states: Array, rng: np.random.Generator) -> Array:
        if self.shots is None:
            return states + self.sigma * complex_normal(rng, states.shape)
        return pauli_tomography(states, self.shots, rng)


def pauli_tomography(states: Array, shots: int, rng: np.random.Generator) -> Array:
    """Estimates of `states` (n, d, d), from so many `shots` of each Pauli string."""
    root_dim = np.sqrt(states.shape[-1])
    expectations = to_coordinates(states) * root_dim
    ups = rng.binomial(shots, np.clip((1 + expectations[:, 1:]) / 2, 0, 1))
    expectations[:, 1:] = 2 * ups / shots - 1
    return to_matrices(expectations / root_dim)


def read_out(
    experiments: Sequence[Controls],
    states: Array,
    shots: int | None,
    readout_error: float,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The `data` and `clean` results of a qubit's experiments, from all `states`."""
    if (flips := check_number(readout_error, "readout_error")) > 0.5:
        raise ValueError(f"readout_error must be at most 0.5; got {readout_error!r}.")
    data = clean = (1 - 2 * flips) * states + flips * np.eye(2)
    if shots is not None:
        shots = check_count(shots, "shots", other="None or ")
        data = pauli_tomography(clean, shots, rng)
    return {
        "data": by_experiment(data.copy(), experiments),
        "clean": by_experiment(clean, experiments),
    }


def superpose(solve: Callable[[Array], Array], initial: Array) -> Array:
    """Evolve any number of qubit states with four calls of a linear solver."""
    probes = np.array(list(standard_preparations(2).values()))
    responses = np.array([to_coordinates(solve(state)) for state in probes])
    weights = to_coordinates(initial) @ np.linalg.inv(to_coordinates(probes))
    return to_matrices(np.tensordot(weights, responses, axes=1))
