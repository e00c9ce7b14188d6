"""How often the pipeline's warnings hit, and how often they cry wolf."""

import re
import warnings

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    ReliabilityWarning,
)
from sklearn_nmqd.datasets import make_random_lindblad

T = np.arange(200.0)
SEEDS = range(20)


def fit(X, stabilize=True):
    """The rank, and what the warnings say."""
    steps = GavishDonohoPCA(), DMDRegressor(stabilize=stabilize)
    with warnings.catch_warnings(record=True, action="always") as caught:
        make_pipeline(HankelEmbedder(), *steps).fit(X, X)
    assert all(item.category is ReliabilityWarning for item in caught)
    return steps[0].n_components_, " ".join(str(item.message) for item in caught)


def noisy(signal, sigma, seed):
    signal = np.reshape(signal, (1, len(signal), -1))
    return signal + sigma * np.random.default_rng(seed).normal(size=signal.shape)


def two_lines(sigmas, seed):
    lines = np.exp(-np.outer(T, [1 / 150, 1 / 90])) * np.cos(np.outer(T, [0.3, 0.7]))
    return noisy(lines, np.array(sigmas), seed)


@pytest.mark.parametrize(("quiet", "count"), [(2e-5, 20), (0.005, 13)])
def test_unequal_noise_gives_the_rank_or_a_warning(quiet, count):
    n_warned = 0
    for seed in SEEDS:
        X = two_lines([quiet, 0.02], seed)
        rank, said = fit(X)
        assert "grows" not in said
        if match := re.search(r"unequal noise: channel 1 has about ([\d.]+),", said):
            n_warned += 1
            assert rank > 4
            assert float(match[1]) == pytest.approx(0.02, rel=0.35)
        else:
            assert rank == 4
    assert n_warned == pytest.approx(count, abs=1)


@pytest.mark.parametrize("stabilize", [True, False])
@pytest.mark.parametrize(
    ("signal", "sigma"),
    [
        (np.exp(0.01 * T), 0.02),
        (np.exp(0.01 * T), 0.3),
        (np.exp(0.01 * T) * np.cos(0.3 * T), 0.05),
    ],
)
def test_growth_is_pointed_out(signal, sigma, stabilize):
    for seed in SEEDS:
        _, said = fit(noisy(signal, sigma, seed), stabilize=stabilize)
        steps = re.search(r"grows, by a factor of e in ([\d.]+) steps", said)[1]
        assert float(steps) == pytest.approx(100, rel=0.1)


def environment(seed, **options):
    return make_random_lindblad(random_state=seed, **options).data


SOUND = {
    "equal noise": lambda seed: two_lines([0.02, 0.02], seed),
    "no noise": lambda seed: environment(seed, env_dim=2, sigma=0),
    "steady state": lambda seed: noisy(np.ones(200), 0.05, seed),
    "undamped line": lambda seed: noisy(0.5 + np.cos(0.3 * T), 0.1, seed),
    "slow recovery": lambda seed: noisy(1 - np.exp(-T / 400), 0.01, seed),
    "environment": environment,
    "shots": lambda seed: environment(seed, shots=1000),
    "modes at all frequencies": lambda seed: environment(seed, dt=1.5, sigma=0.001),
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_data_give_no_warning(case):
    said = [fit(SOUND[case](seed))[1] for seed in SEEDS]
    assert not re.search("grows|unequal", " ".join(said))


BORDERLINE = {
    "too short for its modes": (
        lambda seed: environment(seed, n_trajectories=1, n_times=50, sigma=0.001),
        1,
    ),
    "slow growth": (lambda seed: noisy(np.exp(0.002 * T), 0.01, seed), 6),
    "swelling beat": (
        lambda seed: noisy(np.cos(0.3 * T) - np.cos(0.31 * T), 0.05, seed),
        16,
    ),
}


@pytest.mark.parametrize("case", BORDERLINE)
def test_borderline_growth_is_pointed_out_as_often_as_the_docs_say(case):
    make, count = BORDERLINE[case]
    said = [fit(make(seed))[1] for seed in SEEDS]
    assert sum("grows" in text for text in said) == pytest.approx(count, abs=1)
    assert sum("unequal" in text for text in said) <= 1
