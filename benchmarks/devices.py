"""Qubits with each named kind of environment, simulated with QuTiP alone."""

from functools import cache

import numpy as np
import qutip
from scipy.linalg import expm

from sklearn_nmqd import Experiment

from .common import from_bloch, to_bloch

QUBIT = {"frequency": 0.04, "relaxation_rate": 0.004, "dephasing_rate": 0.002}
TYPICAL = {
    "none": {},
    "defect": {
        "defect_frequency": 0.07,
        "coupling": 0.016,
        "defect_relaxation_rate": 0.015,
    },
    "fluctuator": {"shift": 0.03, "switching_rate": 0.015},
    "spin": {
        "larmor_frequency": 0.05,
        "parallel_coupling": 0.024,
        "transverse_coupling": 0.032,
    },
    "spectator": {
        "shift": 0.03,
        "spectator_relaxation_rate": 0.01,
        "spectator_population": 0.4,
    },
}


def draw_values(kind: str, rng: np.random.Generator) -> dict[str, float]:
    """Each within a factor of 2 of its typical size."""
    typical = QUBIT | TYPICAL[kind]
    return {name: value * 2 ** rng.uniform(-1, 1) for name, value in typical.items()}


class Device:
    """A qubit and one neighbour, with the `values` of any named equation."""

    def __init__(self, values: dict[str, float]) -> None:
        x, z, one, lower = (
            qutip.sigmax(),
            qutip.sigmaz(),
            qutip.qeye(2),
            qutip.destroy(2),
        )
        excited = qutip.fock_dm(2, 1)
        terms = {
            "frequency": z & one,
            "defect_frequency": one & z,
            "larmor_frequency": one & z,
            "coupling": 2 * ((lower & lower.dag()) + (lower.dag() & lower)),
            "shift": z & z,
            "parallel_coupling": excited & z,
            "transverse_coupling": excited & x,
        }
        jumps = {
            "relaxation_rate": lower & one,
            "dephasing_rate": (z & one) / 2**0.5,
            "defect_relaxation_rate": one & lower,
            "spectator_relaxation_rate": one & lower,
            "switching_rate": one & x,
        }
        self.H = sum(np.pi * values.get(name, 0) * terms[name] for name in terms)
        self.c_ops = [
            values[name] ** 0.5 * jumps[name] for name in jumps if name in values
        ]
        upper = values.get("spectator_population", 0 if "coupling" in values else 0.5)
        self.environment = np.diag([1 - upper, upper])
        self._generator, self._step = cache(self._generator), cache(self._step)

    def _generator(self, drive: tuple) -> np.ndarray:
        term = qutip.Qobj(np.reshape(drive, (2, 2))) & qutip.qeye(2)
        return qutip.liouvillian(self.H + term, self.c_ops).full()

    def _step(self, drive: tuple, duration: float) -> np.ndarray:
        return expm(self._generator(drive) * duration)

    def states(self, experiment: Experiment) -> np.ndarray:
        """The qubit's, at the times of an experiment."""
        state = np.asarray(experiment.initial_state)
        state = np.outer(state, state.conj()) if state.ndim == 1 else state
        joint, now, states = np.kron(state, self.environment), 0.0, {}
        edges = [time for *span, _ in experiment.drive for time in span]
        for time in sorted({*experiment.times, *edges, *dict(experiment.pulses)}):
            terms = [
                term for start, stop, term in experiment.drive if start <= now < stop
            ]
            step = self._step(
                tuple(sum(terms, np.zeros((2, 2))).flat), round(time - now, 12)
            )
            joint, now = (step @ joint.ravel("F")).reshape(4, 4, order="F"), time
            for moment, unitary in experiment.pulses:
                if moment == time:
                    gate = np.kron(unitary, np.eye(2))
                    joint = gate @ joint @ gate.conj().T
            states[time] = np.einsum("iaja->ij", joint.reshape(2, 2, 2, 2))
        return np.array([states[time] for time in experiment.times])

    def measure(
        self,
        experiments: list[Experiment],
        rng: np.random.Generator,
        readout_error: float = 0,
    ) -> np.ndarray:
        """Tomography with 2,000 shots."""
        bloch = to_bloch(np.array([self.states(one) for one in experiments]))
        chances = ((1 + (1 - 2 * readout_error) * bloch) / 2).clip(0, 1)
        return from_bloch(rng.binomial(2000, chances) / 1000 - 1)

    def infidelity(self, drive: list, target: np.ndarray) -> float:
        """One less the mean fidelity of six states, which is that of all states."""
        fidelities = []
        for state in from_bloch(np.concatenate([np.eye(3), -np.eye(3)])):
            (final,) = self.states(Experiment(state, [drive[-1][1]], drive=drive))
            fidelities.append(np.vdot(target @ state @ target.conj().T, final).real)
        return float(1 - np.mean(fidelities))
