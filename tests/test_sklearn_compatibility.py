"""The estimators inside scikit-learn's machinery."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV, cross_val_score, learning_curve
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
)
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import forecast_scorer

X = make_random_lindblad(5, 120, env_dim=2, random_state=0).data
DMD = make_pipeline(HankelEmbedder(35), GavishDonohoPCA(), DMDRegressor())
TTM = make_pipeline(HankelEmbedder(35), TransferTensorRegressor())
forecasters = pytest.mark.parametrize(
    "estimator", [DMD, TTM, MarkovianEmbedding()], ids=["dmd", "ttm", "embedding"]
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@parametrize_with_checks(
    [
        HankelEmbedder(),
        GavishDonohoPCA(),
        DMDRegressor(),
        TransferTensorRegressor(),
        MarkovianEmbedding(),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@forecasters
def test_clones_and_pickles_forecast_alike(estimator):
    fitted = clone(estimator).fit(X, X)
    expected = fitted.predict(X[:, :40], n_steps=9)
    for copy in clone(fitted).fit(X, X), pickle.loads(pickle.dumps(fitted)):
        assert_allclose(copy.predict(X[:, :40], n_steps=9), expected, atol=1e-12)


@forecasters
@pytest.mark.parametrize("scoring", [None, forecast_scorer(40)])
@pytest.mark.slow
def test_cross_validation_does_not_depend_on_workers(estimator, scoring):
    serial, parallel = (
        cross_val_score(estimator, X, X, scoring=scoring, n_jobs=n, error_score="raise")
        for n in (1, 2)
    )
    assert_allclose(parallel, serial, atol=1e-8)
    assert serial.min() > (0.7 if scoring is None else -0.1)


def test_grid_search_finds_the_depth_and_the_noise():
    grid = {
        "hankelembedder__memory_depth": [2, 35],
        "gavishdonohopca__sigma": [0.01, 0.3],
    }
    search = GridSearchCV(DMD, grid, n_jobs=2, error_score="raise").fit(X, X)
    assert search.best_params_ == {
        "hankelembedder__memory_depth": 35,
        "gavishdonohopca__sigma": 0.01,
    }
    assert search.best_estimator_.predict(X, n_steps=7).shape == (5, 7, 2, 2)


def test_grid_search_over_the_embedding_on_ragged_runs():
    runs = [run[: 120 - 5 * index] for index, run in enumerate(X)]
    search = GridSearchCV(
        MarkovianEmbedding(), {"rank": [2, "auto"]}, error_score="raise"
    )
    assert search.fit(runs).best_params_ == {"rank": "auto"}


def test_learning_curve_rises():
    _, _, scores = learning_curve(DMD, X, X, train_sizes=[1, 4], error_score="raise")
    assert scores[1].mean() > scores[0].mean()


@forecasters
def test_metadata_routing(estimator):
    expected = clone(estimator).fit(X, X).predict(X, n_steps=4)
    with config_context(enable_metadata_routing=True):
        pipeline = clone(
            estimator if hasattr(estimator, "steps") else make_pipeline(estimator)
        )
        assert_allclose(pipeline.fit(X, X).predict(X, n_steps=4), expected)
        assert (
            cross_val_score(pipeline, X, X, params={}, error_score="raise").min() > 0.7
        )


def test_candidate_that_overflows_ranks_last():
    times = np.arange(4000)
    runs = np.array([np.cos(0.3 * times + phase) for phase in range(4)])
    # Trained on runs that double at each step, only the stabilised model stays finite.
    data = [2.0 ** np.arange(30), 3 * 2.0 ** np.arange(30), *np.tile(runs, 2)]
    pipeline = make_pipeline(
        HankelEmbedder(2), GavishDonohoPCA(sigma=0), DMDRegressor()
    )
    search = GridSearchCV(
        pipeline,
        {"dmdregressor__stabilize": [False, True]},
        cv=[([0, 1], [2, 3])],
        refit=False,
    )
    results = search.fit(data, data).cv_results_
    assert results["rank_test_score"].tolist() == [2, 1]
    assert np.isfinite(results["mean_test_score"]).all()


def test_depth_that_reaches_into_the_scored_span_ranks_last():
    search = GridSearchCV(
        DMD, {"hankelembedder__memory_depth": [110, 35]}, error_score="raise"
    )
    assert search.fit(X, X).cv_results_["rank_test_score"].tolist() == [2, 1]
