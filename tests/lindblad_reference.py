"""Experiments solved by `qutip.mesolve`, which shares no code with the package."""

import numpy as np
import qutip
from scipy.linalg import expm
from scipy.stats import unitary_group
from sklearn.utils import Bunch

from sklearn_nmqd import Experiment

X, Y, Z = (op.full() for op in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()))
GROUND, PLUS = np.array([1, 0]), np.array([1, 1]) / np.sqrt(2)


def mesolve(model, experiment):
    """The system's states, for a `model` with H, c_ops and environment_state."""
    rest = qutip.qeye_like(model.environment_state)
    state = qutip.Qobj(experiment.initial_state)
    joint = (state.proj() if state.isket else state) & model.environment_state
    edges = [time for *span, _ in experiment.drive for time in span]
    events = {*experiment.times, *edges, *(time for time, _ in experiment.pulses)}
    states, now = {}, 0
    for time in sorted(events):
        hamiltonian = model.H + sum(
            qutip.Qobj(term) & rest
            for start, stop, term in experiment.drive
            if start <= now < stop
        )
        if time > now:
            options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**5}
            joint = qutip.mesolve(
                hamiltonian, joint, [now, time], c_ops=model.c_ops, options=options
            ).final_state
        for moment, unitary in experiment.pulses:
            if moment == time:
                gate = qutip.Qobj(unitary) & rest
                joint = gate * joint * gate.dag()
        blocks = joint.full().reshape((state.shape[0], rest.shape[0]) * 2)
        states[time], now = np.einsum("iaja->ij", blocks), time
    return np.array([states[time] for time in experiment.times])


def random_experiment(dim, rng, end=1.0):
    """Unsorted and repeated times, pulses that coincide, and drives that overlap."""
    moments = rng.choice(end * np.linspace(0, 1, 9) ** 1.3, 12)
    ket, *_ = unitary_group.rvs(dim, random_state=rng)
    pulses = [
        (time, unitary_group.rvs(dim, random_state=rng))
        for time in moments[: rng.integers(5)]
    ]
    terms = rng.normal(size=(2, dim, dim, 2)).view(complex)[..., 0] / end
    drive = [
        (*sorted(span), term + term.conj().T)
        for span, term in zip(moments[4:8].reshape(2, 2), terms, strict=True)
    ]
    return Experiment(ket, moments[8:], pulses=pulses, drive=drive[: rng.integers(3)])


def device(**values):
    """A qubit and one neighbour, from the operators that the manual gives each name."""
    x, z, one, lower = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2), qutip.destroy(2)
    terms = {
        "frequency": z & one,
        "defect_frequency": one & z,
        "larmor_frequency": one & z,
        "coupling": 2 * ((lower & lower.dag()) + (lower.dag() & lower)),
        "shift": z & z,
        "parallel_coupling": lower.dag() * lower & z,
        "transverse_coupling": lower.dag() * lower & x,
    }
    jumps = {
        "relaxation_rate": lower & one,
        "dephasing_rate": (z & one) / 2**0.5,
        "defect_relaxation_rate": one & lower,
        "spectator_relaxation_rate": one & lower,
        "switching_rate": one & x,
        "heating_rate": lower.dag() & one,
    }
    upper = values.get("spectator_population", 0 if "coupling" in values else 0.5)
    return Bunch(
        H=sum(np.pi * values.get(name, 0) * terms[name] for name in terms),
        c_ops=[values[name] ** 0.5 * jumps[name] for name in jumps if name in values],
        environment_state=qutip.qdiags([1 - upper, upper], 0),
    )


def bloch_scan(model, scan, gain=1):
    """The Bloch vectors (n, 1, 3) of experiments of one time and at most one drive."""
    drift, vectors = qutip.liouvillian(model.H, model.c_ops).full(), []
    for experiment in scan:
        ket, generator, now = np.asarray(experiment.initial_state), drift, 0
        joint = np.kron(np.outer(ket, ket.conj()), model.environment_state.full())
        for *_, term in experiment.drive:
            term = gain * qutip.Qobj(term) & qutip.qeye(2)
            generator = drift + qutip.liouvillian(term).full()
        for time, gate in [*experiment.pulses, (experiment.times[0], np.eye(2))]:
            joint = expm(generator * (time - now)) @ joint.ravel("F")
            gate, now = np.kron(gate, np.eye(2)), time
            joint = gate @ joint.reshape(4, 4, order="F") @ gate.conj().T
        vectors.append(np.einsum("iaja,kji->k", joint.reshape([2] * 4), [X, Y, Z]).real)
    return np.array(vectors)[:, None]


def with_shots(means, seed=0):
    return (
        np.random.default_rng(seed).binomial(2000, (1 + means.clip(-1, 1)) / 2) / 1000
        - 1
    )
