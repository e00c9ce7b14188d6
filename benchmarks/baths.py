"""Fit a bath's correlation function with few exponentials, and run HEOM with them.

Usage: python -m benchmarks.baths [--quick] [--only terms]. It needs mini-pole.
"""

from functools import cache

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from qutip.utilities import espira2, prony_methods
from scipy.integrate import cumulative_simpson

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics

from .broad.scores import rms
from .common import Job

TIMES = np.linspace(0, 20, 201)
# QuTiP has the first two as series. The whole Drude function would diverge at 0.
BATHS = {
    "Drude": qutip.DrudeLorentzEnvironment(0.25, 0.1, 1).approximate("pade", Nk=8),
    "underdamped": qutip.UnderDampedEnvironment(0.1, 0.5, 0.3, 2).approximate(
        "matsubara", Nk=200
    ),
    "sub-Ohmic": qutip.OhmicEnvironment(0.2, 0.1, 1, 0.5),
}


@cache
def samples(bath: str) -> np.ndarray:
    return BATHS[bath].correlation_function(TIMES)


def our_fit(bath: str, n_terms: int) -> tuple[MarkovianEmbedding, list[Trajectory]]:
    X = [Trajectory(samples(bath), TIMES)]
    return MarkovianEmbedding(rank=n_terms, fit_intercept=False).fit(X), X


def errors(bath: str, n_terms: int) -> dict[str, float]:
    """Each method's root-mean-square error on the samples, over C(0)."""
    from mini_pole import ESPRIT

    values, steps = samples(bath), np.arange(len(TIMES))[:, None]

    def error(factors: np.ndarray, weights: np.ndarray | None = None) -> float:
        waves = factors**steps
        weights = np.linalg.lstsq(waves, values)[0] if weights is None else weights
        return rms(waves @ weights - values) / abs(values[0])

    found = physics.poles(*our_fit(bath, n_terms))
    # The peers' poles get the best weights that there are for them. QuTiP 5.3's
    # espira2 gives a complex signal's poles conjugated, so it gets both signs.
    espira = espira2(values, n_terms)[1][:, 1]
    return {
        "ours": error(np.exp(found.poles * TIMES[1]), found.residues[0]),
        "mini-pole": error(ESPRIT(values, M=n_terms, ctrl_ratio=np.inf).gamma),
        "prony": error(prony_methods("prony", values, n_terms)[1][:, 1]),
        "espira2": min(error(espira), error(espira.conj())),
    }


def evolve(hamiltonian: qutip.Qobj, bath: tuple, depth: int) -> np.ndarray:
    """The states that follow +X, to t = 10."""
    solver = HEOMSolver(hamiltonian, bath, depth, options={"progress_bar": False})
    states = solver.run(qutip.Qobj([1, 1]).unit().proj(), TIMES[:101]).states
    return np.array([state.full() for state in states])


def dynamics_errors(bath: str, n_terms: int) -> dict[str, float]:
    """The largest error of an entry of the state, with our bath.

    Pure dephasing has the exact coherence exp(-∫∫C) / 2. The spin's reference is the
    hierarchy of the same depth on mini-pole's fit of 8 terms to finer samples.
    """
    from mini_pole import ESPRIT

    ours, fine = (
        physics.to_qutip_bath(*our_fit(bath, n_terms)),
        np.linspace(0, 10, 2001),
    )
    exponent = BATHS[bath].correlation_function(fine)
    for _ in range(2):
        exponent = cumulative_simpson(exponent, x=fine, initial=0)
    dephased = evolve(qutip.qzero(2), (ours, qutip.fock_dm(2, 1)), 5)[:, 1, 0]
    fit = ESPRIT(BATHS[bath].correlation_function(fine[::4]), M=8, ctrl_ratio=np.inf)
    halves, rates = fit.omega[:, 0] / 2, -np.log(fit.gamma) / fine[4]
    theirs = qutip.ExponentialBosonicEnvironment(
        *(np.append(part, part.conj()) for part in (halves, rates, halves / 1j, rates))
    )
    spin, reference = (
        evolve(qutip.sigmaz() / 2 + qutip.sigmax(), (each, qutip.sigmaz()), 3)
        for each in (ours, theirs)
    )
    return {
        "dephasing": abs(dephased - np.exp(-exponent[::20]) / 2).max(),
        "spin": abs(spin - reference).max(),
    }


def terms(job: Job) -> None:
    counts = [3] if job.quick else range(2, 8)
    job.save("baths_terms", job.tabulate(errors, bath=BATHS, n_terms=counts))


def dynamics(job: Job) -> None:
    baths, counts = (["underdamped"], [2]) if job.quick else (BATHS, [4])
    job.save(
        "baths_dynamics", job.tabulate(dynamics_errors, bath=baths, n_terms=counts)
    )


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [terms, dynamics], argv).run()


if __name__ == "__main__":
    main()
