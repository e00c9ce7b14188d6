"""The forms of input and output, and scikit-learn's tools."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import qutip
from joblib import parallel_config
from lindblad_reference import PLUS, X, Z
from numpy.testing import assert_allclose, assert_array_equal
from reference import to_bloch
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from sklearn_nmqd import Experiment, LindbladRegressor, MarkovianEmbedding, Trajectory
from sklearn_nmqd._lindblad import runner


def fit(experiments, y, std=None, **params):
    return LindbladRegressor(1, random_state=0, **params).fit(experiments, y, std)


def test_cross_validation(lone_qubit):
    model = clone(LindbladRegressor(1, random_state=0))
    assert is_regressor(model)
    folds = KFold(3, shuffle=True, random_state=0)
    scores = cross_val_score(model, lone_qubit.experiments, lone_qubit.data, cv=folds)
    assert min(scores) > 0.99


def test_grid_search_prefers_the_environment_that_is_there(defect):
    folds = [next(KFold(8).split(defect.experiments[::-1]))]
    search = GridSearchCV(
        LindbladRegressor(random_state=0), {"env_dim": [1, 2]}, cv=folds, refit=False
    )
    with pytest.warns(UserWarning, match="noise level"):
        search.fit(defect.experiments[::-1], list(defect.data[::-1]), std=[0.015] * 8)
    assert search.best_params_ == {"env_dim": 2}


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_the_result_does_not_depend_on_n_jobs(lone_qubit, backend):
    alone = fit(lone_qubit.experiments, lone_qubit.data)
    with parallel_config(backend):
        together = fit(lone_qubit.experiments, lone_qubit.data, n_jobs=2)
    assert_array_equal(alone.hamiltonian_, together.hamiltonian_)


@pytest.mark.parametrize(
    ("seconds", "is_terminal", "is_shown"),
    [(1e6, True, False), (0, False, False), (0, True, True)],
)
def test_only_a_long_fit_in_a_terminal_shows_progress(
    lone_qubit, seconds, is_terminal, is_shown, capsys, monkeypatch
):
    monkeypatch.setattr(runner, "_QUIET_SECONDS", seconds)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    fit(lone_qubit.experiments, lone_qubit.data)
    assert ("starts" in capsys.readouterr().err) == is_shown


def test_the_unit_of_time_and_qutip_objects_change_nothing(lone_qubit):
    in_seconds = [
        Experiment(
            qutip.Qobj(run.initial_state),
            1e-9 * run.times,
            pulses=[(1e-9 * time, qutip.Qobj(gate)) for time, gate in run.pulses],
        )
        for run in lone_qubit.experiments
    ]
    states = [list(map(qutip.Qobj, run)) for run in lone_qubit.data]
    expected = fit(lone_qubit.experiments, lone_qubit.data).hamiltonian_
    assert_allclose(1e-9 * fit(in_seconds, states).hamiltonian_, expected, atol=1e-5)


def test_predictions_have_the_form_of_y(lone_qubit, defect_model):
    ragged = [Experiment(PLUS, [3, 1, 3]), Experiment(PLUS, 1)]
    mean, std = defect_model.predict(ragged, return_std=True)
    assert [run.shape for run in mean + std] == [(3, 2, 2), (1, 2, 2)] * 2
    assert_allclose(mean[0][1], mean[1][0])
    values = to_bloch(lone_qubit.data)[..., :1]
    for y in values, values[..., 0]:
        model = fit(lone_qubit.experiments, y, observables=[X])
        assert_allclose(model.predict(lone_qubit.experiments), y, atol=0.1)


def test_error_bars_weigh_the_values(lone_qubit):
    data, std = lone_qubit.data.copy(), np.full((8, 25), 0.015)
    data[:, ::5], std[:, ::5] = np.eye(2) / 2, 10
    model = fit(lone_qubit.experiments, data, std)
    assert_allclose(model.predict(lone_qubit.experiments), lone_qubit.clean, atol=0.01)


def test_score_is_r_squared_over_the_values_that_are_there(defect, defect_model):
    y = defect.data.copy()
    y[:, 10:] = np.nan
    kept = y[:, :10]
    error = abs(defect_model.predict(defect.experiments)[:, :10] - kept) ** 2
    expected = 1 - error.sum() / (abs(kept - kept.mean(axis=(0, 1))) ** 2).sum()
    assert defect_model.score(defect.experiments, y) == pytest.approx(expected)


def test_score_weighs_experiments_as_scikit_learn_does(defect, defect_model):
    weights = np.array([1, 0, 2, 5, 1, 1, 0.5, 3])
    measured, predicted = (
        to_bloch(states).reshape(-1, 3)
        for states in (defect.data, defect_model.predict(defect.experiments))
    )
    expected = r2_score(
        measured,
        predicted,
        sample_weight=weights.repeat(50),
        multioutput="variance_weighted",
    )
    score = partial(defect_model.score, defect.experiments, defect.data)
    assert 1 - score(sample_weight=weights) == pytest.approx(1 - expected)
    for bad in weights[1:], -weights, 0 * weights:
        with pytest.raises(ValueError, match="weight"):
            score(sample_weight=bad)


def test_a_fitted_model_can_be_pickled(defect, defect_model):
    copy = pickle.loads(pickle.dumps(defect_model))
    assert_array_equal(*(m.predict(defect.experiments) for m in (copy, defect_model)))


@pytest.mark.parametrize(
    ("params", "spoil", "message"),
    [
        ({"env_dim": 7}, np.copy, "limit is 12. Lower env_dim to 6"),
        ({"env_dim": 0}, np.copy, "env_dim must be"),
        ({}, lambda y: y[1:], "8 experiments, but y has 7"),
        ({}, lambda y: [*y[:7], y[7, 1:]], r"Experiment 7: .*\(24, 2, 2\)"),
        ({}, to_bloch, "pass observables"),
        ({}, lambda y: 2000 * y, "trace of 1"),
        ({}, lambda y: np.nan * y, "not all NaN"),
        ({}, lambda y: y + np.inf, "infinite"),
        ({"observables": Z}, np.copy, "list of operators"),
        ({"observables": qutip.sigmaz()}, np.copy, "list of operators"),
        ({"observables": [np.eye(3)]}, np.copy, "system has 2 levels"),
        ({"observables": [np.eye(2)]}, np.copy, "identity"),
        ({"observables": [1j * Z]}, np.copy, "not Hermitian"),
        ({"observables": [Z]}, to_bloch, "column for each observable"),
        ({"observables": [Z]}, lambda y: y[..., 0, 1], "complex"),
        ({"observables": [Z]}, lambda y: 2000 * y[..., 0, 0].real, "Convert counts"),
    ],
)
def test_bad_input_names_its_fix(lone_qubit, params, spoil, message):
    with pytest.raises(ValueError, match=message):
        LindbladRegressor(**params).fit(lone_qubit.experiments, spoil(lone_qubit.data))


@pytest.mark.parametrize("std", [-1, 0, [0.1] * 3, np.ones((8, 3))])
def test_bad_error_bars(lone_qubit, std):
    with pytest.raises(ValueError, match="std"):
        fit(lone_qubit.experiments, lone_qubit.data, std)


def test_systems_of_the_wrong_size(defect_model):
    five_levels = [Experiment(np.eye(5) / 5, [1])]
    with pytest.raises(ValueError, match=r"Experiment 0: .* too large"):
        fit(five_levels, [[np.eye(5) / 5]])
    with pytest.raises(ValueError, match=r"Experiment 0: .* system has 2"):
        defect_model.predict(five_levels)
    with pytest.raises(NotFittedError):
        LindbladRegressor().predict(five_levels)


def test_one_triangle_of_each_state_is_enough(lone_qubit):
    experiments, states = lone_qubit.experiments, lone_qubit.data
    below = np.where(np.tri(2, k=-1), np.nan, 1)
    whole = fit(experiments, states, 0.02)
    half = fit(experiments, states * below, np.full(states.shape, 0.02) * below)
    assert_allclose(half.predict(experiments), whole.predict(experiments), atol=1e-6)
    with pytest.raises(ValueError, match="fill one triangle"):
        fit(experiments, np.triu(states))


def test_results_bring_their_own_error_bars(lone_qubit):
    experiments, states = lone_qubit.experiments, lone_qubit.data
    std = np.linspace(0.01, 0.05, 25)
    runs = [
        Trajectory(y, x.times, std) for x, y in zip(experiments, states, strict=True)
    ]
    assert_array_equal(
        fit(experiments, runs).hamiltonian_,
        fit(experiments, states, [std] * len(runs)).hamiltonian_,
    )


def test_results_with_other_times_or_columns_are_refused():
    experiments = [Experiment(PLUS, [1, 2, 3])] * 2
    frame = pd.DataFrame({"X": [0.9, 0.8, 0.7], "Z": 0.0}, index=[1.0, 2.0, 3.0])
    for other, message in [
        (frame[::-1], "carry the times 3, 2, 1"),
        (Trajectory(frame.to_numpy(), [1e3, 2e3, 3e3]), "carry the times 1000"),
        (frame[["Z", "X"]], "have the columns"),
    ]:
        with pytest.raises(ValueError, match=f"Experiment 1: its results {message}"):
            fit(experiments, [frame, other], observables=[X, Z])


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"pulses": [(qutip.sigmax(), 1.0)]}, r"\(time, unitary\), in that order"),
        ({"drive": [(0, 1, lambda t: X)]}, "many short pieces"),
        ({"drive": [(0, 1, [qutip.sigmax(), np.cos])]}, "many short pieces"),
    ],
)
def test_controls_in_another_form_are_explained(controls, message):
    with pytest.raises(ValueError, match=message):
        fit([Experiment(PLUS, [1], **controls)], [[np.eye(2) / 2]])


def test_experiments_are_sent_to_the_right_estimator(lone_qubit):
    with pytest.raises(TypeError, match="Use LindbladRegressor"):
        MarkovianEmbedding().fit(lone_qubit.experiments)
