"""What MarkovianEmbedding adds to the published method."""

import io
import warnings
from functools import cache

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import assert_states, from_bloch, spectral_distance, to_bloch
from scipy.optimize import curve_fit
from scipy.stats import gmean

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd.datasets import make_random_lindblad, make_spin_boson
from sklearn_nmqd.metrics import trajectory_distance
from sklearn_nmqd.model_selection import PAPER_GRID, ComparisonSweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@cache
def main_setting(seed=0):
    """A model fitted on four runs, and four further runs, noisy and clean."""
    runs = make_random_lindblad(8, random_state=seed)
    return MarkovianEmbedding(dt=0.2).fit(runs.data[:4]), runs.data[4:], runs.clean[4:]


def fringe(t, offset, size, rate, frequency, phase):
    return offset + size * np.exp(-rate * t) * np.cos(2 * np.pi * frequency * t + phase)


def test_finds_noise_dimension_and_spectrum():
    model, _, _ = main_setting()
    assert (model.effective_dimension_, model.memory_depth_) == (3, 100)
    assert model.sigma_ == pytest.approx(0.01, rel=0.05)
    assert model.eigenvalues_[0] == 1
    assert (
        spectral_distance(
            model.eigenvalues_, make_random_lindblad(random_state=0).eigenvalues
        )
        < 0.02
    )


@pytest.mark.slow
def test_beats_the_published_method():
    methods = {"dmd": "dmd", "ours": MarkovianEmbedding()}
    sweep = ComparisonSweep(
        PAPER_GRID, estimators=methods, n_iter=10, random_state=0
    ).fit()
    errors = sweep.results_.groupby("method")["distance"].agg(gmean)
    assert errors["ours"] < 0.6 * errors["dmd"]


@pytest.mark.parametrize(
    ("start", "stop", "limit"),
    [(0, 1, 0.02), (0, 5, 0.015), (0, 75, 0.01), (40, 115, 0.012)],
)
def test_history_of_any_length_and_start(start, stop, limit):
    model, X, clean = main_setting()
    assert (
        trajectory_distance(
            model.predict(X[:, start:stop], 80), clean[:, stop : stop + 80]
        )
        < limit
    )


def test_histories_do_not_affect_each_other():
    model, X, _ = main_setting()
    histories = [X[0, :3], X[1, :50], X[2, 60:110]]
    together = model.predict(histories, 10, return_std=True)
    for index, history in enumerate(histories):
        for part, alone in zip(
            together, model.predict([history], 10, return_std=True), strict=True
        ):
            assert_allclose(part[index], alone[0], atol=1e-10)


def test_intervals_hold_the_truth():
    hits = []
    for seed in range(4):
        model, X, clean = main_setting(seed)
        mean, std = model.predict(X[:, :75], 125, return_std=True)
        assert (std.shape, std.dtype) == (mean.shape, float)
        hits.append(abs(mean - clean[:, 75:]) < 1.96 * std)
    assert 0.9 < np.mean(hits) < 0.995


@pytest.mark.slow
def test_intervals_allow_for_a_truncated_simulation():
    warnings.filterwarnings("ignore", "The rank")
    coverages = []  # One run's errors go together: a band holds on average.
    for seed in range(8):
        runs = make_spin_boson(2, 200, gamma=0.5, hierarchy_depth=4, random_state=seed)
        past, future = np.split(runs.clean, [80], axis=1)
        mean, std = MarkovianEmbedding().fit(past).predict(past, 120, return_std=True)
        errors = abs(mean - future)
        coverages.append(np.mean(errors < 1.96 * std))
        assert std.mean() < 30 * errors.mean()
    assert np.mean(coverages) > 0.8
    assert min(coverages) > 0.4


def test_ramsey_fringe_agrees_with_least_squares():
    t, truth = 0.5 * np.arange(80), (2.0, 0.4, 0.05, 0.23, 0.7)
    y = fringe(t, *truth) + 0.02 * np.random.default_rng(0).normal(size=80)
    best, covariance = curve_fit(fringe, t, y, truth)
    model = MarkovianEmbedding(dt=0.5).fit(y[None])
    mode = model.spectrum().iloc[1]
    assert (model.rank_, model.effective_dimension_) == (3, None)
    columns, order = ["amplitude", "decay_rate", "frequency"], [1, 2, 3]
    factors, errors = np.array([2, 1, 1]), np.sqrt(covariance.diagonal())[order]
    assert np.all(abs(factors * mode[columns] - best[order]) < 0.2 * errors)
    assert_allclose(
        factors * mode[[f"{name}_stderr" for name in columns]], errors, rtol=0.25
    )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.slow
def test_standard_errors_match_the_scatter(is_complex):
    rng, t, rows = np.random.default_rng(1), np.arange(60), []
    wave = np.exp((0.9j - 0.02) * t)[:, None] * [1, 0.5j]
    for _ in range(60):
        X = np.array([wave, 0.7j * wave]) + 0.05 * rng.normal(size=(2, 60, 4)).view(
            complex
        )
        model = MarkovianEmbedding(rank=2 if is_complex else 3).fit(
            X if is_complex else X.real
        )
        rows.append(model.spectrum().iloc[1])
    for name in "frequency", "decay_rate", "amplitude":
        stated = np.mean([row[f"{name}_stderr"] for row in rows])
        assert np.std([row[name] for row in rows]) == pytest.approx(stated, rel=0.3)


def test_denoises():
    runs = make_random_lindblad(random_state=0)
    denoised = main_setting()[0].denoise(runs.data)
    assert_states(denoised)
    assert trajectory_distance(denoised, runs.clean) < 0.4 * np.sqrt(2) * 0.01 * 0.8


def test_long_runs_are_denoised_and_continued():
    t = np.arange(3100)
    clean = np.array([np.cos(0.05 * t + phase) + np.exp(-t / 900) for phase in (0, 1)])
    X = clean[:, :3000] + 0.1 * np.random.default_rng(0).normal(size=(2, 3000))
    X[0, 700:1900] = np.nan
    model = MarkovianEmbedding(50).fit(X)
    assert abs(model.denoise(X) - clean[:, :3000]).max() < 0.03
    assert abs(model.predict(X, 100) - clean[:, 3000:]).max() < 0.03


def test_noise_that_differs_between_channels():
    clean = to_bloch(make_random_lindblad(env_dim=2, random_state=1).clean)
    levels = np.array([0.002, 0.1, 0.01])
    X = clean + levels * np.random.default_rng(0).normal(size=clean.shape)
    model = MarkovianEmbedding().fit(X)
    assert 14 <= model.rank_ <= 16
    assert model.sigma_ == pytest.approx(np.sqrt(np.mean(levels**2)), rel=0.1)
    assert np.all((model.denoise(X) - clean).std(axis=(0, 1)) < 0.45 * levels)


@pytest.mark.parametrize(
    "gap_shape", [(8, 200), (8, 200, 3)], ids=["times", "channels"]
)
def test_missing_measurements(gap_shape):
    runs = make_random_lindblad(8, env_dim=2, shots=5000, random_state=0)
    full, clean = to_bloch(runs.data), to_bloch(runs.clean)
    X = full.copy()
    X[np.random.default_rng(0).random(gap_shape) < 0.1] = np.nan
    complete, gapped = (MarkovianEmbedding().fit(data[:4]) for data in (full, X))
    errors = [
        (model.predict(data[4:, :75], 125) - clean[4:, 75:]).std()
        for model, data in [(complete, full), (gapped, X)]
    ]
    assert errors[1] < 1.3 * errors[0]
    assert (gapped.denoise(X) - clean)[np.isnan(X)].std() < 0.5 * (full - clean).std()
    assert gapped.score(X) > 0.9


def test_missing_entry_costs_only_its_own_coordinates():
    model, X, clean = main_setting()
    history = X[:, :75].copy()
    history[:, :, [0, 1], [0, 1]] = np.nan
    assert trajectory_distance(model.predict(history, 50), clean[:, 75:125]) < 0.01


def test_many_runs_and_a_short_one():
    runs = make_random_lindblad(60, 80, env_dim=2, dt=0.5, random_state=0)
    model = MarkovianEmbedding().fit([*runs.data[:59], runs.data[59, :4]])
    assert model.effective_dimension_ == 2
    assert (
        trajectory_distance(model.predict(runs.data[:5, :30], 50), runs.clean[:5, 30:])
        < 0.004
    )


@given(
    st.integers(1, 3),
    st.integers(2, 40),
    st.sampled_from([0, 1e-3, 0.3]),
    st.floats(0, 0.4),
    st.integers(0, 99),
)
@pytest.mark.slow
def test_any_data_give_valid_states(n_runs, n_times, sigma, missing, seed):
    warnings.simplefilter("ignore", UserWarning)
    X = make_random_lindblad(
        n_runs, n_times, env_dim=2, dissipation=0, sigma=0, random_state=seed
    ).data
    X = reference.with_tomography_noise(X, sigma, seed)
    X[:, 1:][np.random.default_rng(seed).random((n_runs, n_times - 1)) < missing] = (
        np.nan
    )
    model = MarkovianEmbedding().fit(X)
    mean, std = model.predict(X, 500, return_std=True)
    assert_states(mean)
    assert_states(model.denoise(X))
    assert np.all((std >= 0) & (std <= 1))
    assert np.isfinite(model.spectrum().to_numpy()).all()


def test_unitary_qubit_never_diverges():
    t = 0.3 * np.arange(60)
    X = reference.with_tomography_noise(
        from_bloch(np.column_stack([np.cos(t), np.sin(t), 0 * t]))[None], 0.05, 0
    )
    mean, std = MarkovianEmbedding().fit(X).predict(X, 10_000, return_std=True)
    assert_states(mean)
    assert std[0, 300, 0, 1] > 3 * std[0, 0, 0, 1]


@pytest.mark.parametrize("options", [{"sigma": 0.1}, {"n_times": 30, "sigma": 0.001}])
def test_warns_that_the_rank_has_not_saturated(options):
    X = make_random_lindblad(env_dim=5, random_state=0, **options).data
    with pytest.warns(UserWarning, match="not saturated.*lower bound"):
        assert MarkovianEmbedding().fit(X).effective_dimension_ <= 5


def test_shallow_windows_do_not_bound_the_rank():
    X = make_random_lindblad(2, 100, env_dim=2, sigma=0.001, random_state=0).data
    assert MarkovianEmbedding(2).fit(X).effective_dimension_ == 2


@pytest.mark.parametrize("change", [{"dt": 0.21}, {"random_state": 1}])
def test_warns_of_drift(change):
    before, after = (
        make_random_lindblad(**{"env_dim": 2, "random_state": 0, **extra}).data
        for extra in ({}, change)
    )
    with pytest.warns(UserWarning, match="runs disagree"):
        MarkovianEmbedding().fit([*before[:2], *after[2:]])


def dephasing(starts):
    t = np.arange(80)
    coherence = np.outer(np.array(starts) @ [1, 1j, 0], np.exp((0.4j - 0.02) * t))
    bloch = np.stack(
        [
            coherence.real,
            coherence.imag,
            np.outer(np.array(starts)[:, 2], np.exp(-0.01 * t)),
        ],
        axis=-1,
    )
    return reference.with_tomography_noise(from_bloch(bloch), 0.005, 0)


def test_different_preparations_are_not_drift():
    assert MarkovianEmbedding().fit(dephasing(np.eye(3))).rank_ == 4


@pytest.mark.parametrize("length", [1, 30])
def test_warns_of_a_history_outside_the_training_runs(length):
    model = MarkovianEmbedding().fit(dephasing([[1, 0, 0], [0, 1, 0], [-1, 0, 0]]))
    X = dephasing([[0, -1, 0], [0, 0, 1]])[:, :length]
    assert model.predict(X[:1], 5, return_std=True)[1].max() < 0.02
    with pytest.warns(UserWarning, match="Trajectory 1 lies outside"):
        assert model.predict(X, 5, return_std=True)[1][1, :, 0, 0].mean() > 0.15


def test_noisier_history_widens_the_bars():
    model, X, clean = main_setting()
    noisy = reference.with_tomography_noise(clean, 0.04, 0)
    (_, narrow), (mean, wide) = (
        model.predict(data[:, :75], 125, return_std=True) for data in (X, noisy)
    )
    assert wide.mean() > narrow.mean()
    assert np.mean(abs(mean - clean[:, 75:]) < 1.96 * wide) > 0.9


def test_settings_are_obeyed():
    X = make_random_lindblad(env_dim=2, random_state=0).data
    model = MarkovianEmbedding(30, sigma=0.012, rank=13).fit(X)
    assert (model.memory_depth_, model.sigma_, model.rank_) == (30, 0.012, 13)
    with pytest.raises(ValueError, match="more than the data hold"):
        MarkovianEmbedding(3, rank=50).fit(X)
    with pytest.warns(UserWarning, match="more than the data hold"):
        MarkovianEmbedding(rank=9).fit(np.cos(0.3 * np.arange(60))[None])
    with pytest.warns(UserWarning, match="far from the given sigma"):
        MarkovianEmbedding(sigma=0.05).fit(X)


def test_unmeasured_data_are_refused():
    model, X, _ = main_setting()
    with pytest.raises(ValueError, match="Trajectory 1 has no measurement"):
        model.predict([X[0], np.full((5, 2, 2), np.nan)])
    with pytest.raises(ValueError, match="Channel 1 is NaN at every time"):
        MarkovianEmbedding().fit(to_bloch(X) * [1, np.nan, 1])
    with pytest.raises(ValueError, match="have trace 2"):
        model.predict(2 * X)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_only_in_a_terminal(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("sklearn_nmqd._markovian_embedding.progress._QUIET_SECONDS", 0)
    MarkovianEmbedding().fit(dephasing(np.eye(3)))
    assert ("Fitting: back-test" in screen.getvalue()) == is_terminal
