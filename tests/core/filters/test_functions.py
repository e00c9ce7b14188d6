"""The forward model, against closed forms, a simulation in time, and matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.signal import lfilter

from sklearn_nmqd import Experiment, sequences
from sklearn_nmqd._core.filters.functions import Filters
from sklearn_nmqd._core.filters.model import Model
from sklearn_nmqd._data.experiment import as_controls
from sklearn_nmqd._lindblad.measurement import Measurement
from sklearn_nmqd.datasets import make_dephasing_qubit

PLUS = np.sqrt([0.5, 0.5])
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
NODES = np.geomspace(1e-6, 1e6, 4000)
patterns = st.lists(st.floats(0, 1), max_size=12)


def filters_of(experiments):
    return Filters(as_controls(experiments), Measurement(2).channels)


def pulsed(duration, fractions):
    return Experiment(PLUS, [duration], pulses=[(duration * f, X) for f in fractions])


def lorentzian(variance, rate):
    return lambda f: 2 * variance * rate / (rate**2 + (2 * np.pi * f) ** 2)


def exact_chi(experiment, rate):
    """Half the variance of the phase, for the correlation exp(-rate |t|)."""
    edges = np.array([0, *sorted(t for t, _ in experiment.pulses), *experiment.times])
    steps = np.diff((-1.0) ** np.arange(len(edges) - 1), prepend=0, append=0)
    lags = rate * abs(edges[:, None] - edges)
    return -steps @ (np.expm1(-lags) + lags) @ steps / 2 / rate**2


@given(patterns, st.floats(1e-3, 1e3))
def test_white_noise_ignores_the_pulses(fractions, duration):
    weights = filters_of([pulsed(duration, fractions)]).weights(NODES)
    assert_allclose(weights.sum(), duration / 2, rtol=1e-4)


@given(patterns, st.floats(0.01, 10))
def test_lorentzian_noise_under_any_pulses(fractions, rate):
    experiment = pulsed(3.0, fractions)
    chi = filters_of([experiment]).weights(NODES) @ lorentzian(1, rate)(NODES)
    assert_allclose(chi, exact_chi(experiment, rate), rtol=1e-3)


@pytest.mark.parametrize("n_pulses", [0, 1, 2, 64, 1000])
def test_lorentzian_noise_under_cpmg(n_pulses):
    experiments = sequences.cpmg([5, 300], n_pulses)
    chi = filters_of(experiments).weights(NODES) @ lorentzian(1, 0.2)(NODES)
    assert_allclose(chi, [exact_chi(each, 0.2) for each in experiments], rtol=1e-3)


def test_echo_under_one_over_f():
    chi = filters_of(sequences.echo([0, 2, 7])).weights(NODES) @ (1 / NODES)
    assert_allclose(chi, np.log(2) * np.array([0, 4, 49]), rtol=1e-4)


def test_a_simulation_in_time():
    """Under a sum of Ornstein-Uhlenbeck processes."""
    rng, step, n_shots = np.random.default_rng(0), 0.05, 10_000
    processes = [(0.01, 0.02), (0.02, 0.3), (0.03, 2)]
    noise = 0
    for variance, rate in processes:
        kept = np.exp(-rate * step)
        kicks = rng.normal(0, np.sqrt(variance * (1 - kept**2)), (n_shots, 400))
        kicks[:, 0] /= np.sqrt(1 - kept**2)
        noise = noise + lfilter([1], [1, -kept], kicks)
    experiments = [e for n in (0, 1, 4) for e in sequences.cpmg([8, 20], n)]
    experiments.append(pulsed(20, [0.1, 0.25, 0.7]))
    clock, simulated = step * (np.arange(400) + 0.5), []
    for experiment in experiments:
        flips = np.searchsorted([t for t, _ in experiment.pulses], clock)
        signs = (-1.0) ** flips * (clock < experiment.times[0])
        simulated.append(np.cos(noise @ signs * step).mean())
    runs = make_dephasing_qubit(
        lambda f: sum(lorentzian(*each)(f) for each in processes),
        experiments=experiments,
    )
    assert_allclose(2 * runs.clean[:, 0, 0, 1], simulated, atol=3 * 0.7 / n_shots**0.5)


@given(st.integers(0, 1000))
def test_any_state_and_axes_follow_the_master_equation(seed):
    rng, one = np.random.default_rng(seed), np.eye(2)
    ket = rng.normal(size=(2, 2)) @ [1, 1j]
    ket /= np.linalg.norm(ket)
    pulses = [
        (time, 1j * (np.cos(angle) * X + np.sin(angle) * Y))
        for time, angle in rng.uniform(0, 10, (seed % 5, 2))
    ]
    hamiltonian = np.pi * 0.13 * Z
    generator = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian))
    for jump in np.sqrt(1 / 20) * np.array([[0, 1], [0, 0]]), np.sqrt(0.06 / 4) * Z:
        loss = jump.T @ jump
        generator += np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
    state, now = np.outer(ket, ket.conj()).ravel(), 0
    for time, gate in sorted([*pulses, (7, one)], key=lambda pulse: pulse[0]):
        if time <= 7:
            state = np.kron(gate, gate.conj()) @ expm(generator * (time - now)) @ state
            now = time
    runs = make_dephasing_qubit(
        lambda f: 0.06,
        experiments=[Experiment(ket, [7], pulses=pulses)],
        relaxation_time=20,
        detuning=0.13,
    )
    assert_allclose(runs.clean.ravel(), state, atol=1e-4)


def test_the_jacobian_is_the_derivative():
    filters = filters_of([e for n in (0, 3) for e in sequences.cpmg(range(1, 7), n)])
    model = Model.around(filters, np.zeros((12, 3)), 0.01)
    rng = np.random.default_rng(0)
    parameters = np.r_[rng.normal(0, 0.1, sum(model.sizes.values())), -3, -1, -1, 0.5]
    parameters[[0, len(model.knots) + 2]] = -2, -3
    model.split(parameters)["contrast"][:] = 0.9
    response = model.response(filters)
    steps = 1e-6 * np.eye(len(parameters))
    slopes = [response(parameters + s)[0] - response(parameters - s)[0] for s in steps]
    assert_allclose(response(parameters)[1], np.stack(slopes, -1) / 2e-6, atol=2e-3)
