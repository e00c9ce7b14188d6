"""Experiments solved by `qutip.mesolve`, which shares no code with the package."""

import numpy as np
import qutip
from scipy.stats import unitary_group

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
