"""Records as labs make them: with bursts, codes, gaps, drift and shared noise."""

import re
import warnings

import numpy as np
import pytest
import qutip
from heom_reference import STARTS
from reference import from_bloch, with_tomography_noise
from scipy.optimize import curve_fit

from sklearn_nmqd import MarkovianEmbedding, Trajectory
from sklearn_nmqd.datasets import make_random_lindblad

TIMES = np.linspace(0, 100, 101)


def fit(X, **settings):
    """The model, and its warnings by code."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = MarkovianEmbedding(**settings).fit(X)
    return model, {own.message.code: str(own.message) for own in caught}


def largest_mode(model):
    modes = model.spectrum().iloc[1:]
    return modes.loc[modes["amplitude"].idxmax()]


def decay(seed=0, times=TIMES, lifetime=30):
    noise = np.random.default_rng(seed).normal(0, 0.01, len(times))
    return 0.1 + 0.9 * np.exp(-times / lifetime) + noise


def assert_is_the_decay(model):
    assert model.rank_ == 2
    rate, error = largest_mode(model)[["decay_rate", "decay_rate_stderr"]]
    assert abs(rate - 1 / 30) < 3.5 * error < 0.12 / 30


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize(
    ("rows", "value"),
    [
        (range(5), 0),
        (range(8, 13), 0),
        (range(20, 25), 0),
        ([30, 31], -999),
        ([30, 31, 32], -999),
        ([0], 9.9e37),
        ([10, 30, 33], 9.9e37),
    ],
)
def test_bad_values_are_left_out_and_named(rows, value, stride):
    times = TIMES[::stride]
    values = decay(times=times)
    values[rows] = value
    X = [Trajectory(values, times)]
    model, found = fit(X)
    assert_is_the_decay(model)
    assert list(found) == ["outliers"]
    named = re.search(r"time index (.*?)\.", found["outliers"])[1]
    assert list(map(int, re.findall(r"\d+", named))) == list(rows)
    assert abs(model.denoise(X)[0] - 0.1 - 0.9 * np.exp(-times / 30)).max() < 0.03


def test_an_overflow_in_a_new_history_is_left_out():
    history = decay(1)
    history[40] = 9.9e37
    clean = fit([decay()])[0].denoise([history])[0]
    assert abs(clean - 0.1 - 0.9 * np.exp(-TIMES / 30)).max() < 0.02


@pytest.mark.parametrize("tiny", [1e-9, 2e-17])
def test_a_tiny_error_bar_is_as_one_of_zero(tiny):
    rates = [
        largest_mode(fit([Trajectory(decay(), TIMES, std)])[0])["decay_rate"]
        for std in (np.where(TIMES == 20, own, 0.01) for own in (tiny, 0))
    ]
    assert rates[0] == pytest.approx(rates[1], rel=1e-6)


def test_a_huge_offset_hides_nothing():
    assert_is_the_decay(fit([5e9 + decay()])[0])


@pytest.mark.parametrize(("step", "noise"), [(0.05, 0.02), (0.1, 0.1)])
def test_a_fringe_in_windows_is_right_or_spans_the_lobes(step, noise):
    times = np.add.outer(20 * np.arange(5), step * np.arange(12)).ravel()
    clean = 0.5 + 0.5 * np.exp(-times / 60) * np.cos(2 * np.pi * 2.013 * times)
    for seed in range(4):
        values = np.random.default_rng(seed).normal(clean, noise)
        line = largest_mode(fit([Trajectory(values, times)])[0])
        assert abs(abs(line["frequency"]) - 2.013) < 3.5 * line["frequency_stderr"]
        assert line["frequency_stderr"] < 0.1


def test_short_windows_are_not_taken_for_bursts():
    times = np.add.outer(20 * np.arange(6), 0.02 * np.arange(8)).ravel()
    for seed in range(6):
        rng = np.random.default_rng(seed)
        clean = np.exp(-times / 150) * np.cos(2 * np.pi * rng.uniform(0.3, 0.6) * times)
        runs = [Trajectory(rng.normal(clean, 0.01), times)]
        model, caught = fit(runs)
        assert "outliers" not in caught
        assert abs(model.denoise(runs)[0] - clean).max() < 0.03


def quadratures(seed, lifetime=30):
    """I and Q, with five times more noise along the axis of the signal than across."""
    across = np.random.default_rng([seed, 1]).normal(0, 0.002, 50)
    return (decay(seed, TIMES[:100:2], lifetime) + 1j * across) * np.exp(0.9j)


@pytest.mark.parametrize(
    "form", [lambda z: z[:, None], lambda z: np.c_[z.real, z.imag]]
)
def test_noise_that_i_and_q_share_makes_no_modes(form):
    ranks = [fit([form(quadratures(seed))])[0].rank_ for seed in range(12)]
    assert ranks.count(2) >= 11


@pytest.mark.parametrize(
    "form", [lambda z: z[:, None], lambda z: np.c_[z.real, z.imag]]
)
def test_repeats_of_a_drifting_lifetime_disagree(form):
    lifetimes = [39, 37, 30, 30, 30, 28, 26, 29, 33, 30]
    drifting = [form(quadratures(*own)) for own in enumerate(lifetimes)]
    assert "runs_disagree" in fit(drifting)[1]
    assert not fit([form(quadratures(seed)) for seed in range(10)])[1]


def test_six_points_give_an_honest_interval():
    times, hits = 7.5 * np.arange(6), []
    for seed in range(40):
        line = largest_mode(fit([Trajectory(decay(seed, times, 15), times)])[0])
        hits.append(abs(line["decay_rate"] - 1 / 15) < 1.96 * line["decay_rate_stderr"])
    assert sum(hits) >= 35


def test_log_spaced_scan_is_as_good_as_curve_fit():
    def form(t, size, rate, offset):
        return offset + size * np.exp(-rate * t)

    times, errors = np.geomspace(0.3, 180, 25), []
    for seed in range(10, 22):
        values = decay(seed, times)
        ours = largest_mode(fit([Trajectory(values, times)])[0])["decay_rate"]
        errors.append([ours, curve_fit(form, times, values, [1, 0.03, 0])[0][1]])
    ours, theirs = np.std(np.array(errors) - 1 / 30, axis=0)
    assert ours < 1.1 * theirs


def test_a_fit_at_the_right_rank_is_silent():
    steps = np.arange(30)
    beat = np.exp(-steps / 60) * (np.cos(steps / 2) + np.cos(0.6 * steps))
    for seed in range(8):
        model, found = fit([np.random.default_rng(seed).normal(beat, 0.03)])
        assert (model.rank_, found) == (5, {})


def test_negative_eigenvalues_are_named_with_their_size_and_time():
    steps = np.arange(60)
    length = 0.9 + 0.24 * np.exp(1 - steps / 10) * steps / 10
    bloch = length[:, None] * np.c_[np.cos(steps / 3), np.sin(steps / 3), 0 * steps]
    message = fit([Trajectory(from_bloch(bloch), 0.5 * steps)])[1]["negative"]
    assert "-0.07 at time 5," in message


def test_noise_on_pure_states_is_not_called_negative():
    assert (
        "negative"
        not in fit(make_random_lindblad(env_dim=1, sigma=0.05, random_state=0).data)[1]
    )


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_jump_of_frequency_is_a_change_with_its_time(noise):
    steps = np.arange(200)
    fringe = np.exp(-steps / 200) * np.cos(0.5 * steps + 0.1 * (steps - 130).clip(0))
    found = fit([np.random.default_rng(0).normal(fringe, noise)])[1]
    assert "outliers" not in found
    assert abs(float(re.search(r"time (\d+)", found["change"])[1]) - 130) < 4


def test_a_jump_in_clean_tomography_is_a_change_too():
    steps = np.arange(200)
    turns = np.exp(-steps / 200 + 0.5j * steps + 0.1j * (steps - 130).clip(0))
    found = fit([np.column_stack([turns.real, turns.imag, abs(turns) ** 2])])[1]
    assert abs(float(re.search(r"time (\d+)", found["change"])[1]) - 130) < 4


def test_runs_under_a_periodic_drive_do_not_disagree():
    H = [qutip.sigmaz(), [qutip.sigmax(), lambda t: np.cos(2 * t)]]
    results = (
        qutip.mesolve(H, qutip.Qobj(start), np.arange(200) / 10, [0.3 * qutip.sigmam()])
        for start in STARTS
    )
    runs = np.array([[state.full() for state in own.states] for own in results])
    assert "runs_disagree" not in fit(with_tomography_noise(runs, 0.007, 0))[1]
