"""The generators against closed forms and QuTiP."""

from functools import partial

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_states, spectral_distance, to_bloch
from scipy.integrate import quad

from sklearn_nmqd.datasets import (
    make_jaynes_cummings,
    make_random_lindblad,
    make_spin_boson,
)
from sklearn_nmqd.datasets._experiment import RandomRuns
from sklearn_nmqd.datasets._random_lindblad import _random_operators

generators = pytest.mark.parametrize(
    "make",
    [
        make_random_lindblad,
        make_jaynes_cummings,
        partial(make_spin_boson, hierarchy_depth=4),
    ],
)


def test_random_lindblad_matches_mesolve():
    runs = make_random_lindblad(2, 30, env_dim=3, dissipation=0.05, random_state=4)
    rng = RandomRuns(
        2, 30, dim=2, dt=0.2, sigma=0, shots=None, random_state=4
    ).model_rng
    hamiltonian, jumps = _random_operators(6, rng)
    as_qobj = partial(qutip.Qobj, dims=[[2, 3], [2, 3]])
    generator = qutip.liouvillian(
        as_qobj(hamiltonian), [as_qobj(np.sqrt(0.05) * jump) for jump in jumps]
    )
    start = qutip.Qobj(runs.clean[1, 0]) & qutip.steadystate(generator).ptrace(1)
    result = qutip.mesolve(
        generator, start, 0.2 * np.arange(30), options={"atol": 1e-11, "rtol": 1e-9}
    )
    assert_allclose(
        runs.clean[1], [state.ptrace(0).full() for state in result.states], atol=1e-7
    )
    assert (
        spectral_distance(np.exp(0.2 * generator.eigenenergies()), runs.eigenvalues)
        < 1e-9
    )


def test_vacuum_rabi_decay():
    coupling, gamma = 2.5, 0.4
    runs = make_jaynes_cummings(2, 200, gamma=gamma, field_amplitude=0, random_state=0)
    t, rabi = runs.dt * np.arange(200), np.sqrt(coupling**2 / 4 - gamma**2 / 16)
    amplitude = np.exp(-gamma * t / 4) * (
        np.cos(rabi * t) + gamma / (4 * rabi) * np.sin(rabi * t)
    )
    assert_allclose(
        runs.clean[:, :, 0, 0], runs.clean[:, :1, 0, 0] * amplitude**2, atol=1e-8
    )
    assert_allclose(
        runs.clean[:, :, 0, 1],
        runs.clean[:, :1, 0, 1] * amplitude * np.exp(-1j * t),
        atol=1e-8,
    )


@pytest.mark.parametrize(("gamma", "tolerance"), [(0.05, 2e-3), (0.5, 1e-2)])
def test_pure_dephasing(gamma, tolerance):
    runs = make_spin_boson(1, 20, dt=0.5, tunneling=0, gamma=gamma, random_state=0)
    t = runs.dt * np.arange(20)

    def exponent(time):
        def integrand(w):
            density = gamma * 0.5**2 * w / ((w**2 - 1) ** 2 + gamma**2 * w**2)
            return 4 / np.pi * density * (1 - np.cos(w * time)) / w**2

        return quad(integrand, 0, 30, points=[1], limit=500)[0]

    expected = np.exp(-1j * t - np.array([exponent(time) for time in t]))
    assert_allclose(
        runs.clean[0, :, 0, 1] / runs.clean[0, 0, 0, 1], expected, atol=tolerance
    )


@pytest.mark.parametrize(
    ("make", "name", "values", "tolerance"),
    [
        (make_jaynes_cummings, "n_levels", [5, 8, 12, 14], 1e-4),
        (make_spin_boson, "hierarchy_depth", [4, 7, 10, 11], 1e-4),
        (
            partial(make_spin_boson, hierarchy_depth=6),
            "n_exponentials",
            [1, 2, 3, 4],
            1e-3,
        ),
    ],
)
@pytest.mark.slow
def test_truncations_converge(make, name, values, tolerance):
    *coarse, finest = (
        make(1, 100, random_state=0, **{name: value}).clean for value in values
    )
    errors = [abs(states - finest).max() for states in coarse]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < tolerance


@generators
def test_gaussian_noise(make):
    runs = make(20, 50, sigma=0.02, random_state=0)
    assert (runs.data - runs.clean).view(float).std() == pytest.approx(0.02, rel=0.03)
    assert_states(runs.clean, positive=False)


@generators
def test_shot_noise(make):
    runs = make(20, 50, shots=500, random_state=0)
    assert_states(runs.data, positive=False)
    counts = 500 * (1 + to_bloch(runs.data)) / 2
    assert_allclose(counts, counts.round(), atol=1e-8)
    assert to_bloch(runs.data - runs.clean).std() / np.sqrt(2) == pytest.approx(
        runs.sigma, rel=0.05
    )


def test_more_data_extend_the_same_runs():
    small, large = (
        make_random_lindblad(*size, random_state=5).data for size in [(2, 20), (3, 50)]
    )
    assert_allclose(large[:2, :20], small, atol=1e-12)
    assert_array_equal(make_random_lindblad(2, 20, random_state=5).data, small)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (make_random_lindblad, {"env_dim": 0}, "env_dim must"),
        (make_random_lindblad, {"system_dim": 3, "shots": 10}, "power of 2"),
        (make_jaynes_cummings, {"dt": -1}, "dt must"),
        (make_spin_boson, {"gamma": 2}, "underdamped"),
    ],
)
def test_bad_arguments(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
