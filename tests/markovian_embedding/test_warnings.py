"""Each warning names its cause, and sound fits are silent."""

import warnings

import alarm_cases as alarms
import numpy as np
import pytest
import qutip
from reference import from_bloch

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning
from sklearn_nmqd.datasets import make_random_lindblad, make_spin_boson


def fit(X, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = MarkovianEmbedding(**settings).fit(X)
    assert all(own.category is ReliabilityWarning for own in caught)
    return model, [str(own.message) for own in caught]


def the_warning(word, X, **settings):
    model, messages = fit(X, **settings)
    assert not any("lower bound" in message for message in messages)
    (message,) = (message for message in messages if word in message)
    return model, message


def test_they_can_be_filtered_alone():
    assert issubclass(ReliabilityWarning, UserWarning)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ReliabilityWarning)
        MarkovianEmbedding().fit(alarms.growth(np.random.default_rng(0)))


@pytest.mark.slow
def test_quantum_jumps_are_not_an_environment():
    X = alarms.quantum_jumps(np.random.default_rng(0))
    assert "rank=4" in the_warning("correlated", X)[1]
    assert fit(X, rank=4)[0].effective_dimension_ == 1


@pytest.mark.slow
def test_diffusive_trajectories_are_not_an_environment():
    results = [
        qutip.smesolve(
            qutip.sigmax(),
            qutip.basis(2, index).proj(),
            0.1 * np.arange(80),
            sc_ops=[0.5 * qutip.sigmam()],
            ntraj=100,
            seeds=index,
            options={"progress_bar": False, "dt": 0.02},
        )
        for index in range(2)
    ]
    the_warning("correlated", results)


def test_coloured_noise_is_no_change():
    the_warning("correlated", alarms.coloured_noise(np.random.default_rng(6)))


def test_drive_is_not_an_environment():
    model, _ = the_warning("drive", alarms.pulses(np.random.default_rng(0)))
    assert model.effective_dimension_ == 1


@pytest.mark.parametrize(
    ("sizes", "named"),
    [
        ([3, 1], "trajectories 0, 1 and 2; trajectory 3."),
        ([4, 4, 4], "0, 1, 2 and 3; trajectories 4, 5, 6 and 7; trajectories 8, 9, 10"),
    ],
)
def test_drift_names_the_runs_that_agree(sizes, named):
    rng, t = np.random.default_rng(0), np.arange(100)
    angles = np.repeat(0.5 + 0.02 * np.arange(len(sizes)), sizes)
    phases = rng.uniform(0, 6, (len(angles), 1))
    z = np.exp(np.outer(1j * angles - 0.02, t) + 1j * phases)
    X = from_bloch(alarms.noisy(np.stack([z.real, z.imag, 0 * z.real], -1), 0.01, rng))
    assert named in the_warning("disagree", X)[1]


@pytest.mark.parametrize("seed", [1, 2])
def test_endless_spectrum_is_not_drift(seed):
    options = {"dt": 0.3, "gamma": 0.1, "hierarchy_depth": 6, "sigma": 0}
    X = make_spin_boson(2, 100, random_state=seed, **options).data
    assert "disagree" not in " ".join(fit(X)[1])


def test_small_transient_is_not_a_outlier():
    t = np.arange(100)
    y = np.exp(-0.02 * t) * np.cos(0.3 * t) + 0.003 * (t == 0)
    assert fit([y.round(5)])[1] == []


def test_rank_that_leaves_signal():
    t = np.arange(200)
    y = alarms.noisy(np.cos(0.3 * t) + np.cos(0.8 * t), 0.02, np.random.default_rng(0))
    the_warning("Signal is left", [y], rank=3)
    assert fit([y], rank=5)[1] == []


@pytest.mark.parametrize("seed", range(3))
def test_growth(seed):
    _, message = the_warning("grows", alarms.growth(np.random.default_rng(seed)))
    assert float(message.split("a time of ")[1].split(". ")[0]) == pytest.approx(
        100, 0.1
    )


def test_backtest_that_loses_to_the_last_value_comes_first():
    _, messages = fit(alarms.late_jump(np.random.default_rng(0)))
    assert "worse than holding the last value" in messages[0]


@pytest.mark.parametrize(("env_dim", "sigma"), [(4, 0.01), (5, 0.001)])
def test_many_modes_that_are_all_found_are_silent(env_dim, sigma):
    X = make_random_lindblad(env_dim=env_dim, sigma=sigma, random_state=101).data
    model, messages = fit(X)
    assert (model.effective_dimension_, messages) == (env_dim, [])


def test_weak_modes_make_further_ones_likelier():
    X = make_random_lindblad(env_dim=4, sigma=0.1, random_state=103).data
    assert fit(X)[0].effective_dimension_ == 4


@pytest.mark.parametrize("seed", [133, 139])
def test_false_modes_and_weights_do_not_feed_each_other(seed):
    X = make_random_lindblad(5, env_dim=2, shots=10_000, random_state=seed).data[:4]
    X[0, 50:55] = np.nan
    assert fit(X)[0].effective_dimension_ == 2


def test_one_strong_damped_cosine_is_silent():
    for seed in range(20):
        model, messages = fit(alarms.fringe(np.random.default_rng(seed), 1000))
        assert (model.rank_, messages) == (3, [])
