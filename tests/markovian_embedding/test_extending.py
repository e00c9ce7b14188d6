"""Forecasts of signals that are no finite sum of modes plus white noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_nmqd import MarkovianEmbedding

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")


def disordered_dimer(seed, n_times=200):
    """Two populations, averaged over a few static detunings and printed to 6 digits."""
    rng, t = np.random.default_rng(seed), 0.1 * np.arange(n_times)
    splittings = np.hypot(1, rng.normal(0.5, 1, (300, 1)))
    moved = np.mean((np.sin(splittings * t) / splittings) ** 2, axis=0)
    return np.column_stack([1 - moved, moved]).round(6)[None]


@pytest.mark.parametrize("seed", range(2))
def test_average_over_trajectories_beats_the_last_value(seed):
    run = disordered_dimer(seed)
    X, rest = run[:, :80], run[:, 80:]
    mean, std = MarkovianEmbedding().fit(X).predict(X, 120, return_std=True)
    assert np.linalg.norm(mean - rest) < np.linalg.norm(X[:, -1:] - rest)
    assert np.mean(abs(mean - rest) < 1.96 * std) > 0.8


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(15, 80))
def test_populations_stay_populations(seed, n_seen):
    X = disordered_dimer(seed, n_seen)
    mean, std = MarkovianEmbedding().fit(X).predict(X, 300, return_std=True)
    assert 0 <= mean.min() <= mean.max() <= 1
    assert_allclose(mean.sum(axis=2), 1, atol=1e-5)
    assert np.isfinite(std).all()


def test_other_observables_are_not_clipped():
    t = np.arange(150)
    y = 0.5 + 1.5 * (1 - np.exp(-t / 100))
    forecast = MarkovianEmbedding().fit([y[:30]]).predict([y[:30]], 120)
    assert_allclose(forecast[0], y[30:], atol=1e-5)


@pytest.mark.parametrize(
    "signal", [lambda t: 1 / np.sqrt(1 + t), lambda t: np.exp(-(t**2) / 30) * np.cos(t)]
)
def test_other_laws_of_decay_never_run_away(signal):
    y = signal(0.1 * np.arange(2000)).round(5)
    forecast = MarkovianEmbedding().fit([y[:80]]).predict([y[:80]], 1920)[0]
    assert abs(forecast - y[80:])[:20].max() < 0.2 * abs(y[79] - y[80:100]).max()
    assert abs(forecast - y[80:]).max() < 0.2


@pytest.mark.parametrize(
    "signal",
    [lambda t: np.column_stack([np.cos(t / 2), np.sin(t / 2)]), lambda t: t],
    ids=["half a radian", "ramp"],
)
@pytest.mark.slow
def test_band_holds_slow_signals(signal):
    clean, hits = signal(np.arange(100) / 50), []
    for seed in range(20):
        X = [np.random.default_rng(seed).normal(clean[:50], 0.02)]
        mean, std = MarkovianEmbedding().fit(X).predict(X, 50, return_std=True)
        hits.append(abs(mean[0] - clean[50:]) < 1.96 * std[0])
        assert std.mean() < 0.3
    assert np.mean(hits) > 0.9


def test_file_keeps_the_doubt_about_the_model(tmp_path):
    X = disordered_dimer(0, 60)
    model = MarkovianEmbedding().fit(X)
    assert model._result.ensemble
    model.save(tmp_path / "model.npz")
    loaded = MarkovianEmbedding.load(tmp_path / "model.npz")
    assert_allclose(loaded.predict(X, 90, True), model.predict(X, 90, True))
