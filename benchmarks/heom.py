"""Extend short HEOM runs of a spin, and the maps of larger systems.

Usage: python -m benchmarks.heom [--quick] [--only forecasts].
"""

from functools import cache

import numpy as np
import qutip
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver, UnderDampedBath
from scipy.sparse.linalg import expm_multiply

from sklearn_nmqd import physics

from .common import from_bloch

STEP, N_TIMES = 0.1, 301
TIMES = STEP * np.arange(N_TIMES)
STARTS = from_bloch(np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0]]))
BATHS = {
    "weak Drude": (DrudeLorentzPadeBath, 0.1, 1, 1),
    "slow Drude": (DrudeLorentzPadeBath, 0.25, 0.25, 1),
    "underdamped": (UnderDampedBath, 0.5, 0.3, 2, 0.5),
}


@cache
def spin_runs(
    bath: tuple, tolerance: float | None, bias: float = 0.5, depth: int = 6, n_terms=2
) -> np.ndarray:
    """Four runs under H = bias Z + X; a `tolerance` of 0 is exact, None is QuTiP's."""
    kind, *parameters = bath
    options = {"progress_bar": False, "nsteps": 100_000}
    if tolerance:
        options |= {"rtol": tolerance, "atol": tolerance / 100}
    solver = HEOMSolver(
        bias * qutip.sigmaz() + qutip.sigmax(),
        [kind(qutip.sigmaz(), *parameters, Nk=n_terms)],
        depth,
        options=options,
    )
    if tolerance == 0:
        maps = exact_maps(solver, 2, TIMES)
        return np.array(
            [run.values for run in physics.trajectories_from_maps(maps, TIMES)]
        )
    runs = [solver.run(qutip.Qobj(start), TIMES).states for start in STARTS]
    return np.array([[state.full() for state in run] for run in runs])


def exact_maps(solver: HEOMSolver, dim: int, times: np.ndarray) -> np.ndarray:
    """From the exponential of the hierarchy's generator, at even `times` from 0."""
    generator = solver.rhs(0).to("csr").data_as("csr_matrix") * times[1]
    states, maps = np.eye(generator.shape[0], dim**2, dtype=complex), []
    for _ in times:
        maps.append(states[: dim**2].copy())
        states = expm_multiply(generator, states)
    return np.array(maps)


def chain_maps(n_sites: int, times: np.ndarray) -> np.ndarray:
    """Of a disordered chain with a Drude bath on each site, at depth 3."""
    energies = np.random.default_rng(0).normal(size=n_sites)
    hopping = np.eye(n_sites, k=1) + np.eye(n_sites, k=-1)
    baths = [
        DrudeLorentzPadeBath(qutip.fock_dm(n_sites, site), 0.35, 1, 2, Nk=0)
        for site in range(n_sites)
    ]
    solver = HEOMSolver(qutip.Qobj(np.diag(energies) + hopping), baths, 3)
    return exact_maps(solver, n_sites, times)
