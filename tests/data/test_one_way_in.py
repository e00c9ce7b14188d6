"""However a run arrives, its times, units and errors mean the same."""

import pickle

import numpy as np
import pandas as pd
import pytest
import qutip
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from qutip.solver.heom import DrudeLorentzBath, HEOMSolver

from sklearn_nmqd import (
    HankelEmbedder,
    MarkovianEmbedding,
    ReliabilityWarning,
    Trajectory,
)
from sklearn_nmqd._data.runs import as_trajectories, cut_runs
from sklearn_nmqd.io import read_trajectories

TIMES = 2 + 0.5 * np.arange(40)
LATER = np.array([25.0, 26.25])


def fringe(times, phase=0):
    return np.exp(-times / 30) * np.cos(times + phase)


def table(phase=0, name="t_us", scale=1):
    std = np.where(np.arange(40) % 2, 0.002, 0.05)
    noise = np.random.default_rng(phase).normal(0, std)
    columns = {name: scale * TIMES, "P": fringe(TIMES, phase) + noise, "P_std": std}
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def through_the_reader():
    X = read_trajectories(table()).trajectories
    return MarkovianEmbedding().fit(X), X


@pytest.mark.parametrize("X", [table(), [table()], [table().set_index("t_us")]])
def test_a_table_is_the_same_fit_with_or_without_the_reader(X, through_the_reader):
    expected, runs = through_the_reader
    model = MarkovianEmbedding().fit(X)
    assert model.dt_ == 0.5
    forecast = model.predict(X, times=LATER, return_std=True)
    assert_allclose(forecast, expected.predict(runs, times=LATER, return_std=True))
    assert_allclose(forecast[0].ravel(), fringe(LATER), atol=0.005)


def test_errors_stay_with_their_rows_where_times_are_skipped():
    gappy = table().drop([3, 20])
    data, read = as_trajectories(gappy, allow_nan=True), read_trajectories(gappy)
    assert_array_equal(data.arrays, read.data)
    assert_array_equal(data.std, read.std)


def in_nanoseconds():
    frame = table(1, "t (ns)", 1000)
    times = xr.DataArray(1000 * TIMES, dims="delay", attrs={"units": "1e-9 s"})
    return [
        frame,
        read_trajectories(frame).trajectories[0],
        Trajectory(frame[["P"]], 1000 * TIMES, frame.P_std, time_unit="nanoseconds"),
        xr.Dataset({"P": ("delay", frame.P)}, {"delay": times}),
    ]


@pytest.mark.parametrize("other", in_nanoseconds())
def test_runs_are_converted_to_the_first_unit(other, through_the_reader):
    data = as_trajectories([table(), other])
    assert data.time_unit == "us"
    assert_allclose(data.own_times, [TIMES, TIMES])
    forecast = through_the_reader[0].predict([other], times=LATER)
    assert_allclose(forecast.ravel(), fringe(LATER, 1), atol=0.02)


def test_the_pipeline_compares_steps_in_one_unit():
    embedder = HankelEmbedder(4).fit([table()])
    same = embedder.transform([table(0, "t_ns", 1000)])
    assert_array_equal(same, embedder.transform([table()]))
    with pytest.raises(ValueError, match=r"time step of 0\.0005us"):
        embedder.transform([table(0, "t_ns")])


def test_units_that_cannot_be_converted_are_refused():
    runs = [Trajectory([1, 2], [0, 1], time_unit=unit) for unit in ("us", "gates")]
    with pytest.raises(ValueError, match="in gates, and others are in us"):
        as_trajectories(runs)


def nested_tables():
    runs = {key: table(phase).set_index("t_us") for phase, key in enumerate("ab")}
    named = pd.concat(runs, names=["run"])
    return [
        named,
        named.swaplevel().sort_index(),
        named.rename_axis([None, None]),
        named.reset_index(),
        pd.concat({"a": table(0), "b": table(1)}),
    ]


@pytest.mark.parametrize("frame", nested_tables())
def test_a_table_of_several_runs_gives_its_runs(frame):
    expected = [table(0)[["P"]], table(1)[["P"]]]
    for X in frame, [frame], read_trajectories(frame).trajectories:
        data = as_trajectories(X)
        assert_array_equal(data.arrays, expected)
        assert_allclose(data.own_times, [TIMES, TIMES])


def test_a_table_that_states_no_time_has_a_run_in_each_row():
    frame = pd.DataFrame(np.ones((3, 20)), index=[0.1, 0.2, 0.3])
    assert np.shape(as_trajectories(frame).arrays) == (3, 20)


def test_channels_in_the_index_are_not_taken_for_runs():
    frame = pd.concat({key: table() for key in "ab"}, names=["channel"])
    with pytest.raises(ValueError, match="unstack"):
        as_trajectories([frame])


@pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
def test_a_result_of_heom_gives_its_times():
    bath = DrudeLorentzBath(qutip.sigmaz(), 0.1, 1, 1, Nk=0)
    solver = HEOMSolver(qutip.sigmax(), bath, 1, options={"progress_bar": False})
    result = solver.run(qutip.fock_dm(2, 0), 0.1 * np.arange(30))
    model = MarkovianEmbedding().fit([result])
    assert model.dt_ == pytest.approx(0.1)
    (state,) = model.predict([result], times=[2.0])[0]
    assert_allclose(state, result.states[20].full(), atol=1e-4)


def test_a_given_step_replaces_that_of_the_index():
    with pytest.warns(ReliabilityWarning, match="time step"):
        assert MarkovianEmbedding(dt=500).fit([table()]).dt_ == 500


def test_a_history_may_start_before_the_training_tables():
    model = MarkovianEmbedding().fit([table()[4:]])
    with pytest.warns(ReliabilityWarning, match="moved to their start"):
        forecast = model.predict([table()], 2)
    assert_allclose(forecast.ravel(), fringe(np.array([22, 22.5])), atol=0.005)


def test_a_cut_run_keeps_its_clock_errors_and_labels():
    labelled = Trajectory(np.ones(40), TIMES, labels={"qubit": 3}, time_unit="us")
    for run in table(), pickle.loads(pickle.dumps(labelled)):
        whole = as_trajectories([run])
        cut = as_trajectories(cut_runs(whole, [7]))
        assert_array_equal(cut.own_times, [TIMES[:7]])
        assert (cut.time_unit, cut.labels) == ("us", whole.labels)
        assert len(cut.std) == len(whole.std)
    assert cut.labels == [{"qubit": 3}]


def measured(kind, times):
    wave = 0.9 * np.exp((0.9j - 0.08) * times)
    columns = {"I": wave.real, "Q": wave.imag}
    if kind == "XYZ":
        columns = {"X": wave.real, "Y": wave.imag, "Z": 0.3 * np.exp(-times / 12)}
    rng, frame = np.random.default_rng(0), pd.DataFrame({"t_us": times})
    for name, values in columns.items():
        std = rng.uniform(0.01, 0.04, len(times))
        frame[name], frame[f"{name}_std"] = rng.normal(values, std), std
    return frame


@pytest.mark.parametrize("kind", ["XYZ", "IQ"])
@pytest.mark.parametrize("times", [TIMES, TIMES**1.1], ids=["even", "uneven"])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda frame: frame[::-1],
        lambda frame: frame.set_index("t_us"),
        lambda frame: frame.filter(regex="^(?!.*std)"),
    ],
    ids=["backwards", "indexed", "no errors"],
)
def test_states_and_quadratures_are_joined_as_by_the_reader(kind, times, arrange):
    frame = arrange(measured(kind, times))
    inputs = [frame], read_trajectories(frame).trajectories
    direct, read = (MarkovianEmbedding().fit(X) for X in inputs)
    assert direct.rank_ == read.rank_ == {"XYZ": 4, "IQ": 2}[kind]
    assert direct.dt_ == pytest.approx(read.dt_)
    assert_allclose(direct.spectrum(), read.spectrum(), atol=1e-8)
    forecasts = [
        model.predict(X, times=LATER) for model in (direct, read) for X in inputs
    ]
    assert_allclose(forecasts, [forecasts[0]] * 4, atol=1e-8)


def test_a_wide_table_indexed_by_a_delay_has_a_run_in_each_row():
    frame = pd.DataFrame(np.ones((3, 20)), index=pd.Index([1, 2, 3], name="delay"))
    assert np.shape(as_trajectories(frame).arrays) == (3, 20)


def test_a_second_clock_beside_the_index_is_pointed_out():
    frame = pd.DataFrame({"t_ns": 1000 * TIMES, "P": fringe(TIMES)}, index=TIMES)
    with pytest.warns(ReliabilityWarning, match="'t_ns' looks like the time"):
        assert as_trajectories([frame]).names == ("t_ns", "P")


def test_a_rising_signal_is_not_taken_for_the_time():
    rising = 1 - np.exp(-TIMES / 3)
    frame = pd.DataFrame({"P": rising, "P_std": 0.01})
    assert_array_equal(as_trajectories([frame]).arrays, rising[None, :, None])
    assert_array_equal(read_trajectories(frame).data, rising[None, :, None])
    with pytest.raises(ValueError, match="'P' rises, but unevenly"):
        as_trajectories([frame.assign(other=fringe(TIMES))])


def test_columns_may_share_a_name():
    frame = table().set_axis(["t", "P", "P"], axis=1)
    assert as_trajectories([frame]).names == ("P", "P (column 2)")


def test_a_faulty_table_names_its_row_and_the_reader():
    frame = table()
    frame.loc[7, "P_std"] = -1
    with pytest.raises(ValueError, match=r"row 7: .* negative.*io\.read_trajectories"):
        as_trajectories([frame])
