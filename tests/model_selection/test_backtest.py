"""The comparison of a forecast with the baselines."""

import numpy as np
import pytest

from sklearn_nmqd.model_selection._backtest import EMBEDDING, LAST_VALUE, Comparison


def against_holding(ours, theirs, measured=0.0):
    forecasts = {EMBEDDING: [ours * np.ones(10)], LAST_VALUE: [theirs * np.ones(10)]}
    return Comparison([measured * np.ones(10)], forecasts, [np.arange(1, 11)])


@pytest.mark.parametrize(
    ("ours", "horizon", "is_lost"),
    [
        (0, 10, False),
        (np.r_[np.zeros(4), np.full(6, 9)], 4, True),
        (np.nan, 0, True),
        (1.02, 0, False),
    ],
)
def test_contest(ours, horizon, is_lost):
    assert against_holding(ours, 1).contests(0.01) == {LAST_VALUE: (horizon, is_lost)}


def test_contest_on_a_simulation_sees_below_its_solvers_error():
    assert against_holding(1e-6, 1e-5).contests(1e-4)[LAST_VALUE].horizon == 10


def test_noise_alone_seldom_decides_a_contest():
    noise = np.random.default_rng(0).normal(size=(400, 10))
    contests = [against_holding(1, -1, run).contests(1)[LAST_VALUE] for run in noise]
    assert np.mean([each.horizon == 10 for each in contests]) < 0.04
    assert np.mean([each.is_lost for each in contests]) < 0.01


def test_gaps_count_for_nobody_and_divergence_is_infinite():
    errors = against_holding(np.inf, 3, np.r_[np.nan, np.ones(9)]).errors
    assert errors == {EMBEDDING: np.inf, LAST_VALUE: 2}


def test_horizon_ends_with_the_last_measurement():
    comparison = against_holding(0, 1, np.r_[np.zeros(6), np.full(4, np.nan)])
    assert comparison.contests(0.01)[LAST_VALUE].horizon == 6


def test_state_that_lacks_one_component_is_judged_on_the_others():
    lacks_x = np.array([[[1, complex(np.nan, 0)], [complex(np.nan, 0), 0]]])
    comparison = Comparison([lacks_x], {EMBEDDING: [np.eye(2)[None] / 2]}, [[1]])
    assert comparison.errors[EMBEDDING] == pytest.approx(np.sqrt(1 / 2))
