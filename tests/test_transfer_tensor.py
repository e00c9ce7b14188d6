"""The recursion of Cerrillo and Cao, and forecasts that diverge."""

import pickle
import warnings

import numpy as np
import pytest
import qutip
from heom_reference import STARTS, heom_maps, heom_runs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qutip.solver.nonmarkov.transfertensor import ttmsolve
from reference import to_bloch, with_tomography_noise
from sklearn import clone
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import HankelEmbedder, ReliabilityWarning, TransferTensorRegressor

pytestmark = pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")


def recursion(X, depth, basis="hermitian"):
    embedder = HankelEmbedder(depth, basis=basis)
    return make_pipeline(embedder, TransferTensorRegressor(solver="recursion")).fit(
        X, X
    )


@pytest.mark.parametrize("basis", ["hermitian", "entries"])
@pytest.mark.parametrize(("depth", "n_fitted"), [(20, 21), (40, 41), (12, 41)])
def test_recursion_is_qutips(basis, depth, n_fitted):
    start = qutip.rand_dm(2, seed=0)
    maps = [qutip.Qobj(m, dims=[[[2], [2]]] * 2) for m in heom_maps()[: depth + 1]]
    expected = [s.full() for s in ttmsolve(maps, start, np.arange(200)).states]
    model = recursion(heom_runs()[:, :n_fitted], depth, basis)
    history = heom_runs(starts=start.full()[None])[:, :depth]
    forecast = model.predict(history, n_steps=200 - depth)
    assert_allclose(forecast[0], expected[depth:], rtol=0, atol=1e-11)


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 2), st.integers(0, 99))
def test_recursion_finds_the_tensors_that_made_the_runs(size, depth, n_extra, seed):
    rng = np.random.default_rng(seed)
    tensors = rng.normal(0, 0.3, (depth, size, size))
    states = [np.vstack([np.eye(size), rng.normal(size=(n_extra, size))])]
    for _ in range(depth + 2):
        states.append(sum(s @ T.T for T, s in zip(tensors, states[::-1], strict=False)))
    found = recursion(np.stack(states, axis=1), depth + 1)[-1].transfer_tensors_
    assert_allclose(found, [*tensors, 0 * tensors[0]], atol=1e-10)


@pytest.mark.parametrize("basis", ["hermitian", "entries"])
@pytest.mark.parametrize(
    ("runs", "advice"),
    [([0, 1, 2], r"a run prepared in \|\+i>"), ([0, 1], r"\(\+X\) and \|\+i>")],
)
def test_the_error_says_which_runs_to_add(runs, advice, basis):
    with pytest.raises(ValueError, match=advice):
        recursion(heom_runs()[runs, :21], 10, basis)


def test_noise_does_not_count_as_a_fourth_preparation():
    minus = STARTS[0] + STARTS[1] - STARTS[2]
    flat = heom_runs(starts=np.array([*STARTS[:3], minus]))[:, :21]
    with pytest.raises(ValueError, match=r"3 of the 4 .*\(\+Y\)"):
        recursion(with_tomography_noise(flat, 0.003, 0), 20)
    recursion(with_tomography_noise(heom_runs()[:, :21], 0.003, 0), 20)


def test_observables_need_as_many_runs_as_channels_and_one_map():
    bloch = to_bloch(heom_runs()[:, :41])
    with pytest.raises(ValueError, match="span 1 of the 3 channels"):
        recursion(bloch[:2], 20)
    with pytest.warns(ReliabilityWarning, match="constant channel"):
        recursion(bloch, 40)
    recursion(np.insert(bloch, 0, 1, axis=2), 40)


def test_the_regression_warns_if_and_only_if_its_forecast_diverges():
    outcomes = set()
    for seed, (n_fitted, depth) in enumerate(
        [(21, 10), (21, 15), (41, 20), (81, 5)] * 3
    ):
        truth = heom_runs(0.25, 0.25)
        X = with_tomography_noise(truth[:, :n_fitted], 1e-4 * (seed > 3), seed)
        model = make_pipeline(HankelEmbedder(depth), TransferTensorRegressor(0))
        with warnings.catch_warnings(record=True, action="always") as caught:
            forecast = model.fit(X, X).predict(X, n_steps=301 - n_fitted)
        error = abs(forecast - truth[:, n_fitted:]).max()
        codes = [warning.message.code for warning in caught]
        if not 0.1 < error < 1.5:
            assert codes == ["unstable"] * bool(error > 1)
            outcomes.add(error > 1)
    assert outcomes == {False, True}


def test_a_recovery_is_no_divergence_and_growth_is():
    model = make_pipeline(HankelEmbedder(2), TransferTensorRegressor(0))
    rising = [1 - np.exp(-np.arange(20) / 50)]
    assert model.fit(rising, rising).predict(rising, n_steps=999)[0, -1] > 0.99
    fibonacci = [[1, 1, 2, 3, 5, 8]]
    with pytest.warns(ReliabilityWarning, match="diverges: from step 5"):
        model.fit(fibonacci, fibonacci).predict(fibonacci, n_steps=6)


def test_a_pickle_without_a_solver_is_a_regression():
    X = heom_runs()[:, :41]
    model = make_pipeline(HankelEmbedder(5), TransferTensorRegressor()).fit(X, X)
    expected = model.predict(X, n_steps=9)
    del model[-1].solver, model[-1]._largest
    model = pickle.loads(pickle.dumps(model))
    assert_array_equal(model.predict(X, n_steps=9), expected)
    assert_array_equal(clone(model).fit(X, X).predict(X, n_steps=9), expected)


def test_an_unknown_solver():
    with pytest.raises(ValueError, match="solver must be"):
        TransferTensorRegressor(solver="svd").fit(np.eye(3), np.eye(3))
