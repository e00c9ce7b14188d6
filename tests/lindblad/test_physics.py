"""Fits predict what they have not seen, or say that they cannot."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import qutip
from lindblad_reference import GROUND, PLUS, X, Y, Z, mesolve, random_experiment
from numpy.testing import assert_allclose
from reference import to_bloch
from scipy.linalg import expm
from sklearn.utils import Bunch

from sklearn_nmqd import Experiment, LindbladRegressor, ReliabilityWarning
from sklearn_nmqd.datasets import make_pulsed_qubit
from sklearn_nmqd.metrics import trace_distance

pytestmark = pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")

TIMES = np.linspace(0.5, 48.5, 17)
UNSEEN = [
    Experiment(PLUS, TIMES, pulses=[(20, X)]),
    Experiment(PLUS, TIMES, pulses=[(6 + 12 * k, Y) for k in range(4)]),
    Experiment(GROUND, TIMES, drive=[(5, 40, 0.1 * X)]),
]


def assert_predicts(model, truth, tolerance=0.01):
    mean, std = model.predict(UNSEEN, return_std=True)
    assert trace_distance(mean, truth).mean() < tolerance
    assert np.mean(abs(mean - truth) < 1.96 * std) > 0.85
    assert std.mean() < 2 * tolerance


def test_unseen_sequences_beside_a_defect(defect, defect_model):
    assert defect_model.env_dim_ == 2
    assert_predicts(defect_model, np.array([mesolve(defect, one) for one in UNSEEN]))


def test_mesolve_reproduces_predict(defect_model):
    exported = defect_model.to_qutip()
    assert exported.H.dims == exported.c_ops[0].dims == [[2, 2], [2, 2]]
    solved = [mesolve(exported, experiment) for experiment in UNSEEN]
    assert_allclose(defect_model.predict(UNSEEN), solved, atol=1e-6)


@pytest.mark.slow
def test_scans_with_errors_of_read_out_and_missing_values():
    rng = np.random.default_rng(0)
    turn = expm(-0.25j * np.pi * Y)
    scans = [
        Experiment(state, [end], pulses=[(share * end, gate)])
        for state in (GROUND, PLUS)
        for share, gate in ((0, turn), (0.3, turn), (0.6, X))
        for end in rng.uniform(0, 50, 50)
    ]
    setup = {"neighbour": "fluctuator", "readout_error": 0.05, "random_state": 0}
    values = to_bloch(make_pulsed_qubit(experiments=scans, **setup).data)
    values[rng.random(values.shape) < 0.2] = np.nan
    model = LindbladRegressor(observables=[X, Y, Z], random_state=0).fit(scans, values)
    truth = to_bloch(make_pulsed_qubit(experiments=UNSEEN, **setup).clean)
    assert model.env_dim_ == 2
    assert abs(model.predict(UNSEEN) - truth).mean() < 0.015


def test_a_lone_qubit_has_its_own_frequency_and_no_environment(lone_qubit):
    model = LindbladRegressor(random_state=0)
    model.fit(lone_qubit.experiments, lone_qubit.data)
    assert model.env_dim_ == 1
    assert model.gate_errors_ == []
    assert_allclose(model.hamiltonian_, lone_qubit.H.full(), atol=1e-3)


@pytest.mark.slow
def test_a_qutrit_seen_through_its_populations():
    rng = np.random.default_rng(0)
    truth = Bunch(
        H=qutip.Qobj(np.diag([0, 2, 3.0])) & qutip.qeye(1),
        c_ops=[0.5 * qutip.destroy(3) & qutip.qeye(1)],
        environment_state=qutip.qeye(1),
    )
    experiments = [random_experiment(3, rng) for _ in range(50)]
    clean = np.einsum("lnii->lni", [mesolve(truth, one) for one in experiments]).real
    data = clean + rng.normal(0, 0.005, clean.shape)
    projectors = [qutip.fock_dm(3, level) for level in range(3)]
    model = LindbladRegressor(1, observables=projectors, random_state=0)
    model.fit(experiments[:40], data[:40], std=0.005)
    assert_allclose(model.predict(experiments[40:]), clean[40:], atol=0.01)


@pytest.mark.parametrize("equation", [None, "none"])
@pytest.mark.slow
def test_a_gate_that_turns_too_far_is_found(equation, tmp_path):
    def trains(gate):
        pulses = [(time + 0.5, gate) for time in range(30)]
        return [
            Experiment(state, np.arange(31), pulses=pulses[:count])
            for state in (GROUND, PLUS)
            for count in (0, 7, 30)
        ]

    error = expm(-0.02j * X)
    data = make_pulsed_qubit(None, experiments=trains(error @ X), random_state=0).data
    model = LindbladRegressor(1, equation=equation, random_state=0)
    model.fit(trains(X), data).save(tmp_path / "model.npz")
    ((gate, fitted),) = LindbladRegressor.load(tmp_path / "model.npz").gate_errors_
    assert_allclose(gate, X)
    assert_allclose(fitted, error, atol=0.004)


def test_too_small_an_environment_warns_and_widens_the_band(defect):
    with pytest.warns(ReliabilityWarning, match="noise level.*larger env_dim"):
        model = LindbladRegressor(1, random_state=0).fit(
            defect.experiments, defect.data
        )
    mean, std = model.predict(defect.experiments, return_std=True)
    assert np.mean(abs(mean - defect.clean) < 1.96 * std) > 0.85


def test_error_bars_that_are_too_small_warn(lone_qubit):
    model = LindbladRegressor(1, random_state=0)
    with pytest.warns(ReliabilityWarning, match="chi-squared"):
        model.fit(lone_qubit.experiments, lone_qubit.data, std=0.003)


def test_free_evolution_does_not_vouch_for_pulses(lone_qubit):
    free = lone_qubit.experiments[:4]
    model = LindbladRegressor(1, random_state=0).fit(free, lone_qubit.data[:4])
    model.predict([*free, Experiment(GROUND, [3], pulses=[(0, X), (3, Y)])])
    for experiment in UNSEEN:
        with pytest.warns(ReliabilityWarning, match="without pulses or drives"):
            model.predict([experiment])


def test_what_was_never_probed_has_a_wide_band():
    decay = [Experiment([0, 1], np.arange(0, 300, 5.0))]
    data = make_pulsed_qubit(None, experiments=decay, random_state=0).data
    model = LindbladRegressor(1, random_state=0).fit(decay, data)
    _, std = model.predict([*decay, Experiment(PLUS, decay[0].times)], return_std=True)
    assert std[0].mean() < 0.01
    assert std[1, :, 0, 1].mean() > 0.15


@pytest.mark.slow
def test_a_warm_qubit_needs_three_jump_operators_and_no_environment(lone_qubit):
    lower, rest = qutip.destroy(2), qutip.qeye(1)
    jumps = [0.24 * lower, 0.16 * lower.dag(), 0.14 * qutip.sigmaz()]
    truth = Bunch(
        H=lone_qubit.H, c_ops=[jump & rest for jump in jumps], environment_state=rest
    )
    clean = [mesolve(truth, one) for one in lone_qubit.experiments]
    model = LindbladRegressor(random_state=0).fit(lone_qubit.experiments, clean)
    assert model.env_dim_ == 1
    strengths = np.linalg.norm(model.jump_operators_)
    assert strengths == pytest.approx(np.linalg.norm([j.full() for j in jumps]), 1e-3)


@pytest.mark.slow
def test_a_qubit_that_turns_almost_too_fast_for_its_times():
    def detuned(experiments):
        drive = [(0, 50, 1.2 * Z)]
        return [replace(one, drive=[*one.drive, *drive]) for one in experiments]

    runs = make_pulsed_qubit(None, n_times=50, random_state=0).experiments
    simulate = partial(make_pulsed_qubit, "fluctuator", random_state=0)
    model = LindbladRegressor(2, random_state=0)
    model.fit(runs, simulate(experiments=detuned(runs)).data)
    assert_predicts(model, simulate(experiments=detuned(UNSEEN)).clean)
