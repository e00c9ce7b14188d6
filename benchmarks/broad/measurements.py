"""A qubit measured with shots. The clean signal is what is to be forecast.

Each source maps a seed to a case. Time is in units of the length of the whole run.
"""

import numpy as np
import qutip
from numpy.random import Generator, default_rng

from ..common import from_bloch, to_bloch
from .scores import Case, continuation

STARTS = from_bloch(np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0], [0, 0, -1]]))
X, Z, LOWER, ONE = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam(), qutip.qeye(2)


def measured(rng: Generator, truth: np.ndarray) -> Case:
    """Average shots of ±1 with the means `truth`, and fit the first 40% or half."""
    shots = rng.choice([500, 2000, 8000])
    means = 2 * rng.binomial(shots, np.clip((1 + truth) / 2, 0, 1)) / shots - 1
    return continuation(means, round(rng.choice([0.4, 0.5]) * truth.shape[1]), truth)


def tomography(rng: Generator, hamiltonian, jumps: list, environment) -> Case:
    """One to four runs of the states of the first qubit, which also relaxes."""
    times = np.linspace(0, 1, rng.integers(100, 250))
    relaxation = np.sqrt(rng.uniform(0.2, 1)) * LOWER & qutip.qeye_like(environment)
    solver = qutip.MESolver(hamiltonian, [relaxation, *jumps])
    runs = [
        solver.run(qutip.Qobj(start) & environment, times).states
        for start in STARTS[: rng.integers(1, 5)]
    ]
    states = np.array([[state.ptrace(0).full() for state in run] for run in runs])
    return Case(*map(from_bloch, measured(rng, to_bloch(states))))


def defect(seed: int) -> Case:
    """The qubit swaps its excitation with a lossy two-level defect."""
    rng = default_rng([seed, 9])
    detunings, coupling = rng.uniform(-20, 20, 2), rng.uniform(8, 25)
    swap = LOWER & LOWER.dag()
    hamiltonian = (
        detunings[0] * (Z & ONE)
        + detunings[1] * (ONE & Z)
        + coupling * (swap + swap.dag())
    )
    loss = np.sqrt(rng.uniform(1, 5)) * (ONE & LOWER)
    return tomography(rng, hamiltonian, [loss], qutip.fock_dm(2, 1))


def fluctuator(seed: int) -> Case:
    """The qubit's frequency jumps between two values, as a random telegraph."""
    rng = default_rng([seed, 10])
    hamiltonian = rng.uniform(10, 30) * (Z & ONE) + rng.uniform(2, 10) * (Z & Z)
    switching = np.sqrt(rng.uniform(0.3, 2.5)) * (ONE & X)
    return tomography(rng, hamiltonian, [switching], ONE / 2)


def spectators(seed: int) -> Case:
    """Two or three relaxing neighbours, half excited, each shift its frequency."""
    rng = default_rng([seed, 11])
    n_spectators = 2 + seed % 2

    def on(operator, position: int):
        return qutip.expand_operator(operator, [2] * (1 + n_spectators), position)

    hamiltonian, jumps = rng.uniform(5, 25) * on(Z, 0), []
    for position in range(1, 1 + n_spectators):
        hamiltonian += rng.uniform(1, 8) * on(Z, 0) * on(Z, position)
        jumps.append(np.sqrt(rng.uniform(0.2, 1)) * on(LOWER, position))
    return tomography(rng, hamiltonian, jumps, qutip.tensor([ONE / 2] * n_spectators))


def slow_signal(seed: int) -> Case:
    """A Ramsey scan that is fitted on about half a radian, a ramp, or a slow decay."""
    rng = default_rng([seed, 12])
    times = np.linspace(0, 1, rng.integers(100, 250))[:, None]
    phase = rng.uniform(0, 2 * np.pi) + rng.uniform(0.8, 1.4) * times
    signals = (
        0.95 * np.hstack([np.cos(phase), np.sin(phase)]),
        rng.uniform(-0.5, 0) + rng.uniform(0.2, 0.8) * times,
        1.9 * np.exp(-times / rng.uniform(3, 10)) - 1,
    )
    return measured(rng, signals[seed % 3][None])


MEASUREMENTS = (defect, fluctuator, spectators, slow_signal)
