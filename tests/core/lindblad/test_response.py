"""Any model's values agree with QuTiP, and its derivatives with differences."""

from dataclasses import replace

import numpy as np
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from lindblad_reference import PLUS, X, Y, mesolve, random_experiment
from numpy.testing import assert_allclose
from sklearn.utils import Bunch

from sklearn_nmqd import Experiment, MasterEquation
from sklearn_nmqd._core.coordinates import hermitian_basis, to_matrices
from sklearn_nmqd._core.lindblad.control import Infidelity, Task
from sklearn_nmqd._core.lindblad.equation import EquationModel
from sklearn_nmqd._core.lindblad.family import Family
from sklearn_nmqd._core.lindblad.guesses import relabelled
from sklearn_nmqd._core.lindblad.model import Model
from sklearn_nmqd._core.lindblad.response import Response
from sklearn_nmqd._core.lindblad.schedule import make_batches, make_schedule
from sklearn_nmqd._data.experiment import as_controls
from sklearn_nmqd._lindblad.equation import NAMES, as_family

SIZES = st.sampled_from([(2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (4, 2)])
SEEDS = st.integers(0, 10**6)


def random_model(sizes, rng, faulty_gates=()):
    family = Family(np.eye(sizes[0] ** 2)[1:], *sizes, 1, faulty_gates, True)
    return Model(family, family.sizes(0.7) * rng.normal(size=len(family)))


def respond(model, experiments):
    schedule = make_schedule(as_controls(experiments), 1.0)
    return Response(model, schedule, make_batches(schedule, len(model.effects)))


def jacobian(response, is_free):
    rows = np.full((*response.values().shape, is_free.sum()), np.nan)
    for readings, block in response.jacobians(is_free):
        rows[readings] = block
    return rows


def assert_exact_slope(model, experiments, is_free, rng):
    step = 1e-4 * rng.normal(size=len(is_free)) * is_free
    above, below = (
        respond(model.at(model.parameters + move), experiments).values()
        for move in (step, -step)
    )
    slope = jacobian(respond(model, experiments), is_free) @ step[is_free]
    assert_allclose(slope, (above - below) / 2, atol=1e-4 * abs(slope).max())


@settings(max_examples=15)
@given(SIZES, SEEDS)
def test_values_agree_with_mesolve(sizes, seed):
    rng = np.random.default_rng(seed)
    model = random_model(sizes, rng)
    for part in "readout", "rotation", "admixture", "gain":
        model.parameters[model.family.parts[part]] = 0
    dims = [list(sizes)] * 2
    truth = Bunch(
        H=qutip.Qobj(model.hamiltonian, dims=dims),
        c_ops=[qutip.Qobj(jump, dims=dims) for jump in model.jumps],
        environment_state=qutip.Qobj(to_matrices(model.environment[0])),
    )
    experiments = [random_experiment(sizes[0], rng) for _ in range(3)]
    states = np.concatenate([mesolve(truth, one) for one in experiments])
    expected = np.einsum("nij,cji->nc", states, hermitian_basis(sizes[0])[1:]).real
    assert_allclose(respond(model, experiments).values(), expected, atol=1e-6)


@settings(max_examples=20)
@given(SIZES, SEEDS, st.sampled_from([1, 12]))
def test_derivatives_are_exact(sizes, seed, n_experiments):
    rng = np.random.default_rng(seed)
    experiments = [random_experiment(sizes[0], rng) for _ in range(n_experiments)]
    gates = tuple(gate for _, gate in experiments[0].pulses[:2])
    model = random_model(sizes, rng, gates)
    assert_exact_slope(model, experiments, rng.random(len(model.family)) < 0.8, rng)


def test_derivatives_hold_where_all_modes_coincide():
    family = Family(np.eye(4)[1:], 2, 2)
    is_free, rng = np.ones(len(family), bool), np.random.default_rng(0)
    idle = Model(family, np.zeros(len(family)))
    assert_exact_slope(idle, [Experiment(PLUS, [0.3, 1])], is_free, rng)


@given(SIZES, SEEDS)
def test_any_parameters_give_states(sizes, seed):
    rng = np.random.default_rng(seed)
    family = random_model(sizes, rng).family
    parameters = 3 * rng.normal(size=len(family))
    parameters[family.parts["readout"]] = 0
    model = Model(family, parameters)
    values = respond(model, [random_experiment(sizes[0], rng, end=0.01)]).values()
    states = to_matrices(np.insert(values, 0, sizes[0] ** -0.5, axis=1))
    assert np.linalg.eigvalsh(states).min() > -1e-7
    weights = np.linalg.eigvalsh(to_matrices(model.environment[0]))
    assert weights.min() > -1e-12
    assert_allclose(weights.sum(), 1)


@settings(max_examples=10)
@given(st.sampled_from([(2, 1, 3), (2, 2, 4), (3, 1, 2)]), SEEDS)
def test_an_idle_factor_of_the_environment_changes_nothing(sizes, seed):
    rng = np.random.default_rng(seed)
    model = random_model(sizes[:2], rng)
    larger = model.within(replace(model.family, env_dim=sizes[2], n_joint_jumps=2))
    experiments = [random_experiment(sizes[0], rng)]
    expected = respond(model, experiments).values()
    assert_allclose(respond(larger, experiments).values(), expected, atol=1e-6)


def random_equation(name, rng):
    lone = Family(np.eye(4)[1:], 2, 1, has_gain=True)
    family = as_family(MasterEquation.named(name), lone, 1)
    return EquationModel(family, family.sizes(3) * rng.uniform(0.05, 0.4, len(family)))


@settings(max_examples=10)
@given(st.sampled_from(NAMES), SEEDS)
def test_an_equation_is_a_free_model_with_exact_derivatives(name, seed):
    rng = np.random.default_rng(seed)
    model, experiments = random_equation(name, rng), [random_experiment(2, rng)] * 2
    freed = model.freed(Family(np.eye(4)[1:], 2, model.family.env_dim, has_gain=True))
    expected = respond(freed, experiments).values()
    assert_allclose(respond(model, experiments).values(), expected, atol=1e-6)
    assert_exact_slope(model, experiments, np.ones(len(model.family), bool), rng)


def test_relabelling_exchanges_the_two_frequencies_of_a_spin():
    model = random_equation("spin", np.random.default_rng(0))
    model = model.with_values(np.array([2.0, 3, 1, 3]))  # sqrt((3 + 1)**2 + 3**2) = 5
    weights = [abs(one.weights) for one in relabelled(model)]
    assert any(np.allclose(one, [2, 5, 5 - 3 * 0.8, 3 * 0.6]) for one in weights)


@settings(max_examples=10)
@given(st.sampled_from([1, 2, 3]), SEEDS)
def test_the_slope_of_the_infidelity_is_exact(env_dim, seed):
    rng = np.random.default_rng(seed)
    infidelity = Infidelity(
        random_model((2, env_dim), rng), Task(Y, np.array([X, Y]), 1)
    )
    amplitudes, step = rng.normal(size=(2, 2, 3)) * [[[5]], [[1e-5]]]
    (above, _), (below, _) = (
        infidelity(amplitudes + step),
        infidelity(amplitudes - step),
    )
    slope = np.vdot(infidelity(amplitudes)[1], step)
    assert_allclose(slope, (above - below) / 2, rtol=1e-4, atol=1e-13)
