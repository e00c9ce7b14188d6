"""Runs that are sound, and runs with each kind of fault that a fit should name."""

from typing import Any

import numpy as np
import qutip

from sklearn_nmqd import Trajectory
from sklearn_nmqd.datasets import make_random_lindblad

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
STEPS = np.arange(100.0)


def from_bloch(vectors: np.ndarray) -> np.ndarray:
    return (np.eye(2) + np.tensordot(vectors, PAULI, axes=1)) / 2


def noisy(clean: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    return clean + sigma * rng.normal(size=clean.shape)


def qubit(rng: np.random.Generator, shifts: np.ndarray) -> np.ndarray:
    """Bloch vectors without memory, a run for each relative shift of the frequency."""
    starts = rng.normal(size=(len(shifts), 3))
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    rates = 1j * rng.uniform(0.2, 0.8) * (1 + shifts) - rng.uniform(0.01, 0.04)
    coherence = (starts @ [1, 1j, 0])[:, None] * np.exp(np.outer(rates, STEPS))
    height = 1 + np.outer(starts[:, 2] - 1, np.exp(-rng.uniform(0.01, 0.04) * STEPS))
    return np.stack([coherence.real, coherence.imag, height], axis=-1)


def tomography(rng: np.random.Generator, n_runs: int = 4) -> np.ndarray:
    return from_bloch(
        2 * rng.binomial(2000, (1 + qubit(rng, np.zeros(n_runs))) / 2) / 2000 - 1
    )


def fringe(rng: np.random.Generator, n_times: int = 100) -> np.ndarray:
    t = np.linspace(0, 1, n_times)
    wave = np.cos(rng.uniform(15, 60) * t + rng.uniform(0, 6))
    return noisy(0.5 + 0.4 * np.exp(-rng.uniform(1, 3) * t) * wave, 0.02, rng)[None]


def log_spaced_decay(rng: np.random.Generator) -> list[Trajectory]:
    t = np.geomspace(0.01, 6, 25)
    return [Trajectory(noisy(np.exp(-t), 0.01, rng), t, 0.01)]


def environment(rng: np.random.Generator, **options: Any) -> np.ndarray:
    return make_random_lindblad(random_state=rng, **options).data


def outliers(rng: np.random.Generator) -> np.ndarray:
    X = noisy(qubit(rng, np.zeros(4)), 0.01, rng)
    return X + rng.choice([0, -0.2, 0.2], X.shape, p=[0.99, 0.005, 0.005])


def wrong_errors(rng: np.random.Generator) -> list[Trajectory]:
    return [Trajectory(fringe(rng)[0], STEPS, 0.02 * rng.choice([0.5, 2]))]


def drift(rng: np.random.Generator, n_runs: int, n_drifted: int) -> np.ndarray:
    shifts = 0.03 * (np.arange(n_runs) < n_drifted)
    return from_bloch(noisy(qubit(rng, shifts), 0.01, rng))


def growth(rng: np.random.Generator) -> np.ndarray:
    return noisy(np.exp(0.01 * STEPS), 0.02, rng)[None]


def pulses(rng: np.random.Generator) -> np.ndarray:
    """A closed qubit that precesses, and is turned about x at every seventh step."""
    turn = (
        qutip.sigmax() * rng.uniform(0.3, 1.2),
        qutip.sigmaz() * rng.uniform(0.1, 0.3),
    )
    pulse, step = ((-1j * generator).expm().full() for generator in turn)
    kets = [np.array([1, 1]) / np.sqrt(2)]
    for index in range(199):
        kets.append((pulse if index % 7 == 6 else step) @ kets[-1])
    return np.einsum("ti,tj->tij", kets, np.conj(kets))[None]


def quantum_jumps(rng: np.random.Generator) -> list:
    """A qubit without memory, averaged over 500 trajectories."""
    return [
        qutip.mcsolve(
            rng.uniform(0.5, 1.5) * qutip.sigmax()
            + rng.uniform(0, 0.5) * qutip.sigmaz(),
            qutip.basis(2, 0),
            0.1 * np.arange(150),
            [rng.uniform(0.3, 0.6) * qutip.sigmam()],
            ntraj=500,
            seeds=int(rng.integers(2**31)),
            options={"progress_bar": False},
        )
    ]


def coloured_noise(rng: np.random.Generator) -> np.ndarray:
    white = rng.normal(size=(2, 140, 3))
    kernel = 0.85 ** np.arange(41)
    noise = np.apply_along_axis(np.convolve, 1, white, kernel, "valid")
    return from_bloch(qubit(rng, np.zeros(2)) + 0.01 * noise)


def late_jump(rng: np.random.Generator) -> np.ndarray:
    """A fringe that stops dead, just where the back-test starts."""
    t = np.minimum(STEPS, 79)
    return noisy(np.cos(rng.uniform(0.2, 0.6) * t), 0.02, rng)[None]
