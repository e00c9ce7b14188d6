"""Every route through the decomposition, against a plain SVD."""

from unittest.mock import patch

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
)
from sklearn_nmqd._core import memory
from sklearn_nmqd._core.hankel import subspace, windows
from sklearn_nmqd._core.hankel.least_squares import least_squares
from sklearn_nmqd._core.hankel.windows import Hankel
from sklearn_nmqd.datasets import make_random_lindblad


def plain_forecast(windows, n_channels, sigma, n_steps):
    """The rank, and the continuation of each run, from np.linalg.svd."""
    rows = np.concatenate(windows)
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    threshold = reference.paper_threshold(*rows.shape, sigma) / (
        1 if np.iscomplexobj(rows) else np.sqrt(2)
    )
    basis = right[
        values > max(threshold, values[0] * max(rows.shape) * np.finfo(float).eps)
    ]
    latent = windows @ basis.conj().T
    step = np.linalg.lstsq(
        np.concatenate(latent[:, :-1]), np.concatenate(latent[:, 1:]), rcond=None
    )[0]
    states = [
        latent[:, -1] @ np.linalg.matrix_power(step, t + 1) for t in range(n_steps)
    ]
    return len(basis), np.stack(states, axis=1) @ basis[:, -n_channels:]


@pytest.mark.filterwarnings("ignore:The model is unstable")
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("route", "n_runs", "depth", "sigma"),
    [
        ("_gram_route", 4, 60, 0.01),
        ("_gram_route", 1, 150, 0.01),
        ("_triangular_route", 4, 60, 1e-9),
        ("_triangular_route", 4, 60, 0),
        ("_triangular_route", 1, 150, 0),
        ("_krylov_route", 4, 120, 0.01),
        ("_krylov_route", 4, 120, 1e-9),
        ("_krylov_route", 4, 120, 0),
    ],
)
def test_route_matches_plain_svd(route, n_runs, depth, sigma, is_complex, monkeypatch):
    finished = []

    def spy(name, function):
        def wrapper(rule):
            if (result := function(rule)) is not None:
                finished.append(name)
            return result

        monkeypatch.setattr(subspace, name, wrapper)

    for name in "_gram_route", "_triangular_route", "_krylov_route":
        spy(name, getattr(subspace, name))
    monkeypatch.setattr(subspace, "_LARGEST_DENSE_SIDE", 300)
    states = make_random_lindblad(n_runs, 300, sigma=sigma, random_state=3).data
    X = (
        states.reshape(n_runs, 300, 4)
        if is_complex
        else reference.to_bloch(states) / np.sqrt(2)
    )
    pipeline = make_pipeline(
        HankelEmbedder(depth),
        GavishDonohoPCA(sigma=sigma),
        DMDRegressor(stabilize=False),
    ).fit(X, X)
    rank, forecast = plain_forecast(pipeline[0].transform(X), X.shape[2], sigma, 30)
    assert finished == [route]
    assert pipeline[1].n_components_ == rank
    assert_allclose(pipeline.predict(X, n_steps=30), forecast, atol=1e-7)


@pytest.mark.parametrize("sigma", [0.01, 1e-9])
def test_krylov_route_estimates_the_same_noise(sigma, monkeypatch):
    windows = HankelEmbedder(120).fit_transform(
        make_random_lindblad(4, 300, sigma=sigma, random_state=0).data
    )
    dense = GavishDonohoPCA().fit(windows)
    monkeypatch.setattr(subspace, "_LARGEST_DENSE_SIDE", 300)
    krylov = GavishDonohoPCA().fit(windows)
    assert krylov.n_components_ == dense.n_components_
    assert krylov.sigma_ == pytest.approx(dense.sigma_, rel=0.03)


@given(
    st.lists(st.integers(0, 90), min_size=1, max_size=3),
    st.integers(1, 25),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([0, 10**6]),
)
def test_hankel_products_match_the_matrix(extras, depth, n_channels, is_complex, small):
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.normal(size=shape) + (
            1j * rng.normal(size=shape) if is_complex else 0
        )

    series = [draw(depth + extra, n_channels) for extra in extras]
    matrix = np.array(
        [
            run[t : t + depth].ravel()
            for run in series
            for t in range(len(run) - depth + 1)
        ]
    )
    hankel, right, left = (
        Hankel(series, depth),
        draw(matrix.shape[1], 2),
        draw(len(matrix), 2),
    )
    with patch.object(windows, "_SMALL_SIZE", small):
        assert_allclose(hankel.dot(right), matrix @ right, atol=1e-10)
        assert_allclose(hankel.adjoint_dot(left), matrix.conj().T @ left, atol=1e-10)
        assert_allclose(hankel.gram(), matrix.conj().T @ matrix, atol=1e-10)
    assert hankel.energy() == pytest.approx(np.linalg.norm(matrix) ** 2)
    assert_allclose(Hankel.from_windows(hankel.windows()).to_array(), matrix)


@given(st.integers(0, 9), st.sampled_from([0, 0.1]))
def test_least_squares_withstands_bad_conditioning(decades, ridge):
    rng = np.random.default_rng(decades)
    features = (
        rng.normal(size=(40, 5)) * np.logspace(0, -decades, 5) @ rng.normal(size=(5, 5))
    )
    targets = features @ rng.normal(size=(5, 2))
    stacked = (
        np.vstack([features, np.sqrt(ridge) * np.eye(5)]),
        np.vstack([targets, np.zeros((5, 2))]),
    )
    found = least_squares(np.split(features, [13]), np.split(targets, [13]), ridge)
    assert_allclose(found, np.linalg.lstsq(*stacked, rcond=None)[0], atol=1e-4)


@pytest.mark.parametrize(
    "estimator",
    [make_pipeline(HankelEmbedder(), GavishDonohoPCA()), MarkovianEmbedding()],
)
def test_fit_that_cannot_fit_in_memory_is_refused(estimator, monkeypatch):
    X = make_random_lindblad(random_state=0).data
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**5)
    with pytest.raises(MemoryError, match=r"would need about.*X\[:, ::n\]"):
        estimator.fit(X)
