"""A qubit beside a neighbour that remembers, under pulses and drives."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.stats import unitary_group
from sklearn.utils import Bunch

from .._core import Array
from .._core.lindblad.schedule import Controls
from .._core.memory import require_memory
from .._data.arguments import check_count, check_seed
from .._data.experiment import Experiment, as_controls
from ._experiment import read_out

_NEIGHBOURS = "defect", "fluctuator", "nuclear_spin", "spectators", None
_KETS = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])


def make_pulsed_qubit(
    neighbour: str | None = "defect",
    *,
    n_free: int = 4,
    n_pulsed: int = 4,
    n_times: int = 100,
    experiments: Any = None,
    shots: int | None = 2000,
    readout_error: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate tomography of a qubit that has a neighbour, with and without pulses.

    The qubit has ``H = 0.1 Z / 2``, decays to ``|0>`` at the rate 0.004, and dephases
    at 0.002. With x, y and z for the neighbour's Pauli operators:

    ==================  ==============================  ===========================
    `neighbour`         adds to H                       and
    ==================  ==============================  ===========================
    ``"defect"``        0.2 z / 2 + 0.1 (Xx + Yy) / 2   starts in ``|0>``, and
                                                        decays to it at 0.015
    ``"fluctuator"``    0.2 Zz / 2                      flips at the rate 0.015
    ``"nuclear_spin"``  0.3 z / 2 +                     starts fully mixed
                        (1 - Z) (0.15 z + 0.2 x) / 4
    ``"spectators"``    0.2 Zz / 2 + 0.08 Zz' / 2       each flips at 0.005
    ``None``            nothing
    ==================  ==============================  ===========================

    Each of these numbers is multiplied by a random factor from 0.7 to 1.3.

    Parameters
    ----------
    neighbour : {"defect", "fluctuator", "nuclear_spin", "spectators", None}
    n_free, n_pulsed : int, default=4
        Runs without pulses, and with three random gates at random times. Each kind
        starts from ``|0>``, ``|1>``, ``|+>`` and ``|+i>`` in turn.
    n_times : int, default=100
        The runs are measured at the times 0, 1, ..., ``n_times - 1``.
    experiments : list of Experiment, optional
        What to simulate in place of those runs.
    shots : int or None, default=2000
        For each of X, Y and Z at each time. None adds no noise.
    readout_error : float, default=0
        The probability that a shot gives the wrong outcome.
    random_state : int, Generator or RandomState, optional
        An integer gives the same qubit and neighbour, whatever the experiments are.

    Returns
    -------
    Bunch
        ``experiments``; the measured states ``data``, of shape (n_experiments, n_times,
        2, 2), or a list if the lengths differ; ``clean``, the same without shot noise;
        and the true ``H``, ``c_ops`` and ``environment_state``, as QuTiP objects.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_pulsed_qubit
    >>> runs = make_pulsed_qubit("nuclear_spin", random_state=0)
    >>> runs.data.shape, len(runs.experiments[-1].pulses)
    ((8, 100, 2, 2), 3)
    """
    if neighbour not in _NEIGHBOURS:
        raise ValueError(f"neighbour must be one of {_NEIGHBOURS}; got {neighbour!r}.")
    streams = np.random.SeedSequence(check_seed(random_state)).spawn(3)
    model_rng, pulse_rng, shot_rng = map(np.random.default_rng, streams)
    if experiments is None:
        experiments = _runs(n_free, n_pulsed, n_times, pulse_rng)
    elif np.iterable(experiments):
        experiments = list(experiments)
    model = _model(neighbour, lambda value: value * model_rng.uniform(0.7, 1.3))
    propagator = lru_cache(maxsize=1024)(partial(_propagator, model))
    controls = as_controls(experiments, dim=2)
    states = np.concatenate([_evolve(each, model, propagator) for each in controls])
    results = read_out(controls, states, shots, readout_error, shot_rng)
    return Bunch(experiments=experiments, **results, **model)


def _runs(
    n_free: int, n_pulsed: int, n_times: int, rng: np.random.Generator
) -> list[Experiment]:
    n_free = check_count(n_free, "n_free", minimum=0)
    n_pulsed = check_count(n_pulsed, "n_pulsed", minimum=0 if n_free else 1)
    n_times = check_count(n_times, "n_times")
    require_memory(
        512 * (n_free + n_pulsed) * n_times,
        f"Simulating {n_free + n_pulsed:,} runs of {n_times:,} times",
        "Lower n_free, n_pulsed or n_times.",
    )
    times = np.arange(float(n_times))
    runs = [Experiment(_KETS[index % 4].copy(), times) for index in range(n_free)]
    for index in range(n_pulsed):
        moments = np.sort(rng.uniform(0, times[-1], 3)).tolist()
        pulses = zip(moments, unitary_group.rvs(2, 3, rng), strict=True)
        runs.append(Experiment(_KETS[index % 4].copy(), times, pulses=pulses))
    return runs


def _model(neighbour: str | None, about: Callable[[float], float]) -> Bunch:
    """The true model, with each number `about` its typical value."""
    import qutip

    x, y, z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    one, lower = qutip.qeye(2), qutip.destroy(2)
    own = about(0.1) * z / 2
    own_jumps = [about(0.004) ** 0.5 * lower, (about(0.002) / 2) ** 0.5 * z]
    state, jumps = one / 2, []
    if neighbour == "defect":
        coupling = about(0.2) * (one & z) / 2 + about(0.1) * ((x & x) + (y & y)) / 2
        state, jumps = qutip.fock_dm(2, 0), [about(0.015) ** 0.5 * lower]
    elif neighbour == "fluctuator":
        coupling, jumps = about(0.2) * (z & z) / 2, [about(0.015) ** 0.5 * x]
    elif neighbour == "nuclear_spin":
        hyperfine = about(0.15) * z + about(0.2) * x
        coupling = about(0.3) * (one & z) / 2 + ((one - z) & hyperfine) / 4
    elif neighbour == "spectators":
        coupling = z & (about(0.2) * (z & one) + about(0.08) * (one & z)) / 2
        state = state & state
        jumps = [about(0.005) ** 0.5 * flip for flip in (x & one, one & x)]
    else:
        state = qutip.qeye(1)
        coupling = 0 * one & state
    rest = qutip.qeye_like(state)
    return Bunch(
        H=(own & rest) + coupling,
        c_ops=[jump & rest for jump in own_jumps] + [one & jump for jump in jumps],
        environment_state=state,
    )


def _propagator(model: Bunch, drive: tuple[complex, ...], duration: float) -> Array:
    """The map on joint states, stacked by column, under a `drive` of four entries."""
    import qutip

    term = qutip.Qobj(np.reshape(drive, (2, 2)))
    hamiltonian = model.H + (term & qutip.qeye_like(model.environment_state))
    generator = qutip.liouvillian(hamiltonian, model.c_ops).to("dense")
    return (generator * duration).expm().full()


def _evolve(controls: Controls, model: Bunch, propagator: Callable) -> Array:
    """The qubit's states at the times of one experiment."""
    environment = model.environment_state.full()
    joint, env_dim = np.kron(controls.state, environment), len(environment)
    starts, stops = controls.drive_spans.T
    events = np.unique([*controls.times, *controls.pulse_times, *starts, *stops])
    states, now = np.empty((len(controls.times), 2, 2), complex), 0.0
    for time in events[events <= controls.times.max()]:
        drive = controls.hamiltonians[(starts <= now) & (now < stops)].sum(axis=0)
        stacked = propagator(tuple(drive.flat), time - now) @ joint.ravel("F")
        joint, now = stacked.reshape(joint.shape, order="F"), time
        for unitary in controls.unitaries[controls.pulse_times == time]:
            gate = np.kron(unitary, np.eye(env_dim))
            joint = gate @ joint @ gate.conj().T
        blocks = joint.reshape(2, env_dim, 2, env_dim)
        states[controls.times == time] = np.einsum("iaja->ij", blocks)
    return states
