"""Designed pulses do on the true device what the model says that they will."""

import warnings

import numpy as np
import pytest
import qutip
from lindblad_reference import PLUS, X, Y, Z, mesolve
from numpy.testing import assert_allclose

from sklearn_nmqd import Experiment, LindbladRegressor, ReliabilityWarning, sequences
from sklearn_nmqd.datasets import make_pulsed_qubit

pytestmark = pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")
CONTROLS = [X / 2, qutip.sigmay() / 2]


def true_infidelity(device, drive, target):
    starts = [(np.eye(2) + axis) / 2 for axis in (X, Y, Z, -X, -Y, -Z)]
    ends = [mesolve(device, Experiment(one, [20], drive=drive))[0] for one in starts]
    return 1 - np.vdot(target @ starts @ target.conj().T, ends).real / 6


@pytest.fixture(scope="module")
def idle(defect_model):
    return defect_model.optimize_drive(
        np.eye(2), 20, CONTROLS, n_pieces=5, max_amplitude=[0.6, 0.3]
    )


def test_an_idle_is_protected_as_predicted(defect, idle):
    infidelity = true_infidelity(defect, idle.drive, np.eye(2))
    assert infidelity < true_infidelity(defect, [], np.eye(2)) / 3
    assert abs(idle.infidelity - infidelity) < 3 * idle.infidelity_stderr < 0.015
    amplitudes = np.array([term[1, 0] for *_, term in idle.drive]) * 2
    assert_allclose([amplitudes.real, amplitudes.imag], idle.amplitudes, atol=1e-12)
    assert np.all(abs(idle.amplitudes).max(axis=1) <= [0.6, 0.3])


def test_the_pulse_goes_into_qutip(defect_model, idle):
    fitted = defect_model.to_qutip(idle.drive)
    start = qutip.Qobj(PLUS).proj() & fitted.environment_state
    result = qutip.mesolve(fitted.H, start, [0, 10, 30], c_ops=fitted.c_ops)
    predicted = defect_model.predict([Experiment(PLUS, [0, 10, 30], drive=idle.drive)])
    assert_allclose(
        [one.ptrace(0).full() for one in result.states], predicted[0], atol=1e-4
    )


@pytest.mark.parametrize(
    ("scans", "duration", "code"),
    [
        (sequences.ramsey(range(30)), 20, "untrained_control"),
        (sequences.echo(range(30)), 20, "uncertain_pulse"),  # It hides the frequency.
        (sequences.rabi(range(30), 0.05), 40, "uncertain_pulse"),
    ],
)
def test_a_pulse_beyond_the_data_warns(scans, duration, code):
    y = make_pulsed_qubit(None, experiments=scans, random_state=0).data
    with warnings.catch_warnings(action="ignore"):
        model = LindbladRegressor(equation="none").fit(scans, y)
    with pytest.warns(ReliabilityWarning) as caught:
        model.optimize_drive(X, duration, CONTROLS, n_pieces=2, max_amplitude=0.3)
    assert [one.message.code for one in caught] == [code]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": np.eye(4)}, "target has shape"),
        ({"target": X + Z}, "not unitary"),
        ({"duration": 0}, "duration"),
        ({"controls": X}, "list of operators"),
        ({"controls": [X, 1j * Y]}, r"controls\[1\] is not Hermitian"),
        ({"controls": [np.eye(3)]}, r"controls\[0\] has"),
        ({"n_pieces": 0}, "n_pieces"),
        ({"max_amplitude": -1}, "max_amplitude"),
        ({"max_amplitude": [1, 1, 1]}, "3 items, for 2 controls"),
    ],
)
def test_bad_arguments_are_named(defect_model, change, message):
    arguments = {"target": X, "duration": 20, "controls": CONTROLS} | change
    with pytest.raises(ValueError, match=message):
        defect_model.optimize_drive(**arguments)


def test_a_pulse_that_hangs_on_a_sign_names_what_to_measure():
    times = np.linspace(0, 40, 15)
    scans = sequences.ramsey(times) + sequences.echo(times)
    states = make_pulsed_qubit(None, experiments=scans, random_state=0).data
    model = LindbladRegressor(equation="none", observables=[np.full((2, 2), 0.5)])
    with warnings.catch_warnings(action="ignore"):
        model.fit(scans, 0.5 + states[..., 0, 1:].real)
    x, y = qutip.sigmax(), qutip.sigmay()
    with pytest.warns(UserWarning, match="measure Y after a Ramsey scan"):
        model.optimize_drive(x, 20, [x / 2, y / 2], n_pieces=4, max_amplitude=0.6)
