"""A spin in a bath, by QuTiP's hierarchical equations of motion, propagated exactly."""

from functools import cache

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.linalg import expm

H = 0.5 * qutip.sigmaz() + qutip.sigmax()
KETS = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
STARTS = np.einsum("ri,rj->rij", KETS, KETS.conj())


@cache
def heom_maps(strength=0.1, cutoff=1.0, n_times=301, dt=0.1):
    """(n_times, 4, 4), on states stacked by column, for a Drude bath at T = 1."""
    bath = qutip.DrudeLorentzEnvironment(1, strength, cutoff).approximate("pade", Nk=1)
    generator = HEOMSolver(H, (bath, qutip.sigmaz()), max_depth=6).rhs(0).full()
    step, columns = expm(dt * generator), [np.eye(len(generator), 4)]
    for _ in range(n_times - 1):
        columns.append(step @ columns[-1])
    return np.array(columns, dtype=complex)[:, :4]


def heom_runs(*bath, starts=STARTS, **grid):
    """(n_runs, n_times, 2, 2), by default from +Z, -Z, +X and +Y."""
    maps = heom_maps(*bath, **grid).reshape(-1, 2, 2, 2, 2)
    return np.einsum("tjilk,rkl->rtij", maps, starts)
