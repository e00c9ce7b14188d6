"""A two-level atom coupled to one leaking cavity mode."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._core import Array
from .._data.arguments import check_count, check_number
from ._experiment import RandomRuns, superpose


def make_jaynes_cummings(
    n_trajectories: int = 2,
    n_times: int = 1000,
    *,
    dt: float = 0.03,
    coupling: float = 2.5,
    gamma: float = 0.05,
    field_amplitude: float = 1.1,
    n_levels: int = 5,
    sigma: float = 0.01,
    shots: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Simulate the atom of the damped Jaynes-Cummings model.

    The mode decays through the jump operator ``sqrt(gamma) a``, and::

        H = a^+ a + sigma_z / 2 + coupling (sigma_+ a + sigma_- a^+) / 2

    Index 0 of the atom is its excited state. Each run starts with the atom in a
    random pure state and the mode in a coherent state. The defaults are the paper's.

    Parameters
    ----------
    n_trajectories : int, default=2
    n_times : int, default=1000
    dt : float, default=0.03
    coupling : float, default=2.5
        The paper's g.
    gamma : float, default=0.05
        Decay rate of the mode.
    field_amplitude : float, default=1.1
        Of the coherent state; the paper's alpha.
    n_levels : int, default=5
        Fock states kept. Five give the paper's joint dimension of 100; the
        untruncated model needs about twelve at the default amplitude.
    sigma, shots, random_state
        As in `make_random_lindblad`.

    Returns
    -------
    Bunch
        As from `make_random_lindblad`.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_jaynes_cummings
    >>> make_jaynes_cummings(n_times=50, shots=1000, random_state=0).data.shape
    (2, 50, 2, 2)
    """
    import qutip

    runs = RandomRuns(
        n_trajectories,
        n_times,
        dim=2,
        dt=dt,
        sigma=sigma,
        shots=shots,
        random_state=random_state,
    )
    n_levels = check_count(n_levels, "n_levels", minimum=2)
    lowering = qutip.qeye(2) & qutip.destroy(n_levels)
    exchange = qutip.sigmap() & qutip.destroy(n_levels)
    hamiltonian = (
        lowering.dag() * lowering
        + (qutip.sigmaz() & qutip.qeye(n_levels)) / 2
        + check_number(coupling, "coupling") * (exchange + exchange.dag()) / 2
    )
    leak = np.sqrt(check_number(gamma, "gamma")) * lowering
    amplitude = check_number(field_amplitude, "field_amplitude")
    field = qutip.coherent(n_levels, amplitude, method="analytic").unit().proj()

    def solve(atom: Array) -> Array:
        result = qutip.mesolve(
            hamiltonian,
            qutip.Qobj(atom) & field,
            runs.times,
            c_ops=[leak],
            options={"atol": 1e-13, "rtol": 1e-11, "nsteps": 10**6},
        )
        return np.array([state.ptrace(0).full() for state in result.states])

    rates = np.linalg.eigvals(qutip.liouvillian(hamiltonian, [leak]).full())
    return runs.run(partial(superpose, solve), np.exp(runs.dt * rates))
