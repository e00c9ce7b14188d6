import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import (
    effective_dimension,
    forecast_scorer,
    trace_distance,
    trajectory_distance,
)

UP, DOWN = np.diag([1, 0]), np.diag([0, 1])


@given(st.integers(2, 5), st.integers(0, 1000))
def test_trace_distance_matches_qutip(dim, seed):
    a, b = qutip.rand_dm(dim, seed=seed), qutip.rand_dm(dim, seed=seed + 1)
    assert trace_distance(a, b) == pytest.approx(qutip.tracedist(a, b), abs=1e-7)


def test_ragged_trajectories_are_averaged_by_state():
    assert trajectory_distance([[UP], [UP, UP, UP]], [[DOWN], [UP, UP, UP]]) == 0.25


def test_diverged_state_is_infinitely_far():
    assert trace_distance([UP, np.full((2, 2), np.nan)], DOWN).tolist() == [1, np.inf]


@pytest.mark.parametrize("other", [np.eye(3), np.ones(2), np.ones((3, 2, 2))])
def test_mismatched_shapes(other):
    with pytest.raises(ValueError, match="matching shapes"):
        trace_distance([UP, UP], other)


@given(st.integers(1, 10**6), st.integers(1, 16))
def test_effective_dimension_is_the_smallest_that_holds_the_rank(rank, dim):
    size = effective_dimension(rank, dim)
    assert ((size - 1) * dim) ** 2 < rank <= (size * dim) ** 2


def test_scorer_is_minus_the_distance_to_the_target():
    runs = make_random_lindblad(4, 100, env_dim=2, sigma=0.001, random_state=0)
    model = MarkovianEmbedding(rank=16).fit(runs.data)
    distance = trajectory_distance(
        model.predict(runs.data[:, :30], 70), runs.clean[:, 30:]
    )
    assert forecast_scorer(30)(model, runs.data, runs.clean) == pytest.approx(-distance)
    with pytest.raises(ValueError, match="Lower n_history"):
        forecast_scorer(100)(model, runs.data)
