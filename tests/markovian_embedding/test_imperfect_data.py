"""MarkovianEmbedding on a plain damped qubit, with the faults that lab data have."""

import warnings

import numpy as np
import pytest
import qutip
from reference import from_bloch, linear_runs, to_bloch

from sklearn_nmqd import MarkovianEmbedding, Trajectory
from sklearn_nmqd.datasets import make_random_lindblad

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def relaxing_qubit(n_runs, n_times=100):
    """Bloch vectors that precess and relax to the pole: four modes."""
    starts = np.random.default_rng(1).normal(size=(n_runs, 3))
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    t = np.arange(n_times) * 100 / n_times
    coherence = np.outer(starts @ [1, 1j, 0], np.exp((0.5j - 0.03) * t))
    return np.stack(
        [
            coherence.real,
            coherence.imag,
            1 + np.outer(starts[:, 2] - 1, np.exp(-0.05 * t)),
        ],
        axis=-1,
    )


def with_noise(clean, sigma):
    return clean + sigma * np.random.default_rng(1).normal(size=clean.shape)


@pytest.mark.parametrize(
    ("n_runs", "sigma", "gap"),
    [
        (1, 0.01, np.s_[:, 25:75]),
        (1, 0.01, np.s_[:, 60:]),
        (1, 0.01, np.s_[:, 1::2]),
        (4, 0.01, np.s_[:, :10]),
        (4, 0, np.s_[:, :10]),
        (4, 0, np.s_[0, :, 0]),
    ],
)
def test_long_and_regular_gaps(n_runs, sigma, gap):
    clean = relaxing_qubit(n_runs)
    X = with_noise(clean, sigma)
    X[gap] = np.nan
    model = MarkovianEmbedding().fit(X)
    assert model.rank_ == 4
    assert (model.denoise(X) - clean).std() < max(sigma, 1e-9)


def test_long_gap_in_a_rich_signal():
    runs = make_random_lindblad(sigma=0.001, random_state=0)
    runs.data[:, 80:120] = np.nan
    model = MarkovianEmbedding().fit(runs.data)
    assert model.effective_dimension_ == 3
    assert abs(model.denoise(runs.data) - runs.clean).mean() < 0.005


@pytest.mark.parametrize(("n_runs", "n_times"), [(1, 100), (4, 100), (2, 1000)])
def test_shot_noise_that_dies_away_at_the_pole(n_runs, n_times):
    counts = np.random.default_rng(0).binomial(
        1000, (1 + relaxing_qubit(n_runs, n_times)) / 2
    )
    assert MarkovianEmbedding().fit(from_bloch(counts / 500 - 1)).rank_ == 4


@pytest.mark.parametrize("has_errors", [False, True])
@pytest.mark.parametrize(("end", "shots"), [(60, 2000), (100, 10_000)])
@pytest.mark.slow
def test_channel_that_is_noiseless_for_most_of_the_run(end, shots, has_errors):
    t = np.linspace(0, end, 150)
    coherence = np.outer([0, 1, 1j, 0], np.exp((2j - 0.25) * t))
    height = np.outer([2, 1, 1, 0], np.exp(-0.5 * t)) - 1
    p = (1 + np.stack([coherence.real, coherence.imag, height], axis=-1)) / 2
    ranks = []
    for seed in range(3):
        X = np.random.default_rng(seed).binomial(shots, p) / shots
        if has_errors:
            X = [Trajectory(run, t, np.sqrt(run * (1 - run) / shots)) for run in X]
        ranks.append(MarkovianEmbedding().fit(X).rank_)
    # Weights from the few noisy values let a faint mode pass in one fit of ten.
    assert np.median(ranks) == 4
    assert max(ranks) <= (4 if has_errors else 5)


@pytest.mark.parametrize("lifetime", [4, 10])
def test_population_that_decays_to_exactly_zero(lifetime):
    X = (
        np.random.default_rng(0).binomial(1000, np.exp(-np.arange(100) / lifetime))[
            None
        ]
        / 1000
    )
    assert MarkovianEmbedding().fit(X).spectrum()[
        "decay_rate"
    ].tolist() == pytest.approx([0, 1 / lifetime], rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_one_noisy_channel_of_one_run(seed):
    clean = to_bloch(make_random_lindblad(4, env_dim=2, random_state=seed).clean)
    std = np.full(clean.shape, 0.003)
    std[1, :, 2] *= 10
    X = clean + std * np.random.default_rng(seed).standard_normal(clean.shape)
    told = list(map(Trajectory, X, [np.arange(X.shape[1])] * 4, std))
    found, given = (MarkovianEmbedding().fit(runs) for runs in (X, told))
    assert found.rank_ <= 16
    least = np.linalg.norm(np.array(given.denoise(told)) - clean)
    assert np.linalg.norm(found.denoise(X) - clean) < 1.15 * least


def test_constant_run_without_error_bars_adds_no_noise():
    t = np.arange(60.0)
    y = np.exp(-t / 10) + 0.01 * np.random.default_rng(0).standard_normal(60)
    model = MarkovianEmbedding().fit([Trajectory(y, t, 0.01), Trajectory(0 * y, t)])
    # The root mean square over a noisy run and a noiseless one.
    assert model.sigma_ == pytest.approx(0.01 / np.sqrt(2), rel=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_runs_that_rest_at_a_pole_make_no_outliers_of_shot_noise(seed):
    t = np.linspace(0, 40, 150)
    bloch = np.zeros((3, len(t), 3))
    bloch[0, :, 2], bloch[1, :, 2] = 1, -1
    bloch[2, :, 0] = np.exp(-t / 30) * np.cos(0.25 * t)
    X = np.random.default_rng(seed).binomial(2000, (1 + bloch) / 2) / 1000 - 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        MarkovianEmbedding().fit(X)
    assert not [w for w in caught if "outlier" in str(w.message)]


def test_one_run_with_fewer_shots():
    assert (
        MarkovianEmbedding()
        .fit(
            with_noise(relaxing_qubit(4), 0.01 * np.array([1, 1, 1, 3])[:, None, None])
        )
        .rank_
        == 4
    )


def test_mostly_short_runs():
    runs = zip(with_noise(relaxing_qubit(5), 0.01), [100, 4, 4, 4, 100], strict=True)
    assert MarkovianEmbedding().fit([run[:length] for run, length in runs]).rank_ == 4


@pytest.mark.parametrize(
    "clean", [relaxing_qubit(4), to_bloch(make_random_lindblad(random_state=0).clean)]
)
def test_stray_value_is_named(clean):
    X = with_noise(clean, 0.01)
    X[1, 40, 0] += 0.8
    with pytest.warns(
        UserWarning, match="Trajectory 1 has a stray value at time index 40"
    ):
        MarkovianEmbedding().fit(X)


def test_decay_that_is_slower_than_the_run():
    mode = (
        MarkovianEmbedding()
        .fit(with_noise(np.exp(-np.arange(50) / 150)[None], 0.01))
        .spectrum()
        .iloc[1]
    )
    assert abs(mode["decay_rate"] - 1 / 150) < 2 * mode["decay_rate_stderr"]


@pytest.mark.parametrize("length", [15, 20, 30, 40])
def test_steady_drift(length):
    ramp = 0.01 * np.arange(2 * length)[None]
    assert (
        abs(
            MarkovianEmbedding().fit(ramp[:, :length]).predict(ramp[:, :length], length)
            - ramp[:, length:]
        ).max()
        < 1e-4
    )


def test_coherence_that_no_training_run_had():
    model = MarkovianEmbedding().fit(from_bloch(relaxing_qubit(4) * [0, 0, 1]))
    with pytest.warns(UserWarning, match="lies outside"):
        _, std = model.predict([[np.full((2, 2), 0.5)]], 20, return_std=True)
    assert std[0, :, 0, 1].min() > 0.4


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.parametrize("angle", [0.3, 0.5, 0.9, 1.5])
def test_fringe_of_nine_points(angle, sigma):
    y = np.random.default_rng(0).normal(np.cos(angle * np.arange(9)) + 1, sigma)
    angles = np.sort(np.angle(MarkovianEmbedding().fit([y]).eigenvalues_))
    assert angles == pytest.approx([-angle, 0, angle], abs=1e-6 + 5 * sigma)


def test_too_few_points():
    t = np.arange(9)
    with pytest.warns(UserWarning, match="No signal|not saturated"):
        MarkovianEmbedding().fit([np.cos(0.5 * t) + np.cos(1.3 * t)])


@pytest.mark.parametrize("eigenvalue", [0.85, 0.9, 0.95, 0.97])
def test_critical_damping(eigenvalue):
    starts = [[1, 0.5], [-0.3, 1], [0.4, 0.7]]
    X = linear_runs(np.array([[eigenvalue, 0.1], [0, eigenvalue]]), starts, 60)
    model = MarkovianEmbedding().fit(X[:2, :40])
    assert abs(model.denoise(X) - X).max() < 1e-6


def test_one_critically_damped_run():
    t = np.arange(120)
    y = t * np.exp(-0.05 * t) * np.cos(0.4 * t)
    model = MarkovianEmbedding().fit([y[:60]])
    assert abs(model.predict([y[:60]], times=t)[0] - y).max() < 1e-6


def test_dimension_that_rests_on_one_weak_mode():
    X = with_noise(relaxing_qubit(4), 0.01)
    X[..., 0] += 0.005 * np.cos(2 * np.arange(100))
    with pytest.warns(UserWarning, match="may be one less"):
        assert MarkovianEmbedding().fit(from_bloch(X)).effective_dimension_ == 2


def test_step_that_contradicts_qutip():
    result = qutip.mesolve(qutip.sigmax(), qutip.basis(2, 0), 0.1 * np.arange(60))
    with pytest.warns(UserWarning, match="time step of 0.1"):
        MarkovianEmbedding(dt=5).fit(result)
