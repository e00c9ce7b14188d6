import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_states, from_bloch, with_tomography_noise

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning, physics

DECAY = np.exp(-np.arange(60) / 25)


@pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
def test_errors_match_the_scatter_about_the_true_limit():
    misses = []
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(0, [0.01, 1], (60, 2))
        run = np.outer(DECAY, [0.6, 70]) + noise + np.array([0.3, -40])
        state, std = physics.steady_state(MarkovianEmbedding().fit([run]))
        misses.append((state - [0.3, -40]) / std)
    assert_allclose(np.sqrt(np.mean(np.square(misses), axis=0)), 1, atol=0.45)


def test_limit_of_states_is_a_state():
    limit, starts = np.array([0, 0.3, 0.6]), np.eye(3)[:, None]
    clean = from_bloch(limit + (starts - limit) * DECAY[:, None])
    model = MarkovianEmbedding().fit(with_tomography_noise(clean, 0.005, 0))
    state, std = physics.steady_state(model)
    assert_states(state)
    assert (abs(state - from_bloch(limit)) < 3 * std).all()
    assert std.max() < 0.005


def test_conserved_population_leaves_no_common_limit():
    runs = [np.column_stack([0.5 * DECAY, np.full(60, z)]) for z in (-0.5, 0.5)]
    model = MarkovianEmbedding().fit(runs)
    with pytest.warns(ReliabilityWarning, match="not seen to decay"):
        state, std = physics.steady_state(model)
    assert std[0] < 1e-6
    assert std[1] >= 0.49 - abs(state[1])
