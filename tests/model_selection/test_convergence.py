"""The stopping rule."""

import numpy as np
import pytest
from heom_reference import heom_runs
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    HankelEmbedder,
    MarkovianEmbedding,
    ReliabilityWarning,
    Trajectory,
    TransferTensorRegressor,
)
from sklearn_nmqd.model_selection import convergence_curve
from sklearn_nmqd.model_selection._convergence import convergence_of
from sklearn_nmqd.plotting import ConvergenceDisplay

TRUTH, TIMES = heom_runs(0.25, 0.25), 0.1 * np.arange(301)
TTM = make_pipeline(HankelEmbedder(8), TransferTensorRegressor(1e-9))


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def test_the_rows_are_what_predict_gives():
    model, X = MarkovianEmbedding(dt=0.1), TRUTH[:, :41]
    curve = convergence_curve(model, X, TIMES[100:], n_times=[41, 21])
    assert not hasattr(model, "rank_")
    (short, short_std), (long, std) = (
        model.fit(X[:, :n]).predict(X[:, :n], times=TIMES[100:], return_std=True)
        for n in (21, 41)
    )
    assert_allclose(
        curve, [[21, np.nan, rms(short_std)], [41, rms(long - short), rms(std)]]
    )
    assert rms(long - TRUTH[:, 100:]) < 3 * curve["std"][1] < 0.1
    assert_allclose(convergence_of(model, X, TIMES[100:], [21, 41]), curve)


@pytest.mark.parametrize("start", [None, 0, 7])
def test_the_pipeline_has_changes_but_no_band(start):
    X, times = TRUTH[:, :41], np.array([30, 100, 200])
    short, long = (
        np.hstack(
            [X[:, :n], TTM.fit(X[:, :n], X[:, :n]).predict(X[:, :n], n_steps=200)]
        )
        for n in (21, 41)
    )
    expected = rms(long[:, times] - short[:, times])
    if start is not None:
        X, times = (
            [Trajectory(run, start + TIMES[:41]) for run in X],
            start + times / 10,
        )
    curve = convergence_curve(TTM, X, times, n_times=[21, 41])
    assert_allclose(curve[["change", "std"]], [[np.nan] * 2, [expected, np.nan]])


def test_default_lengths_leave_room_for_the_depth():
    curve = convergence_curve(TTM, [TRUTH[0, :20], TRUTH[1, :15]], [25])
    assert curve["n_times"].tolist() == [10, 12, 14, 16, 18, 20]


def test_a_pipeline_around_the_embedding_has_its_band():
    X = [np.exp(-TIMES[:30])]
    model = make_pipeline(MarkovianEmbedding(dt=0.1))
    assert convergence_curve(model, X, [4.25], n_times=[20])["std"][0] < 1e-6


@pytest.mark.parametrize(
    ("times", "n_times", "message"),
    [([50.5], [21], "whole steps"), ([50], [99], "only 41"), ([], None, "times must")],
)
def test_bad_arguments(times, n_times, message):
    with pytest.raises(ValueError, match=message):
        convergence_curve(TTM, TRUTH[:, :41], times, n_times=n_times)


def test_the_display_draws_what_the_curve_has():
    display = ConvergenceDisplay.from_estimator(TTM, TRUTH[:, :41], [99])
    (line,) = display.ax_.lines
    assert_allclose(line.get_xydata(), display.curve[["n_times", "change"]])
    assert len(ConvergenceDisplay(display.curve.assign(std=0.1)).plot().ax_.lines) == 2


def test_times_within_the_data_do_not_pass_for_convergence():
    with pytest.warns(ReliabilityWarning) as caught:
        convergence_curve(TTM, TRUTH[:, :41], [10, 20], n_times=[21, 41])
    assert [each.message.code for each in caught] == ["no_convergence"]
