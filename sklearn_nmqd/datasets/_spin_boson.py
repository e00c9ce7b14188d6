"""A two-level system coupled to a continuum of bosonic modes."""

from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize
from sklearn.utils import Bunch

from .._core import Array
from .._data.arguments import check_count, check_number
from ._experiment import RandomRuns, superpose


def make_spin_boson(
    n_trajectories: int = 2,
    n_times: int = 1000,
    *,
    dt: float = 0.15,
    tunneling: float = 0.5,
    coupling: float = 0.5,
    gamma: float = 0.05,
    resonance: float = 1.0,
    hierarchy_depth: int = 10,
    n_exponentials: int = 2,
    sigma: float = 0.01,
    shots: int | None = None,
    random_state: Any = None,
) -> Bunch:
    """Simulate the spin-boson model at zero temperature, by hierarchical equations.

    The spin has ``H = (sigma_z + tunneling sigma_x) / 2``, and couples through
    sigma_z to a bath with the spectral density::

        J(w) = gamma coupling^2 w / ((w^2 - resonance^2)^2 + gamma^2 w^2)

    Each run starts with the spin in a random pure state and the bath in its vacuum.
    The defaults are the paper's.

    Parameters
    ----------
    n_trajectories : int, default=2
    n_times : int, default=1000
    dt : float, default=0.15
    tunneling : float, default=0.5
        The paper's Delta.
    coupling : float, default=0.5
        The paper's g.
    gamma : float, default=0.05
        Width of the resonance, below ``2 * resonance``. Narrower means more memory.
    resonance : float, default=1.0
    hierarchy_depth : int, default=10
        Where the hierarchy is cut. Stronger coupling needs more.
    n_exponentials : int, default=2
        Terms fitted to the non-oscillating part of the bath's correlation function.
    sigma, shots, random_state
        As in `make_random_lindblad`.

    Returns
    -------
    Bunch
        As from `make_random_lindblad`, with ``eigenvalues`` None.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_spin_boson
    >>> make_spin_boson(n_times=20, hierarchy_depth=4, random_state=0).data.shape
    (2, 20, 2, 2)
    """
    import qutip
    from qutip.solver.heom import BosonicBath, HEOMSolver

    runs = RandomRuns(
        n_trajectories,
        n_times,
        dim=2,
        dt=dt,
        sigma=sigma,
        shots=shots,
        random_state=random_state,
    )
    gamma = check_number(gamma, "gamma", positive=True)
    if gamma >= 2 * check_number(resonance, "resonance", positive=True):
        raise ValueError(
            f"The bath must be underdamped, but gamma={gamma} is not below "
            f"2 * resonance={2 * resonance}. Lower gamma."
        )
    strength = check_number(coupling, "coupling") ** 2
    frequency = np.sqrt(resonance**2 - gamma**2 / 4)
    pole_rates = gamma / 2 + 1j * frequency * np.array([1, -1])
    pole_weights = np.full(2, strength / (4 * frequency))
    tail_weights, tail_rates = _fit_tail(
        gamma, resonance, check_count(n_exponentials, "n_exponentials")
    )
    bath = BosonicBath(
        qutip.sigmaz(),
        ck_real=[*pole_weights, *(strength * tail_weights)],
        vk_real=[*pole_rates, *tail_rates],
        ck_imag=list(pole_weights * [-1j, 1j]),
        vk_imag=list(pole_rates),
    )
    solver = HEOMSolver(
        (qutip.sigmaz() + check_number(tunneling, "tunneling") * qutip.sigmax()) / 2,
        bath,
        max_depth=check_count(hierarchy_depth, "hierarchy_depth"),
        options={"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**6, "progress_bar": False},
    )

    def solve(spin: Array) -> Array:
        result = solver.run(qutip.Qobj(spin), runs.times)
        return np.array([state.full() for state in result.states])

    return runs.run(partial(superpose, solve), None)


def _fit_tail(gamma: float, resonance: float, n_terms: int) -> tuple[Array, Array]:
    """Weights and rates of real exponentials that add up to the tail of C(t).

    With W^2 = w0^2 - gamma^2 / 4 and unit coupling, the correlation function is::

        C(t) = exp(-gamma t / 2 - i W t) / (2 W)
               - gamma / pi  int_0^inf u exp(-u t) / ((u^2 + w0^2)^2 - gamma^2 u^2) du

    QuTiP's Matsubara expansion leaves this integral out at zero temperature.
    """
    times = np.linspace(0, 30 / resonance, 301)

    def integrand(u: float) -> Array:
        return u * np.exp(-u * times) / ((u**2 + resonance**2) ** 2 - (gamma * u) ** 2)

    tail = integrate.quad_vec(integrand, 0, np.inf)[0]

    def fit(log_rates: Array) -> tuple[Array, Array]:
        decays = np.exp(-np.outer(times, np.exp(log_rates)))
        weights = np.linalg.lstsq(decays, tail, rcond=None)[0]
        return weights, (decays @ weights - tail) / tail[0]

    guess = np.log(resonance * np.geomspace(0.3, 2, n_terms))
    log_rates = optimize.least_squares(lambda rates: fit(rates)[1], guess).x
    return -gamma / np.pi * fit(log_rates)[0], np.exp(log_rates)
