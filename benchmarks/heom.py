"""Extend short HEOM runs of a spin, and the maps of larger systems.

Usage: python -m benchmarks.heom [--quick] [--only forecasts].
"""

import tracemalloc
from functools import cache
from time import process_time

import numpy as np
import pandas as pd
import qutip
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver, UnderDampedBath
from scipy.sparse.linalg import expm_multiply
from scipy.stats import gmean
from sklearn.pipeline import Pipeline, make_pipeline
from threadpoolctl import threadpool_limits

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    physics,
)

from .broad.scores import rms
from .common import Job, from_bloch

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


def chain_maps(n_sites: int, depth: int, times: np.ndarray) -> np.ndarray:
    """Of a disordered chain with a Drude bath on each site."""
    energies = np.random.default_rng(0).normal(size=n_sites)
    hopping = np.eye(n_sites, k=1) + np.eye(n_sites, k=-1)
    baths = [
        DrudeLorentzPadeBath(qutip.fock_dm(n_sites, site), 0.35, 1, 2, Nk=0)
        for site in range(n_sites)
    ]
    solver = HEOMSolver(qutip.Qobj(np.diag(energies) + hopping), baths, depth)
    return exact_maps(solver, n_sites, times)


def pipeline(X: np.ndarray) -> Pipeline:
    steps = HankelEmbedder(X.shape[1] // 2), GavishDonohoPCA(), DMDRegressor()
    return make_pipeline(*steps).fit(X, X)


def _band(name: str, mean: np.ndarray, std: np.ndarray, truth: np.ndarray) -> dict:
    return {
        f"{name}_coverage": np.mean(abs(mean - truth) <= 1.96 * std),
        f"{name}_width": rms(1.96 * std) / rms(mean - truth),
    }


def extend_spin(bath: str, tolerance: float | None, length: int) -> dict[str, float]:
    runs = spin_runs(BATHS[bath], tolerance)
    X, rest, later = runs[:, :length], runs[:, length:], TIMES[length:]
    model = MarkovianEmbedding(dt=STEP).fit(X)
    mean, std = model.predict(X, len(later), return_std=True)
    maps, maps_std = physics.dynamical_maps(model, later, return_std=True)
    stacked = runs.transpose(1, 3, 2, 0).reshape(N_TIMES, 4, 4)
    error = rms(mean - rest)
    return {
        "error": error,
        "maps_over_predict": rms(maps @ stacked[0] - stacked[length:]) / error,
        "over_pipeline": error / rms(pipeline(X).predict(X, n_steps=len(later)) - rest),
        **_band("predict", mean, std, rest),
        **_band("maps", maps, maps_std, stacked[length:] @ np.linalg.inv(stacked[0])),
    }


def forecasts(job: Job) -> None:
    """The width is that of half the 95% band, over the error."""
    fits = job.tabulate(
        extend_spin,
        bath=list(BATHS)[: 1 if job.quick else None],
        tolerance=[0] if job.quick else [0, None],
        length=[21] if job.quick else [21, 41, 81],
    )
    job.save("heom_forecasts", fits)
    means = {name: "mean" if "coverage" in name else gmean for name in fits.columns[3:]}
    print(fits.agg(means).to_string())


def extend_chain(n_sites: int, depth: int) -> dict[str, float]:
    """31 states are fitted, and 30 more forecast. The pipeline stops at 7 sites."""
    times = TIMES[:61]
    runs = physics.trajectories_from_maps(chain_maps(n_sites, depth, times), times)
    X, rest = np.split(np.array([run.values for run in runs]), [31], axis=1)
    del runs
    row = {"n_sites": n_sites, "last_value_error": rms(X[:, -1:] - rest)}
    methods = {"ours": MarkovianEmbedding().fit, "pipeline": pipeline}
    tracemalloc.start()
    for name, fit in list(methods.items())[: 1 + (n_sites <= 7)]:
        start = process_time()
        row[f"{name}_error"] = rms(fit(X).predict(X, n_steps=30) - rest)
        row[f"{name}_seconds"] = process_time() - start
        row.setdefault("peak_gb", tracemalloc.get_traced_memory()[1] / 1e9)
    tracemalloc.stop()
    return row


def chains(job: Job) -> None:
    sizes = [(2, 1)] if job.quick else [(7, 3), (20, 1)]
    with threadpool_limits(1):
        job.save("heom_chains", pd.DataFrame(extend_chain(*size) for size in sizes))


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [forecasts, chains], argv).run()


if __name__ == "__main__":
    main()
