import numpy as np
import pytest
from lindblad_reference import PLUS, X, mesolve, random_experiment
from numpy.testing import assert_allclose, assert_array_equal
from reference import to_bloch

from sklearn_nmqd import Experiment
from sklearn_nmqd.datasets import make_pulsed_qubit


@pytest.mark.parametrize(
    "neighbour", ["defect", "fluctuator", "nuclear_spin", "spectators", None]
)
def test_clean_states_agree_with_mesolve(neighbour):
    rng = np.random.default_rng(0)
    experiments = [random_experiment(2, rng, end=30) for _ in range(4)]
    runs = make_pulsed_qubit(neighbour, experiments=experiments, random_state=0)
    assert_allclose(runs.clean, [mesolve(runs, one) for one in experiments], atol=1e-7)


def test_noise_is_that_of_shots():
    runs = make_pulsed_qubit(shots=500, readout_error=0.05, random_state=0)
    clean = to_bloch(runs.clean)
    scaled = (to_bloch(runs.data) - clean) / np.sqrt((1 - clean**2) / 500)
    assert scaled.std() == pytest.approx(1, abs=0.05)
    assert_allclose(clean[0, 0], [0, 0, 0.9], atol=1e-12)


def test_a_seed_fixes_the_qubit_whatever_is_done_to_it():
    runs = make_pulsed_qubit(n_times=20, random_state=3)
    assert [len(run.pulses) for run in runs.experiments] == [0] * 4 + [3] * 4
    others = [runs.experiments[5], Experiment(PLUS, [4], pulses=[(2, X)])]
    again = make_pulsed_qubit(experiments=others, shots=None, random_state=3)
    assert_array_equal(again.data[0], runs.clean[5])
    assert again.data[1].shape == (1, 2, 2)


@pytest.mark.parametrize(
    "arguments",
    [
        {"neighbour": "cat"},
        {"shots": 0},
        {"n_times": 0},
        {"n_pulsed": 0, "n_free": 0},
        {"readout_error": 0.7},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        make_pulsed_qubit(**arguments)
