"""Measures of non-Markovianity, where they are known exactly."""

import numpy as np
import pytest
from bath_reference import (
    BATH_TIMES,
    BATHS,
    lorentzian,
    measured_qubit,
)

from sklearn_nmqd import MarkovianEmbedding, physics

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")


def memory_of(maps, times, grid):
    model = MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, times))
    return physics.non_markovianity(model, grid)


@pytest.mark.parametrize("bath", BATHS)
def test_backflow_of_a_lorentzian_bath(bath):
    grid = np.linspace(0, 8, 500)
    memory = memory_of(lorentzian(BATH_TIMES, *BATHS[bath])["maps"], BATH_TIMES, grid)
    exact = lorentzian(grid, *BATHS[bath])["blp"]
    assert memory.blp == pytest.approx(exact, rel=0.02, abs=1e-9)
    assert memory.is_significant is (bath == "strong")


def test_dephasing_with_revivals():
    def coherence(t):
        return np.exp(-0.1 * t) * (0.7 + 0.3 * np.cos(2 * t))

    grid = np.linspace(0, 8, 800)
    maps = [np.diag([1, c, c, 1]) for c in coherence(BATH_TIMES)]
    memory = memory_of(maps, BATH_TIMES, grid)
    rises = [np.diff(f(coherence(grid))).clip(min=0).sum() for f in (abs, np.log)]
    assert [memory.blp, memory.rhp] == pytest.approx(rises, rel=1e-3)


def test_negative_rate_without_backflow_is_memory():
    """The eternal case of Hall et al. has the rates 1, 1 and -tanh t."""
    times = np.linspace(0, 2, 41)
    maps = [
        [[a, 0, 0, 1 - a], [0, a, 0, 0], [0, 0, a, 0], [1 - a, 0, 0, a]]
        for a in (1 + np.exp(-2 * times)) / 2
    ]
    X = measured_qubit(maps, times, 2000, np.random.default_rng(0), True)
    assert physics.non_markovianity(MarkovianEmbedding().fit(X), times).is_significant
    memory = memory_of(maps, times, np.linspace(0, 2, 200))
    assert memory.blp == pytest.approx(0, abs=1e-9)
    assert memory.rhp == pytest.approx(np.log(np.cosh(2)), rel=1e-3)
    assert memory.is_significant


def test_qutrit_whose_revival_is_between_two_of_its_levels():
    coherence = np.exp(-0.2 * BATH_TIMES) * np.cos(1.5 * BATH_TIMES)
    maps = [np.diag([1, 1, c, 1, 1, c, c, c, 1]) for c in coherence]
    memory = memory_of(maps, BATH_TIMES, BATH_TIMES)
    assert memory.blp == pytest.approx(np.diff(abs(coherence)).clip(min=0).sum(), 0.02)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("bath", ["strong", "memoryless", "gaussian"])
def test_shot_noise_neither_hides_nor_fakes_memory(bath, seed):
    maps = lorentzian(BATH_TIMES, *BATHS["strong"])["maps"]
    if bath != "strong":
        coherences = np.exp(-((BATH_TIMES / 4) ** (1 + (bath == "gaussian"))))
        maps = np.array([np.diag([1, c, c, 1]) for c in coherences])
    X = measured_qubit(maps, BATH_TIMES, 2000, np.random.default_rng(seed), seed == 0)
    memory = physics.non_markovianity(MarkovianEmbedding().fit(X), BATH_TIMES)
    assert memory.is_significant is (bath == "strong")


def test_one_time_is_too_few():
    with pytest.raises(ValueError, match="at least two"):
        memory_of([np.eye(4)] * 9, np.arange(9), [1, 1])
