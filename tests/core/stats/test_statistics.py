"""The shared statistics, against their nominal rates and textbook forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_nmqd._core.stats.laplace import posterior
from sklearn_nmqd._core.stats.noise import noise_level, shared_noise, usable_variances
from sklearn_nmqd._core.stats.outliers import (
    abrupt_bursts,
    find_outliers,
    gross_outliers,
)
from sklearn_nmqd._core.stats.propagation import student_factor
from sklearn_nmqd._core.stats.selection import critical_gain, model_probabilities
from sklearn_nmqd._core.stats.whiteness import is_white

SEEDS = st.integers(0, 2**31)


def test_white_noise_fails_at_the_nominal_rate_even_if_uneven():
    rng, sizes = np.random.default_rng(0), np.geomspace(1, 5, 300)[:, None]
    draws = (sizes * rng.normal(size=(300, 1)) for _ in range(600))
    assert 0.02 < np.mean([not is_white(own, false_alarm=0.05) for own in draws]) < 0.08


def test_a_quarter_turn_per_step_is_not_white():
    assert not is_white(np.cos(np.pi * np.arange(100) / 2 + 0.3)[:, None])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_shared_noise_is_the_top_eigenvalue(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    noise = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 3000)
    assert shared_noise(noise) == pytest.approx(1 + correlation, abs=0.05)
    assert shared_noise(noise.view(complex)) == shared_noise(noise)


def test_a_signal_that_channels_share_is_not_noise():
    assert shared_noise(np.outer(np.cos(np.arange(200) / 9), [1, 1])) == 1


@given(SEEDS, st.integers(15, 60), st.integers(2, 8))
def test_a_burst_is_found_whole(seed, start, length):
    values = np.random.default_rng(seed).normal(size=(90, 1))
    is_burst = np.isin(np.arange(90), range(start, start + length))[:, None]
    values += 40 * is_burst
    assert_array_equal(abrupt_bursts(values, np.arange(len(values))[:, None]), is_burst)
    assert_array_equal(
        find_outliers(values, values != 0, 90, suspects=is_burst), is_burst
    )


def test_a_burst_is_found_among_half_a_million_values():
    values = np.random.default_rng(0).normal(size=500_000)
    values[1000:1005] += 40
    assert abrupt_bursts(values, np.arange(len(values)))[1000:1005].all()


def test_noise_in_thousands_of_series_has_no_burst():
    values = np.random.default_rng(0).normal(size=(200, 4000))
    assert not abrupt_bursts(values, np.arange(200)[:, None]).any()


def test_a_jump_across_a_pause_is_no_burst():
    values = np.repeat([0, 1, 0, -1, 0.5], 8) + 0.01 * np.sin(np.arange(40) ** 2)
    times = np.arange(40)
    assert abrupt_bursts(values, times)[8:32].all()
    assert not abrupt_bursts(values, times + 100 * (times // 8)).any()


@given(st.floats(0.3, 30), st.sampled_from([1, 2]))
def test_no_clean_decay_has_outliers(lifetime, power):
    values = np.exp(-((np.arange(80) / lifetime / power**2) ** power))[:, None]
    assert not (
        gross_outliers(values) | abrupt_bursts(values, np.arange(len(values))[:, None])
    ).any()


def test_two_codes_are_both_gross():
    values = np.linspace(0, 1, 20)[:, None]
    values[[3, 9], 0] = 9.9e37, -999
    assert np.flatnonzero(gross_outliers(values)).tolist() == [3, 9]


def test_error_bars_of_zero_take_the_least_of_the_others():
    stated = np.array([[4.0], [0], [1e-30], [1], [2], [3]])
    assert usable_variances(stated)[:, 0].tolist() == [4, 1, 1, 1, 2, 3]


def test_stated_errors_hold_unless_contradicted():
    assert noise_level(110, 100, is_stated=True) == (1, np.inf)
    assert noise_level(400, 100, is_stated=True) == (4, 100)


def test_the_posterior_of_a_linear_model_is_exact():
    rng, prior = np.random.default_rng(0), np.array([0.1, 1, 30])
    design, values = rng.normal(size=(5, 3)), rng.normal(size=5)
    known = posterior(design.T @ design, prior)
    marginal = np.eye(5) + design * prior**2 @ design.T
    gain = (design * prior**2).T @ np.linalg.inv(marginal)
    assert_allclose(known.step(values @ design), gain @ values)
    assert_allclose(known.shares, np.diag(gain @ design))
    assert known.narrowing == pytest.approx(np.linalg.slogdet(marginal)[1])


def test_precise_data_leave_a_blind_direction_to_the_prior():
    root = posterior(np.full((2, 2), 1e14), np.ones(2)).root
    assert np.sum(([1, -1] @ root) ** 2) == pytest.approx(2, rel=0.1)
    assert np.isfinite(posterior(np.full((2, 2), 1e20), np.ones(2)).root).all()


def test_critical_values_are_the_textbook_ones():
    assert critical_gain(2, 0.01, n_trials=10) == pytest.approx(-2 * np.log(0.001))
    assert 1.959964 * student_factor(3) == pytest.approx(stats.t.ppf(0.975, 3))
    assert_allclose(model_probabilities([0, 2 * np.log(3)]), [0.75, 0.25])
