"""Times and names that an object carries are honoured or checked."""

import numpy as np
import pandas as pd
import pytest
import qutip
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    ReliabilityWarning,
    Trajectory,
    TransferTensorRegressor,
)
from sklearn_nmqd._data.runs import as_trajectories
from sklearn_nmqd.io import read_trajectories, write_trajectories
from sklearn_nmqd.metrics import forecast_scorer
from sklearn_nmqd.model_selection import rank_curve

TIMES = 0.25 * np.arange(80)
PAULIS = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}


def fringe(times=TIMES):
    signal = np.exp((1.3j - 0.1) * times)
    return pd.DataFrame({"a": signal.real, "b": signal.imag}, index=times)


def solve(times=TIMES, e_ops=None):
    start = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    jumps = [0.3 * qutip.sigmam()]
    return qutip.mesolve(PAULIS["Z"], start, times, jumps, e_ops=e_ops)


def pipeline():
    return make_pipeline(HankelEmbedder(8), GavishDonohoPCA(sigma=0), DMDRegressor())


@pytest.fixture(params=[pipeline, MarkovianEmbedding])
def fit(request):
    return lambda X: request.param().fit(X, X)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (TIMES, 0.25),
        (np.arange(80), None),
        (pd.Index(4 * np.arange(80), name="delay_ns"), 4),
        (pd.date_range("2024-03-01", periods=80, freq="2s"), 2),
        (pd.to_timedelta(np.arange(80), "ms"), 1e-3),
        (pd.MultiIndex.from_product([["plus"], TIMES]), 0.25),
    ],
)
def test_dropped_rows_stay_gaps(index, step):
    whole = fringe().set_axis(index)
    frame = whole.iloc[np.delete(np.arange(80), [7, 20, 21, 50])]
    data = as_trajectories([frame], allow_nan=True)
    assert_array_equal(data.arrays[0], frame.reindex(whole.index))
    assert data.step == pytest.approx(step)
    assert not data.times
    with pytest.raises(ValueError, match=r"MarkovianEmbedding takes .* skipped time"):
        HankelEmbedder().fit([frame])


def test_a_frame_with_dropped_rows_has_the_rank_of_its_signal():
    frame = fringe().drop(TIMES[[7, 20, 21, 50]])
    frame += np.random.default_rng(0).normal(0, 0.005, frame.shape)
    assert MarkovianEmbedding().fit([frame]).rank_ == 3


def test_row_numbers_left_by_sorting_are_not_times():
    frame = fringe().set_axis(np.random.default_rng(0).permutation(80))
    assert_array_equal(as_trajectories([frame]).arrays[0], frame)


def test_uneven_times_become_the_clock():
    times = np.geomspace(0.1, 10, 12)
    for run in (
        fringe(times),
        fringe(times)["a"],
        solve(times),
        xr.Dataset(fringe(times)),
    ):
        assert_array_equal(as_trajectories([run]).times, [times])
        with pytest.raises(ValueError, match=r"not evenly spaced.*MarkovianEmbedding"):
            HankelEmbedder(2).fit([run])


def test_xarray_is_read_by_its_dimensions():
    frame = fringe().rename_axis("time")
    dataset = frame.to_xarray()
    array = dataset.to_dataarray("channel")
    several = xr.concat([array, array], "run")
    for X in dataset, [dataset], [array], array.T, several, dataset.expand_dims(run=2):
        data = as_trajectories(X)
        assert_array_equal(data.arrays[-1], frame)
        assert (data.names, data.step) == (("a", "b"), 0.25)


def test_the_pipeline_takes_an_even_trajectory():
    values = fringe().to_numpy()
    timed, plain = [Trajectory(values, TIMES + 3, 0.1)], [values]
    expected = pipeline().fit(plain, plain).predict(plain, n_steps=3)
    assert_array_equal(pipeline().fit(timed, timed).predict(timed, n_steps=3), expected)
    assert rank_curve(timed, [4], sigma=0)["rank"].item() == 2
    model = pipeline().fit(timed, timed)
    assert forecast_scorer(20)(model, timed) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("step", [HankelEmbedder, GavishDonohoPCA, DMDRegressor])
@pytest.mark.parametrize("other", [TIMES**2, np.r_[TIMES[:-1], 21], 2 * TIMES])
def test_the_pipeline_refuses_other_trajectories(step, other):
    X = [Trajectory(fringe(), TIMES), Trajectory(fringe(), other)]
    with pytest.raises(ValueError, match="MarkovianEmbedding takes any times"):
        step().fit(X, X)


def test_a_history_needs_the_step_of_the_training_runs(fit):
    for make in solve, fringe:
        model = fit([make(TIMES)])
        with pytest.raises(ValueError, match=r"time step of 0\.5"):
            model.predict([make(2 * TIMES)])
        with pytest.raises(ValueError, match=r"time step of 0\.5"):
            forecast_scorer(20)(model, [make(2 * TIMES)])


def test_named_expectation_values_are_not_mixed(fit):
    result, swapped = solve(e_ops=PAULIS), solve(e_ops=dict(reversed(PAULIS.items())))
    with pytest.raises(ValueError, match="same order"):
        fit([result, swapped])
    with pytest.raises(ValueError, match="same order"):
        fit([result]).predict([swapped])


def test_the_scorer_checks_names(fit):
    model, swapped = fit([fringe()]), fringe()[["b", "a"]]
    for X, y in (swapped, swapped), (fringe(), swapped):
        with pytest.raises(ValueError, match="same order"):
            forecast_scorer(20)(model, [X], [y])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [HankelEmbedder, MarkovianEmbedding])
def test_expectation_values_with_time_last_are_pointed_out(estimator):
    with pytest.warns(ReliabilityWarning, match="axes"):
        estimator().fit([solve(e_ops=list(PAULIS.values())).expect])


def test_results_are_written_with_their_times_and_names(tmp_path):
    write_trajectories(tmp_path / "a.csv", [solve(TIMES + 2, PAULIS)])
    result = read_trajectories(tmp_path / "a.csv")
    assert (result.dt, result.feature_names) == (0.25, list("XYZ"))
    assert_array_equal(result.times, [TIMES + 2])


def test_missing_values_of_pandas_are_gaps():
    frame = pd.DataFrame({"a": [1, pd.NA, 3], "b": [0.5, 1, pd.NA]})
    for X in [frame], [frame.convert_dtypes()], [frame.to_numpy().tolist()]:
        (run,) = as_trajectories(X, allow_nan=True).arrays
        assert_array_equal(run, [[1, 0.5], [np.nan, 1], [3, np.nan]])


def test_single_precision_times_are_even():
    times = np.linspace(0, 30, 3001, dtype=np.float32)
    data = as_trajectories([solve(times, [PAULIS["X"]])])
    assert data.step == pytest.approx(0.01)
    assert not data.times


def test_an_e_op_may_return_a_state():
    returned = as_trajectories([solve(e_ops=lambda time, state: state)])
    assert_allclose(returned.arrays, as_trajectories([solve()]).arrays)


@pytest.mark.parametrize(
    "model", [pipeline(), make_pipeline(HankelEmbedder(2), TransferTensorRegressor())]
)
def test_the_default_output_can_be_set(model):
    X = [fringe()]
    expected = model.fit(X, X).predict(X)
    assert_array_equal(
        model.set_output(transform="default").fit(X, X).predict(X), expected
    )
