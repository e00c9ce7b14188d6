"""Baths from sampled correlation functions, in QuTiP's HEOM solver."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from qutip.solver.heom import HEOMSolver
from scipy.integrate import cumulative_simpson
from scipy.linalg import hankel

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics

TIMES = np.linspace(0, 16, 161)
DRUDE = qutip.DrudeLorentzEnvironment(0.5, 0.1, 1)
UNDERDAMPED = qutip.UnderDampedEnvironment(0.5, 0.5, 0.8, 2)
BATHS = {
    "Drude": DRUDE.approximate("pade", Nk=4),
    "underdamped": UNDERDAMPED.approximate("matsubara", Nk=30),
    "sub-Ohmic": qutip.OhmicEnvironment(0, 0.2, 1, 0.5),
}
pytestmark = pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")


def bath_of(values, times=TIMES, **settings):
    X = [Trajectory(values, times)]
    model = MarkovianEmbedding(**{"fit_intercept": False} | settings).fit(X)
    return physics.to_qutip_bath(model, X)


def evolve(hamiltonian, bath, coupling, depth):
    solver = HEOMSolver(
        hamiltonian, (bath, coupling), depth, options={"progress_bar": False}
    )
    states = solver.run(qutip.Qobj([1, 1]).unit().proj(), TIMES[:81]).states
    return np.array([state.full() for state in states])


@pytest.mark.parametrize("name", BATHS)
def test_the_fit_beats_esprit_and_dephases_a_qubit_as_the_true_bath_does(name):
    values = BATHS[name].correlation_function(TIMES)
    bath = bath_of(values, rank=4)
    basis = np.linalg.svd(hankel(values[:80], values[79:]))[0][:, :4]
    factors = np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])
    waves = factors ** np.arange(len(TIMES))[:, None]
    esprit = waves @ np.linalg.lstsq(waves, values)[0]
    ours = bath.correlation_function(TIMES)
    assert np.linalg.norm(ours - values) < np.linalg.norm(esprit - values)

    fine = np.linspace(0, 8, 801)
    once = cumulative_simpson(BATHS[name].correlation_function(fine), x=fine, initial=0)
    exact = np.exp(-cumulative_simpson(once, x=fine, initial=0))[::10] / 2
    states = evolve(qutip.qzero(2), bath, qutip.fock_dm(2, 1), 5)
    assert_allclose(states[:, 1, 0], exact, atol=1e-3)


@pytest.mark.parametrize(
    "reference",
    [DRUDE.approximate("pade", Nk=2), UNDERDAMPED.approximate("matsubara", Nk=1)],
)
def test_a_finite_series_comes_back_with_as_few_exponents(reference):
    bath = bath_of(reference.correlation_function(TIMES))
    assert len(bath.exponents) == 3
    spin = qutip.sigmax() + qutip.sigmaz() / 2
    ours, theirs = (evolve(spin, each, qutip.sigmaz(), 3) for each in (bath, reference))
    assert_allclose(ours, theirs, atol=1e-5)


def test_slow_poles_stay_apart_in_any_unit():
    values = np.exp(-TIMES) + 1j * np.exp(-TIMES / 3)
    bath = bath_of(values, 1e9 * TIMES, fit_intercept=True)
    assert_allclose(bath.correlation_function(1e9 * TIMES), values, atol=1e-8)


def test_what_is_no_correlation_function():
    with pytest.raises(ValueError, match="fit_intercept=False"):
        bath_of(0.1 + np.exp(-TIMES), fit_intercept=True)
    with pytest.raises(ValueError, match="one run of one"):
        bath_of(np.exp(-np.outer(TIMES, [1, 2])))
