"""Traces that mislead a fit, through `lines` and through `fit_lines`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning, Trajectory, physics

TIMES = np.linspace(0, 40, 81)


def through_a_model(trace):
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        model = MarkovianEmbedding().fit([trace])
    return physics.lines(model, [trace])


def directly(trace):
    return physics.fit_lines([trace])


both_ways = pytest.mark.parametrize("fit", [through_a_model, directly])


def noisy(values, size=0.01, seed=0):
    noise = np.random.default_rng(seed).normal(0, size, (2, *np.shape(values)))
    return values + noise[0] + (1j * noise[1] if np.iscomplexobj(values) else 0)


def assert_decay(table, lifetime=12, precision=0.03):
    (line,) = table.itertuples()
    assert (line.shape, line.frequency) == ("exponential", 0)
    assert abs(line.lifetime - lifetime) < 3 * line.lifetime_stderr
    assert line.lifetime_stderr < precision * lifetime


@both_ways
def test_twenty_qubits_as_channels_get_a_row_each(fit):
    lifetimes = pd.Series(np.linspace(6, 15, 20), [f"q{k}" for k in range(20)])
    values = noisy(np.exp(-np.outer(TIMES, 1 / lifetimes)))
    table = fit(Trajectory(pd.DataFrame(values, columns=lifetimes.index), TIMES))
    assert len(table) == 20
    assert_allclose(table["lifetime"], lifetimes[table["channel"]], rtol=0.05)


def test_fringes_of_several_qubits_get_a_row_each():
    frequencies = np.array([0.2, 0.21, 0.3, 0.45])
    values = (
        np.cos(2 * np.pi * np.outer(TIMES, frequencies)) * np.exp(-TIMES / 15)[:, None]
    )
    table = directly(Trajectory(noisy(values), TIMES)).sort_values("channel")
    assert_allclose(table["frequency"], frequencies, rtol=0.01)


@pytest.mark.parametrize(("fit", "n_seeds"), [(through_a_model, 2), (directly, 10)])
def test_three_plain_decays_invent_no_oscillation(fit, n_seeds):
    times = np.linspace(0, 20, 41)
    for seed in range(n_seeds):
        values = noisy(np.exp(-np.outer(times, [0.1, 0.2, 0.3])), seed=seed)
        table = fit(Trajectory(values, times)).sort_values("channel")
        assert list(table["frequency"]) == [0, 0, 0]
        assert_allclose(table["lifetime"], [10, 5, 10 / 3], rtol=0.1)


@both_ways
@pytest.mark.parametrize("power", [1, 2])
def test_late_scan_gives_amplitude_and_phase_at_time_0(fit, power):
    times = 45 + TIMES
    values = 0.8 * np.exp(-((times / 50) ** power)) * np.cos(1.9 * times + 0.7)
    (line,) = fit(Trajectory(noisy(values, 0.002), times)).itertuples()
    assert abs(line.amplitude - 0.8) < 3 * line.amplitude_stderr < 0.1
    assert abs(line.phase - 0.7) < 3 * line.phase_stderr < 0.2
    assert line.exponent == power


def test_time_stamps_count_from_the_first():
    table = directly(Trajectory(noisy(np.exp(-((TIMES / 15) ** 2))), 1.7e9 + TIMES))
    assert_allclose(table[["lifetime", "amplitude", "exponent"]], [[15, 1, 2]], 0.02)


@both_ways
def test_complex_weights_give_phases_and_signs(fit):
    weights, frequencies = np.array([0.8 * np.exp(2j), 0.4 * np.exp(-1j)]), [-0.2, 0.35]
    waves = np.exp(np.outer(TIMES, 2j * np.pi * np.array(frequencies) - 1 / 20))
    table = fit(Trajectory(noisy(waves @ weights), TIMES))
    assert_allclose(table["frequency"], frequencies, atol=1e-3)
    assert_allclose(
        table["amplitude"] * np.exp(1j * table["phase"]), weights, atol=0.02
    )


def resonances():
    spacings = np.linspace(150, 500, 120)
    dips = 0.25 / (1 + ((spacings - 230) / 12) ** 2) + 0.1 / (
        1 + ((spacings - 370) / 15) ** 2
    )
    return Trajectory(noisy(1 - dips, 0.004), spacings)


def test_scan_of_the_pulse_spacing_is_no_free_decay():
    assert directly(resonances())["warnings"].str.contains("not_free_decay").all()
    with pytest.warns(ReliabilityWarning) as caught:
        through_a_model(resonances())
    assert [each.message.code for each in caught] == ["not_free_decay"]


@both_ways
@pytest.mark.parametrize(
    ("rows", "value"),
    [(np.s_[10:15], 0), ([7, 8, 30], -999), ([20], 9.9e37), ([0, 33, 60], 9.9e37)],
)
def test_outliers_are_left_out(fit, rows, value):
    values = noisy(0.1 + np.exp(-TIMES / 12))
    values[rows] = value
    assert_decay(table := fit(Trajectory(values, TIMES)))
    if fit is directly:
        named = ", ".join(f"{time:g}" for time in TIMES[rows])
        assert (
            table["warnings"][0] == f"outliers: Outliers were left out, at t = {named}."
        )


@pytest.mark.parametrize("start", [0, 3, 12, 25, 36])
@pytest.mark.parametrize("frequency", [0, 0.15])
def test_burst_in_a_short_trace_is_left_out(start, frequency):
    times = TIMES[::2]
    wave = np.exp(-times / 12) * np.cos(2 * np.pi * frequency * times)
    values = noisy(0.5 + 0.4 * wave)
    values[start : start + 5] = 0
    (line,) = directly(Trajectory(values, times)).itertuples()
    assert abs(line.lifetime - 12) < 3 * line.lifetime_stderr < 4


def test_short_windows_are_no_bursts():
    times = np.add.outer(8 * np.arange(6), 0.1 * np.arange(7)).ravel()
    values = np.exp(-times / 12) * np.cos(np.outer([0, 0.25, 0.4, 0.55], times))
    table = physics.fit_lines([Trajectory(own, times) for own in noisy(values)])
    assert list(table["warnings"]) == [""] * 4
    assert_allclose(table["lifetime"], 12, rtol=0.05)


@both_ways
@pytest.mark.parametrize("tiny", [0, 1e-9, 2e-17])
def test_one_tiny_error_bar_does_no_harm(fit, tiny):
    std = np.where(np.arange(81) == 9, tiny, 0.01)
    assert_decay(fit(Trajectory(noisy(np.exp(-TIMES / 12)), TIMES, std)))


@both_ways
def test_decay_on_a_huge_offset(fit):
    assert_decay(fit(Trajectory(5e9 + noisy(np.exp(-TIMES / 12)), TIMES)))


@pytest.mark.parametrize(("fit", "n_seeds"), [(through_a_model, 2), (directly, 15)])
def test_windows_give_the_right_lobe_or_an_error_that_spans_them(fit, n_seeds):
    times = np.add.outer(20 * np.arange(5), 0.08 * np.arange(12)).ravel()
    fringe = 0.5 + 0.4 * np.exp(-times / 60) * np.cos(2 * np.pi * 2.013 * times)
    for seed in range(n_seeds):
        (line,) = fit(Trajectory(noisy(fringe, 0.04, seed), times)).itertuples()
        assert abs(line.frequency - 2.013) < 3 * line.frequency_stderr < 0.15


@pytest.mark.parametrize(("fit", "n_seeds"), [(through_a_model, 1), (directly, 10)])
def test_correlated_noise_in_i_and_q_adds_no_line(fit, n_seeds):
    for seed in range(n_seeds):
        strong, weak = np.random.default_rng(seed).normal(size=(2, 81))
        noise = np.exp(1.2j) * (0.04 * strong + 0.004j * weak)
        values = 2 - 1j + np.exp(0.4j - TIMES / 12) + noise
        # Along the axis alone, the noise would give an error of 4%.
        assert_decay(table := fit(Trajectory(values, TIMES)), precision=0.02)
        assert table["phase"][0] == pytest.approx(0.4, abs=0.1)
        assert table["amplitude"][0] == pytest.approx(1, abs=0.1)


def test_six_points_without_error_bars_have_intervals_that_hold():
    times = 7.5 * np.arange(6)
    traces = [Trajectory(noisy(np.exp(-times / 12), 0.02, k), times) for k in range(60)]
    table = physics.fit_lines(traces)
    assert len(table) == 60
    assert (abs(table["lifetime"] - 12) < 1.96 * table["lifetime_stderr"]).mean() > 0.88
    assert table["lifetime_stderr"].median() < 2
    line = through_a_model(traces[0]).iloc[0]
    assert line["lifetime_stderr"] == pytest.approx(
        table["lifetime_stderr"][0], rel=0.02
    )


@both_ways
def test_log_spaced_decay_has_the_error_of_curve_fit(fit):
    times = np.geomspace(0.05, 60, 30)
    values = noisy(0.1 + np.exp(-times / 12))
    best, covariance = optimize.curve_fit(
        lambda t, T, a, c: c + a * np.exp(-t / T), times, values, [12, 1, 0]
    )
    (line,) = fit(Trajectory(values, times)).itertuples()
    assert line.lifetime == pytest.approx(best[0], rel=2e-3)
    assert line.lifetime_stderr == pytest.approx(covariance[0, 0] ** 0.5, rel=0.1)
