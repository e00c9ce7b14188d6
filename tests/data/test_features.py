"""Names of features and DataFrame output, as in scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import clone, config_context
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    TransferTensorRegressor,
)
from sklearn_nmqd.datasets import make_random_lindblad

STATES = make_random_lindblad(3, 60, env_dim=1, random_state=0).data
TIMES = np.arange(40)
FRAMES = [
    pd.DataFrame({"I": np.cos(0.3 * TIMES + phase), "Q": np.sin(0.3 * TIMES + phase)})
    for phase in (0, 1)
]
DMD = make_pipeline(HankelEmbedder(8), GavishDonohoPCA(), DMDRegressor())
TTM = make_pipeline(HankelEmbedder(8, basis="entries"), TransferTensorRegressor())


@pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        *[
            (step, "check_dataframe_column_names_consistency")
            for step in (*DMD[1:], TransferTensorRegressor())
        ],
        (HankelEmbedder(), "check_dataframe_column_names_consistency"),
        (HankelEmbedder(), "check_set_output_transform"),
        (HankelEmbedder(), "check_get_feature_names_out_error"),
        (GavishDonohoPCA(), "check_get_feature_names_out_error"),
        (GavishDonohoPCA(), "check_transformer_get_feature_names_out"),
        (GavishDonohoPCA(), "check_transformer_get_feature_names_out_pandas"),
        (GavishDonohoPCA(), "check_set_output_transform_pandas"),
        (GavishDonohoPCA(2), "check_global_output_transform_pandas"),
    ],
)
def test_scikit_learns_own_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_names_say_what_each_column_holds():
    embedder = HankelEmbedder(2).set_output(transform="pandas")
    windows = embedder.fit_transform(FRAMES)
    assert list(embedder.feature_names_in_) == ["I", "Q"]
    assert list(windows) == ["I_lag1", "Q_lag1", "I_lag0", "Q_lag0"]
    assert_allclose(windows.loc[1, "Q_lag0"], FRAMES[1]["Q"][1:])
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        embedder.get_feature_names_out(["Q", "I"])

    assert embedder.fit(STATES).get_feature_names_out()[-1] == "Z_lag0"
    assert not hasattr(embedder, "feature_names_in_")
    assert embedder.get_feature_names_out(list("abcd"))[1] == "b_lag1"
    with pytest.raises(ValueError, match="should have length"):
        embedder.get_feature_names_out(["a"])


def test_a_pipeline_passes_names_along():
    model = clone(DMD).fit(FRAMES, FRAMES)
    assert list(model.feature_names_in_) == ["I", "Q"]
    names = model[:-1].get_feature_names_out()
    assert list(names) == ["gavishdonohopca0", "gavishdonohopca1"]


@pytest.mark.parametrize("model", [DMD, TTM])
@pytest.mark.parametrize(
    "X", [STATES, STATES[:1], [STATES[0], STATES[1, :50]], FRAMES], ids=range(4)
)
def test_dataframe_output_changes_no_result(model, X):
    def results(model):
        denoised = model[:-1].inverse_transform(model.fit(X, X)[:-1].transform(X))
        forecast = model.predict([run[:8] for run in X], n_steps=5)
        return np.hstack([denoised[-1].ravel(), forecast.ravel(), model.score(X, X)])

    expected, framed = (
        results(clone(model)),
        clone(model).set_output(transform="pandas"),
    )
    assert_allclose(results(clone(framed)), expected, atol=1e-9)
    with config_context(transform_output="pandas"):
        assert_allclose(results(clone(model)), expected, atol=1e-9)
    assert framed[:-1].fit_transform(X).index.names == ["run", "window"]


def test_the_times_of_a_wide_table_are_not_features():
    wide = pd.DataFrame([frame["I"] for frame in FRAMES]).add_prefix("t")
    assert HankelEmbedder(3).fit(wide).transform(wide.iloc[:, :9]).shape == (2, 7, 3)


def test_output_without_an_index_cannot_hold_runs():
    with pytest.raises(ValueError, match="'pandas' or 'default'"):
        HankelEmbedder().set_output(transform="polars").fit_transform(STATES)
