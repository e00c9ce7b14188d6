"""Runs with their own times and error bars."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from sklearn.model_selection import cross_val_score

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning, Trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def decay(t, rate=1, size=1, offset=0.1):
    return offset + size * np.exp(-rate * t)


def fringe(t, frequency=5, rate=1, size=0.4, phase=0.3, offset=0.5):
    return offset + size * np.exp(-rate * t) * np.cos(2 * np.pi * frequency * t + phase)


def noise(shape, sigma, seed=0):
    return sigma * np.random.default_rng(seed).normal(size=shape)


def fit(values, times, std=None):
    return MarkovianEmbedding().fit([Trajectory(values, times, std)])


def assert_like_curve_fit(model, column, form, t, y, start, std=None):
    """The first parameter of `form` and its error are those of `column`."""
    best, covariance = curve_fit(form, t, y, start, std)
    mode, error = model.spectrum().iloc[1], np.sqrt(covariance[0, 0])
    assert abs(mode[column] - best[0]) < 0.3 * error
    assert mode[f"{column}_stderr"] == pytest.approx(error, rel=0.3)


def test_log_spaced_delays():
    t = np.geomspace(0.01, 6, 25)
    y = decay(t) + noise(25, 0.01)
    model = fit(y, t)
    assert (model.rank_, model.chi_squared_) == (2, None)
    assert_like_curve_fit(model, "decay_rate", decay, t, y, (1, 1, 0.1))


@pytest.mark.parametrize(
    "t",
    [
        np.sort(np.append(np.linspace(0, 1, 60), 0.333)),
        np.sort(np.random.default_rng(0).random(60)),
        np.repeat(np.linspace(0, 1, 30), 3),
        np.append(np.linspace(0, 0.3, 40), np.linspace(0.7, 1, 40)),
    ],
    ids=["one extra point", "random", "repeats", "two stretches"],
)
def test_fringe_at_any_times(t):
    y = fringe(t) + noise(len(t), 0.02)
    model = fit(y, t)
    assert model.rank_ == 3
    assert_like_curve_fit(model, "frequency", fringe, t, y, (5, 1, 0.4, 0.3, 0.5))


@pytest.mark.parametrize("rank", ["auto", 5])
@pytest.mark.parametrize("count", [40, 20_000])
@pytest.mark.slow
def test_any_fineness_of_sampling(count, rank):
    t = np.arange(count) / count
    y = np.exp(-t) * (np.cos(8 * np.pi * t) + np.cos(12 * np.pi * t))
    model = MarkovianEmbedding(rank=rank, dt=1 / count).fit([y + noise(count, 0.05)])
    lines = model.spectrum().sort_values("frequency")
    errors = abs(lines["frequency"] - [-6, -4, 0, 4, 6])
    assert all(errors <= 3 * lines["frequency_stderr"])
    assert errors.max() < 0.3 / np.sqrt(count)


@pytest.mark.parametrize("seed", range(3))
def test_a_handful_of_points(seed):
    few = decay(np.linspace(0, 3, 7)) + noise(7, 0.01, seed)
    assert MarkovianEmbedding().fit([few]).rank_ == 2
    few = fringe(np.linspace(0, 1, 10), 2) + noise(10, 0.01, seed)
    assert MarkovianEmbedding().fit([few]).rank_ == 3


def test_each_point_is_weighted_by_its_own_error():
    t = np.linspace(0, 1, 400)
    std = np.where(np.random.default_rng(1).random(400) < 0.3, 0.2, 0.01)
    y = fringe(t) + noise(400, std)
    model = fit(y, t, std)
    assert_like_curve_fit(model, "frequency", fringe, t, y, (5, 1, 0.4, 0.3, 0.5), std)
    assert model.chi_squared_ == pytest.approx(1, abs=0.15)
    denoised = model.denoise([Trajectory(y, t, std)])[0]
    assert np.std(denoised - fringe(t)) < 0.003


@pytest.mark.slow
def test_counts_with_all_shots_in_one_outcome():
    t, shots, rates = np.linspace(0, 8, 60), 50, []
    for seed in range(25):
        p = np.random.default_rng(seed).binomial(shots, np.exp(-t)) / shots
        model = fit(p, t, np.sqrt(p * (1 - p) / shots))
        assert model.rank_ == 2
        rates.append(model.spectrum()["decay_rate"][1])
    assert abs(np.mean(rates) - 1) < 3 * np.std(rates) / 5 < 0.05


@pytest.mark.parametrize(("factor", "word"), [(0.3, "small"), (3, "large")])
def test_errors_that_are_wrong_by_a_common_factor(factor, word):
    t = np.linspace(0, 1, 100)
    y = fringe(t) + noise(100, 0.02)
    with pytest.warns(ReliabilityWarning, match=f"error bars .* too {word}"):
        model = fit(y, t, 0.02 * factor)
    assert model.chi_squared_ == pytest.approx(factor**-2, rel=0.25)
    assert_like_curve_fit(model, "frequency", fringe, t, y, (5, 1, 0.4, 0.3, 0.5))


@pytest.mark.parametrize("rows", [[0], [17, 130, 131, 260]], ids=["first", "scattered"])
def test_outliers_are_left_out_and_counted(rows):
    t = np.linspace(0, 4, 400)
    y = decay(t) + noise(400, 0.01)
    y[rows] -= 0.4
    with pytest.warns(ReliabilityWarning, match=f"^{len(rows)} of 400 .* outliers"):
        model = fit(y, t)
    assert model.rank_ == 2
    assert abs(model.denoise([Trajectory(y, t)])[0] - decay(t)).max() < 0.01


def test_runs_share_a_clock_and_are_predicted_at_any_times():
    rng, wanted = np.random.default_rng(0), np.array([12.4, 10.25, 10.9])
    axes = [10 + np.sort(rng.uniform(start, 1.5, 70)) for start in (0, 0.2, 0.5)]
    runs = [
        Trajectory(fringe(t - 10, phase=k) + noise(70, 0.005, k), t)
        for k, t in enumerate(axes)
    ]
    model = MarkovianEmbedding().fit(runs)
    mean, std = model.predict(runs, return_std=True, times=wanted)
    truth = fringe(wanted - 10, phase=np.arange(3)[:, None])
    assert np.all(abs(mean - truth) < 3 * std)
    assert std.max() < 0.005
    assert model.dt_ == pytest.approx(np.median(np.diff(axes)), rel=0.02)
    ahead = axes[0][-1] + model.dt_ * np.arange(1, 4)
    assert_allclose(model.predict(runs[:1], 3), model.predict(runs[:1], times=ahead))
    assert cross_val_score(MarkovianEmbedding(), runs, cv=3).min() > 0.9
    with pytest.raises(ValueError, match="times has 9, which is before the origin"):
        model.predict(runs, times=[9])
    with pytest.raises(ValueError, match="Trajectory 1 starts at time 0, which is bef"):
        model.predict([runs[0], Trajectory([0.5, 0.6], [0, 11])])


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(-9, 9), st.integers(-6, 6), st.floats(-50, 50))
def test_units_and_origin_do_not_matter(seed, time_power, value_power, start):
    t = np.sort(np.random.default_rng(seed).random(50))
    y, tick, size = fringe(t) + noise(50, 0.01), 10.0**time_power, 10.0**value_power
    plain = fit(y, t, 0.01).spectrum().iloc[1]
    scaled = fit(size * y, tick * (t + start), size * 0.01).spectrum().iloc[1]
    assert tick * scaled["frequency"] == pytest.approx(plain["frequency"], rel=1e-4)
    assert scaled["amplitude"] / size == pytest.approx(plain["amplitude"], rel=1e-3)


def test_an_even_trajectory_is_a_plain_array():
    t = 0.02 * np.arange(80)
    y = fringe(t) + noise(80, 0.02)
    plain, timed = MarkovianEmbedding(dt=0.02).fit([y]), fit(y, t)
    assert_allclose(timed.spectrum(), plain.spectrum(), atol=1e-9)
    assert_allclose(plain.predict([y], times=t), timed.denoise([Trajectory(y, t)]))


@pytest.mark.parametrize(
    ("times", "std", "message"),
    [
        ([0, 2, 1, 3], None, "decrease"),
        ([0, 1, np.nan, 3], None, "finite"),
        ([0, 1, 2], None, "one time for each row"),
        ([0, 1, 2, 3], -1, "negative"),
        ([0, 1, 2, 3], [1, 1], "shape"),
    ],
)
def test_bad_runs_are_named(times, std, message):
    values = [1, 0.5, 0.3, 0.2]
    runs = [Trajectory(values, range(4)), Trajectory(values, times, std)]
    with pytest.raises(ValueError, match=message) as error:
        MarkovianEmbedding().fit(runs)
    assert "rajectory 1" in str(error.value)


def test_file_keeps_the_clock_and_the_errors(tmp_path):
    t = 3 + np.geomspace(0.01, 6, 25)
    runs = [Trajectory(decay(t - 3) + noise(25, 0.01), t, 0.01)]
    model = MarkovianEmbedding().fit(runs)
    model.save(tmp_path / "model.npz")
    loaded = MarkovianEmbedding.load(tmp_path / "model.npz")
    assert (loaded.dt_, loaded.chi_squared_) == (model.dt_, model.chi_squared_)
    forecasts = [
        m.predict(runs, return_std=True, times=[4, 20]) for m in (model, loaded)
    ]
    assert_allclose(*forecasts)
