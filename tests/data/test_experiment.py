import numpy as np
import pytest
import qutip
from lindblad_reference import GROUND, PLUS, X, Y
from numpy.testing import assert_allclose

from sklearn_nmqd import Experiment
from sklearn_nmqd._data.experiment import as_controls


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (Experiment([1, 1], [1]), "Normalise"),
        (Experiment(np.eye(2), [1]), "trace"),
        (Experiment([[1, 1], [0, 0]], [1]), "not Hermitian"),
        (Experiment(np.diag([1.5, -0.5]), [1]), "negative eigenvalue"),
        (Experiment([1, 0, 0], [1]), "3 levels, but the system has 2"),
        (Experiment([np.nan, 0], [1]), "finite numbers"),
        (Experiment("plus", [1]), "finite numbers"),
        (Experiment(np.ones((2, 3)), [1]), r"shape \(2, 3\)"),
        (Experiment(PLUS, []), "empty"),
        (Experiment(PLUS, [-1, 2]), "from the preparation"),
        (Experiment(PLUS, [np.nan]), "nan"),
        (Experiment(PLUS, [1j]), "real numbers"),
        (Experiment(PLUS, [1], pulses=[(0, X), (1, X / 2)]), r"\[1\] is not unitary"),
        (Experiment(PLUS, [1], pulses=[(0, np.eye(4))]), "system alone"),
        (Experiment(PLUS, [1], pulses=(0.5, X)), r"list of \(time, unitary\)"),
        (Experiment(PLUS, [1], pulses=[(X, 0.5)]), r"list of \(time, unitary\)"),
        (Experiment(PLUS, [1], pulses=[(-1, X)]), "from the preparation"),
        (Experiment(PLUS, [1], drive=[(0, X)]), "start, stop, hamiltonian"),
        (Experiment(PLUS, [1], drive=[(2, 1, X)]), "stops before it starts"),
        (Experiment(PLUS, [1], drive=[(0, 1, 1j * X)]), "not Hermitian"),
    ],
)
def test_an_error_names_the_experiment_and_the_fault(experiment, message):
    with pytest.raises(ValueError, match=f"Experiment 1: .*{message}"):
        as_controls([Experiment(GROUND, [1]), experiment])


@pytest.mark.parametrize("X", [Experiment(PLUS, [1]), [], np.zeros((3, 2, 2)), None])
def test_only_a_list_of_experiments_will_do(X):
    with pytest.raises((TypeError, ValueError), match="list of"):
        as_controls(X)


def test_qutip_objects_and_generators_mean_the_same_as_arrays():
    ket = np.array([1, 1j]) / np.sqrt(2)
    plain = Experiment(ket, [1, 2], pulses=[(1, Y)], drive=[(0, 2, X)])
    objects = Experiment(
        qutip.Qobj(ket),
        range(1, 3),
        pulses=((time, qutip.sigmay()) for time in [1]),
        drive=[(0, 2, qutip.sigmax())],
    )
    expected, *others = as_controls([plain, objects, objects])
    for controls in others:
        for field, expected_field in zip(controls, expected, strict=True):
            assert_allclose(field, expected_field)


def test_a_gate_typed_with_four_digits_is_made_unitary():
    hadamard = 0.7071 * np.array([[1, 1], [1, -1]])
    (controls,) = as_controls([Experiment(PLUS, [1], pulses=[(0, hadamard)])])
    assert_allclose(controls.unitaries[0], hadamard / 0.7071 / np.sqrt(2), atol=1e-9)
