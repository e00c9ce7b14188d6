"""The published method against the paper, QuTiP and signals with known answers."""

import numpy as np
import pytest
import qutip
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qutip.solver.nonmarkov.transfertensor import ttmsolve
from reference import linear_runs, rotation, spectral_distance
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    TransferTensorRegressor,
)
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import effective_dimension, trajectory_distance


def dmd(X, depth="auto", sigma="auto", *, basis="hermitian", stabilize=True, y=None):
    steps = (
        HankelEmbedder(depth, basis=basis),
        GavishDonohoPCA(sigma=sigma),
        DMDRegressor(stabilize=stabilize),
    )
    return make_pipeline(*steps).fit(X, X if y is None else y)


def transfer_tensors(X, depth, alpha, basis="hermitian"):
    return make_pipeline(
        HankelEmbedder(depth, basis=basis), TransferTensorRegressor(alpha)
    ).fit(X, X)


@pytest.mark.parametrize("sigma", [0, "auto"])
@pytest.mark.parametrize(("env_dim", "rank"), [(2, 16), (3, 36), (4, 64)])
def test_clean_data_give_the_joint_spectrum(env_dim, rank, sigma):
    runs = make_random_lindblad(env_dim=env_dim, sigma=0, random_state=1)
    pipeline = dmd(runs.data, 75, sigma)
    assert pipeline[1].n_components_ == rank
    assert effective_dimension(rank, 2) == env_dim
    assert spectral_distance(pipeline[2].eigenvalues_, runs.eigenvalues) < 1e-5


@pytest.mark.filterwarnings("ignore:The model is unstable")
@pytest.mark.parametrize(("depth", "sigma"), [(5, 0.001), (35, 0.01), (75, 0.1)])
def test_matches_the_papers_equations(depth, sigma):
    X = make_random_lindblad(5, 150, sigma=sigma, random_state=2).data
    training, history = X[:4], X[4, :depth]
    rank, denoised, M = reference.paper_dmd(training, depth, sigma)
    pipeline = dmd(training, depth, sigma, basis="entries", stabilize=False)
    assert pipeline[1].n_components_ == rank
    assert pipeline[1].threshold_ == pytest.approx(
        reference.paper_threshold(*denoised.shape, sigma)
    )
    assert_allclose(pipeline[1].singular_values_, np.linalg.svd(denoised)[1][:rank])
    assert spectral_distance(pipeline[2].eigenvalues_, np.linalg.eigvals(M)) < 1e-9
    windows = pipeline[1].inverse_transform(pipeline[:2].transform(training))
    assert_allclose(
        windows.swapaxes(0, 1).reshape(-1, 4 * depth).T, denoised, atol=1e-10
    )
    assert_allclose(
        pipeline.predict([history], n_steps=50)[0],
        reference.paper_forecast(M, history, 50),
        atol=1e-10,
    )
    assert_allclose(
        transfer_tensors(training, depth, sigma, "entries").predict(
            [history], n_steps=50
        )[0],
        reference.paper_transfer_forecast(training, history, sigma, 50),
        atol=1e-8,
    )


@pytest.mark.parametrize("basis", ["hermitian", "entries"])
def test_transfer_tensors_match_qutip(basis):
    steps = [
        qutip.to_super((-1j * operator).expm())
        for operator in (
            0.3 * qutip.sigmax(),
            0.5 * qutip.sigmay(),
            0.9 * qutip.sigmaz(),
        )
    ]
    maps = [qutip.to_super(qutip.qeye(2))]
    for _ in range(40):  # A memory of exactly three steps.
        terms = zip([0.6, 0.3, 0.1], steps, maps[::-1], strict=False)
        maps.append(sum(weight * step @ earlier for weight, step, earlier in terms))
    starts = [qutip.rand_dm(2, seed=seed) for seed in range(5)]
    X = np.array([[step(start).full() for step in maps] for start in starts])
    expected = ttmsolve(
        maps[:6], starts[4], np.arange(80), options={"threshold": 0}
    ).states
    forecast = transfer_tensors(X[:4], 3, 0, basis).predict(X[4:, :3], n_steps=77)
    assert_allclose(forecast[0], [state.full() for state in expected[3:]], atol=1e-9)


@pytest.mark.parametrize("env_dim", [2, 3, 4])
@pytest.mark.parametrize("sigma", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_auto_sigma_allows_for_a_noiseless_trace(env_dim, sigma, seed):
    clean = make_random_lindblad(env_dim=env_dim, random_state=seed).clean
    X = reference.with_tomography_noise(clean, sigma, seed)
    assert dmd(X, 75)[1].sigma_ == pytest.approx(sigma, rel=0.15)


def test_denoises_and_returns_states():
    runs = make_random_lindblad(random_state=0)
    pipeline = dmd(runs.data, 75)
    denoised = pipeline[:-1].inverse_transform(pipeline[:-1].transform(runs.data))
    measured = pipeline[0].inverse_transform(pipeline[0].transform(runs.data))
    assert trajectory_distance(denoised, runs.clean) < 0.6 * trajectory_distance(
        measured, runs.clean
    )
    reference.assert_states(denoised, positive=False)
    reference.assert_states(pipeline.predict(runs.data, n_steps=20), positive=False)


def test_forecasts_another_observable():
    runs = make_random_lindblad(env_dim=2, sigma=0, random_state=0).data
    z = reference.to_bloch(runs)[..., 2]
    pipeline = dmd(runs[:, :150], 50, 0, y=z[:, :150])
    assert_allclose(pipeline.predict(runs[:, :150], n_steps=50), z[:, 150:], atol=1e-8)


@pytest.mark.parametrize("length", range(7, 20))
def test_every_length_past_the_depth_fits(length):
    X = linear_runs(0.9 * rotation(0.4), np.eye(2), length + 3)
    for pipeline in dmd(X[:, :length], 6, 0), transfer_tensors(X[:, :length], 6, 0):
        assert_allclose(
            pipeline.predict(X[:, :length], n_steps=3), X[:, length:], atol=1e-9
        )


def test_unitary_qubit_stays_bounded_only_if_stabilised():
    bloch = linear_runs(
        np.block([[rotation(0.3), np.zeros((2, 1))], [0, 0, 1]]), [[0.8, 0, 0.6]], 60
    )
    growing = 0
    for seed in range(6):
        X = reference.with_tomography_noise(reference.from_bloch(bloch), 0.05, seed)
        assert abs(dmd(X, 20).predict(X, n_steps=10_000)).max() < 1.5
        published = dmd(X, 20, stabilize=False)
        if abs(published[2].eigenvalues_).max() > 1 + 1e-6:
            growing += 1
            with pytest.warns(UserWarning, match="unstable"):
                published.predict(X, n_steps=10_000)
    assert growing


def test_depth_must_reach_an_echo():
    X = np.random.default_rng(0).normal(size=(6, 120))
    for time in range(15, 120):
        X[:, time] = 0.95 * X[:, time - 15]
    for method in (
        lambda depth: dmd(X[:4], depth, 0),
        lambda depth: transfer_tensors(X[:4], depth, 0),
    ):
        deep, shallow = method(20), method(5)
        assert_allclose(deep.predict(X[4:, :90], n_steps=30), X[4:, 90:], atol=1e-8)
        assert deep.score(X[4:], X[4:]) > shallow.score(X[4:], X[4:]) + 0.1


@pytest.mark.parametrize("shape", [(1000, 50), (50, 1000)])
@pytest.mark.parametrize("sigma", [1, "auto"])
def test_pure_noise_has_no_components(shape, sigma):
    with pytest.warns(UserWarning, match="No signal"):
        pca = GavishDonohoPCA(sigma=sigma).fit(
            np.random.default_rng(0).normal(size=shape)
        )
    assert pca.n_components_ == 0
    assert pca.sigma_ == pytest.approx(1, rel=0.03)


def test_more_components_than_the_data_hold():
    windows = HankelEmbedder(10).fit_transform(np.cos(0.3 * np.arange(40))[None])
    with pytest.raises(ValueError, match="more than the data hold"):
        GavishDonohoPCA(11).fit(windows)
    with pytest.warns(UserWarning, match="numerical rank is 2"):
        GavishDonohoPCA(5).fit(windows)


@given(st.integers(1, 3), st.integers(2, 30), st.integers(1, 3), st.data())
def test_windows_average_back_to_the_trajectories(n_runs, n_times, n_channels, data):
    X = np.random.default_rng(0).normal(size=(n_runs, n_times, n_channels))
    embedder = HankelEmbedder(data.draw(st.integers(1, n_times - 1)))
    assert_allclose(
        embedder.inverse_transform(embedder.fit_transform(X)), X, atol=1e-12
    )


def test_windows_are_views_of_a_copy():
    X = np.arange(2000.0).reshape(2, 1000)
    windows = HankelEmbedder(500).fit_transform(X)
    assert np.shares_memory(windows[0, 0], windows[0, 1])
    assert not np.shares_memory(windows, X)


def test_transfer_tensors_need_windows_of_their_target():
    X = make_random_lindblad(random_state=0).data
    with pytest.raises(ValueError, match="windows of y"):
        make_pipeline(
            HankelEmbedder(20), GavishDonohoPCA(), TransferTensorRegressor()
        ).fit(X, X)


@pytest.mark.parametrize("regressor", [DMDRegressor(), TransferTensorRegressor()])
def test_missing_target_names_the_fix(regressor):
    with pytest.raises(ValueError, match=r"fit\(X, X\)"):
        make_pipeline(HankelEmbedder(3), regressor).fit(np.ones((2, 9)))


def test_short_history_is_refused():
    X = make_random_lindblad(random_state=0).data
    with pytest.raises(ValueError, match=r"length 19.*at least 20.*longer history"):
        dmd(X, 20).predict(X[:, :19])
