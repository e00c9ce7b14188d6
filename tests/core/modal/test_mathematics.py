"""The modal core on plain arrays, against direct formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from sklearn_nmqd._core.modal import modes as modes_module
from sklearn_nmqd._core.modal.fit.driver import Settings, find_modes, fit_runs
from sklearn_nmqd._core.modal.fit.even_grid import onto_even_grid
from sklearn_nmqd._core.modal.fit.mode_search import strongest_wave
from sklearn_nmqd._core.modal.fit.pooling import pool_decay_rates
from sklearn_nmqd._core.modal.forecast.continuation import fit_continuations
from sklearn_nmqd._core.modal.forecast.ensemble import geometric_median
from sklearn_nmqd._core.modal.modes import Modes, waves_at
from sklearn_nmqd._core.modal.observations import Observations, Run

SEEDS = st.integers(0, 2**31)


def run_of(times, values):
    values = values.reshape(len(times), -1)
    return Run(times * 1.0, values, np.full(values.shape, np.nan))


def random_modes(rng, n_runs, n_channels):
    """Of real data: the stationary mode, a decay and a pair."""

    def paired(count):
        pair = rng.normal(size=(count, 2)).view(complex)
        return np.hstack([rng.normal(size=(count, 1)), pair, pair.conj()])

    exponents = np.array([-0.1, -0.03 + 0.7j, -0.03 - 0.7j])
    still = Modes.stationary(rng.normal(size=n_channels), n_runs)
    return still.extended(exponents, paired(n_runs), paired(n_channels))


@given(SEEDS, *[st.sampled_from([0, 2**20])] * 2, st.sampled_from([40, 90]))
def test_signal_is_the_sum_of_modes_by_any_route(seed, largest, small, n_times):
    modes = random_modes(np.random.default_rng(seed), 3, 2)
    times = np.arange(3.0, 3 + n_times)
    waves = np.exp(np.outer(times, modes.exponents))
    expected = np.einsum("tj,lj,kj->tlk", waves, modes.amplitudes, modes.readout)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(modes_module, "_LARGEST_PRODUCT", largest)
        patch.setattr(modes_module, "_SMALL_PRODUCT", small)
        assert_allclose(
            modes.signal(waves_at(modes.exponents, times)), expected, atol=1e-12
        )


@pytest.mark.parametrize("n_channels", [2, 12])
def test_moments_are_weighted_inner_products(n_channels):
    rng, times = np.random.default_rng(0), np.arange(8)
    modes, values = (
        random_modes(rng, 3, n_channels),
        rng.normal(size=(8, 3, n_channels)),
    )
    data = Observations.of([run_of(times, own) for own in values.swapaxes(0, 1)])
    data = replace(data, weights=rng.random(values.shape))
    waves = data.waves(modes.exponents)
    products = np.einsum("tj,tlk->jlk", waves[0].conj(), values * data.weights)
    assert_allclose(
        data.readout_moments(waves, values, modes.amplitudes),
        np.einsum("jlk,lj->jk", products, modes.amplitudes.conj()),
    )
    assert_allclose(
        data.amplitude_moments(waves, values, modes.readout),
        np.einsum("jlk,kj->lj", products, modes.readout.conj()),
    )


def test_search_finds_a_wave_at_random_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 200, 200))
    data = Observations.of([run_of(times, np.cos(1.1 * times))])
    assert strongest_wave(data, data.values).exponent == pytest.approx(1.1j, abs=0.01)


@given(SEEDS)
def test_search_passes_over_only_what_is_weaker_than_asked(seed):
    values = np.random.default_rng(seed).normal(size=(2, 60, 2))
    data = Observations.of([run_of(np.arange(60), own) for own in values])
    wave = strongest_wave(data, data.values)
    assert strongest_wave(data, data.values, 0.99 * wave.energy)[:2] == wave[:2]
    assert strongest_wave(data, data.values, 1.01 * wave.energy) is None


@pytest.mark.parametrize("lengths", [(30, 30), (30, 20)])
def test_even_runs_are_their_own_grid(lengths):
    rng = np.random.default_rng(0)
    runs = [run_of(5 + np.arange(n), rng.normal(size=(n, 2))) for n in lengths]
    data = Observations.of(runs)
    grid = onto_even_grid(data, random_modes(rng, 2, 2), may_bin=True)
    assert grid[1:] == (5, 1, 1, True)
    for series, run in zip(grid.series, runs, strict=True):
        assert_allclose(series, run.values, atol=1e-12)


def test_fit_and_its_errors_are_those_of_least_squares():
    def form(t, rate, angle, cosine, sine, offset):
        waves = cosine * np.cos(angle * t) + sine * np.sin(angle * t)
        return offset + np.exp(-rate * t) * waves

    times, truth = np.arange(100), (0.02, 0.5, 1, 0.3, 0.2)
    values = np.random.default_rng(0).normal(form(times, *truth), 0.03)
    best, covariance = optimize.curve_fit(form, times, values, truth)
    _, model, _, backtest = fit_runs([run_of(times, values)], Settings(), print)
    errors = np.sqrt(covariance.diagonal()[:2])
    assert abs(model.modes.exponents[1] - complex(-best[0], best[1])) < 0.1 * errors[0]
    assert_allclose(
        np.sqrt(model.uncertainty.exponent_variances[1] / 2), errors, rtol=0.1
    )
    assert backtest.end == 79
    assert not backtest.early.is_refuted
    assert_allclose(backtest.forecasts[0][:, 0], form(times[80:], *truth), atol=0.03)


def test_pooling_brings_alike_decay_rates_closer_to_the_truth():
    times, angles, gains = np.arange(100), np.linspace(0.3, 2.7, 7), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        waves = np.cos(np.outer(times, angles) + rng.uniform(0, 6, 7))
        values = rng.normal(np.exp(-0.01 * times) * waves.sum(axis=1), 0.1)
        fit = find_modes([run_of(times, values)], Settings()).fit
        before, after = (
            np.linalg.norm(own.modes.exponents[1:].real + 0.01)
            for own in (fit, pool_decay_rates(fit))
        )
        gains.append(after / before)
    assert np.mean(gains) < 0.7


def test_clean_modes_are_found_exactly():
    modes, times = random_modes(np.random.default_rng(1), 2, 2), np.arange(30.0)
    series = modes.signal(waves_at(modes.exponents, times)).swapaxes(0, 1)
    found = find_modes([run_of(times, own) for own in series], Settings()).fit.modes
    assert_allclose(
        found.by_lifetime().exponents, modes.by_lifetime().exponents, atol=1e-10
    )


@pytest.mark.parametrize("has_intercept", [True, False])
def test_finest_continuations_are_exact_between_the_steps(has_intercept):
    modes = random_modes(np.random.default_rng(2), 3, 2)
    modes.readout[:, 0] *= has_intercept
    leads = np.array([1, 2.5, 30])
    past, future = (
        modes.signal(waves_at(modes.exponents, own)).swapaxes(0, 1)
        for own in (np.arange(30.0), 29 + leads)
    )
    for own in fit_continuations(list(past), 30, 4, has_intercept, is_large=False):
        assert_allclose(own.started(past)(leads)[-1], future, atol=1e-7)


@given(SEEDS)
def test_no_minority_drags_the_median(seed):
    members = np.random.default_rng(seed).dirichlet([1, 1, 1], (9, 1, 1))
    members[:2] += 1e6 * np.array([1, -1, 0])
    median, _ = geometric_median(members, np.ones((9, 1)))
    assert abs(median).max() < 200
    assert median.sum() == pytest.approx(1)
