"""`LindbladRegressor` sends broad noise to the spectrum, and nothing else."""

import warnings

import numpy as np
import pytest
from scipy.linalg import expm

from sklearn_nmqd import LindbladRegressor, ReliabilityWarning, sequences
from sklearn_nmqd.datasets import make_dephasing_qubit, make_pulsed_qubit

TIMES, X_GATE = np.linspace(4, 100, 25), np.array([[0, 1], [1, 0]])
SCANS = sequences.ramsey(TIMES) + sequences.echo(TIMES)


def findings(y, **parameters):
    model = LindbladRegressor(observables=[X_GATE], random_state=0, **parameters)
    with warnings.catch_warnings(
        record=True, action="always", category=ReliabilityWarning
    ) as caught:
        model.fit(SCANS, y)
    return {getattr(each.message, "code", ""): str(each.message) for each in caught}


def test_one_over_f_noise_under_ramsey_and_echo():
    runs = make_dephasing_qubit(experiments=SCANS, relaxation_time=200, random_state=0)
    found = findings(2 * runs.data[:, 0, 0, 1].real, env_dim=2)
    assert "NoiseSpectrumRegressor" in found["broad_noise"]


@pytest.mark.parametrize(
    "neighbour", [None, "defect", "fluctuator", "nuclear_spin", "spectators"]
)
@pytest.mark.slow
def test_a_neighbour_is_no_broad_noise_even_if_it_is_left_out(neighbour):
    runs = make_pulsed_qubit(neighbour, experiments=SCANS, random_state=0)
    assert "broad_noise" not in findings(2 * runs.data[:, 0, 0, 1].real, env_dim=1)


def test_nor_is_a_fluctuator_so_weak_that_its_noise_is_nearly_gaussian():
    there = np.array([[0.1j - 0.1, 0.1], [0.1, -0.1j - 0.1]])
    coherences = [
        (expm(back * time / 2) @ expm(there * time / 2)).sum().real / 2
        for back in (there, there.conj())
        for time in TIMES
    ]
    y = np.random.default_rng(0).normal(coherences, 0.02)
    assert "broad_noise" not in findings(y, env_dim=1)
