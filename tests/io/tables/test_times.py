"""Times become an even grid, or stay as they are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_nmqd import Trajectory
from sklearn_nmqd.io import read_trajectories


def table(times, name="t"):
    return pd.DataFrame({name: times, "a": np.cos(np.arange(len(times)))})


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_skipped_times_are_missing(scale):
    times = np.array([1, 2, 3, 4, 5, 9, 10])
    result = read_trajectories(table(times * scale))
    expected = np.full(10, np.nan)
    expected[times - 1] = np.cos(np.arange(7))
    assert_array_equal(result.data.ravel(), expected)
    assert_allclose(result.times, [np.arange(1, 11) * scale])
    assert any("missing at 3 of 10" in note for note in result.notes)


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        (np.round(np.arange(100) * 82.682, 1), 82.682),
        (np.round(np.arange(100) * 0.25, 1), 0.25),
        ([float(f"{time:.4g}") for time in np.arange(500) * 82.682], 82.682),
        (np.arange(100, dtype=np.float32) * np.float32(3.39e-7), 3.39e-7),
        (np.arange(100, dtype=np.uint8)[::-1] * 2, 2),
        (np.arange(100) * (0.05 + 0j), 0.05),
        (1.7e9 + np.arange(100) * 0.1, 0.1),
        (pd.to_timedelta(np.arange(100), unit="ms"), 1e-3),
    ],
)
def test_rounded_times_are_even(times, dt):
    result = read_trajectories(table(times))
    assert result.data.shape == (1, len(times), 1)
    assert result.dt == pytest.approx(dt, rel=2e-4)


@pytest.mark.parametrize("name", ["t", "unknown"])
@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 2, 3, 4.4, 5.4, 6.4, 7.4],
        [0, 1, 2, 3.2, *range(4, 101)],
        [0, 1, 2, 2.5, *range(3, 30)],
        np.geomspace(1, 100, 20),
        np.unique(np.geomspace(1, 200, 40).round()),
        [1, 2, 5, 10, 20, 50, 100],
        [0, 1, 2, 2, 3, 4],
        [*range(9), *range(9)],
    ],
)
def test_uneven_times_are_passed_on(times, name):
    frame = table(times, name).assign(a_std=np.arange(len(times)) + 1.0)
    result = read_trajectories(frame)
    assert result.dt is None
    assert result.data is result.trajectories
    (run,) = result.data
    assert isinstance(run, Trajectory)
    assert_array_equal(
        np.column_stack([run.times, run.values, run.std]),
        frame.sort_values(name, kind="stable"),
    )


@given(st.lists(st.floats(-1e6, 1e6).map(lambda t: round(t, 9)), min_size=2))
def test_no_measurement_is_lost_or_moved(times):
    (run,) = read_trajectories(table(times)).trajectories
    measured, order = ~np.isnan(run.values[:, 0]), np.argsort(times, kind="stable")
    assert_array_equal(run.values[measured, 0], np.cos(order))
    step = np.diff(run.times).min()
    assert_allclose(run.times[measured], np.sort(times), atol=0.6 * step + 1e-5)


def test_an_even_scan_that_is_mostly_skipped_stays_even():
    times = np.flatnonzero(np.random.default_rng(0).random(300) < 0.4)
    assert read_trajectories(table(times)).dt == 1


@pytest.mark.parametrize(
    ("frame", "warning"),
    [
        (table([0, 1, 2, 3, 4, 1e15]), "row 5, the time jumps"),
        (table([*range(50)] * 2).assign(a=np.cos(np.arange(100) / 9)), "run="),
    ],
)
def test_doubtful_times_are_pointed_out(frame, warning):
    notes = read_trajectories(frame).notes
    assert any(note.startswith("Warning") and warning in note for note in notes)


def test_a_setting_that_changes_between_repeats_is_not_a_signal():
    frame = table([*range(9)] * 2).assign(power=np.repeat([0.1, 0.2], 9))
    with pytest.raises(ValueError, match="run='power'"):
        read_trajectories(frame)
    assert read_trajectories(frame, run="power").data.shape == (2, 9, 1)
    assert len(read_trajectories(frame, run="none", columns="a").data[0]) == 18


def test_uneven_times_take_a_stride_but_no_step():
    frame = table([1, 1, 2, 5, 5, 30])
    assert_array_equal(read_trajectories(frame, stride=2).times, [[1, 1, 5, 5]])
    with pytest.raises(ValueError, match="time='none'"):
        read_trajectories(frame, dt=1)


def test_a_rising_signal_can_be_declared_not_to_be_time():
    frame = table(np.tanh(np.arange(9) / 4), "b")
    with pytest.raises(ValueError, match="give time= a column or 'none'"):
        read_trajectories(frame)
    for arguments in ({"time": "none"}, {"columns": [0, 1]}):
        result = read_trajectories(frame, **arguments)
        assert_array_equal(result.data[0], frame)
        assert (result.dt, result.time_name) == (1, None)


def test_runs_share_one_clock():
    first, steps = table(np.arange(9), "t_us"), np.arange(9)
    converted = read_trajectories([first, table(1000 * steps, "Time (ns)")])
    assert (converted.dt, converted.time_unit) == (1, "us")
    assert_allclose(converted.times, [steps, steps])

    different = read_trajectories([first, table(1.01 * steps)])
    assert different.dt is None
    assert_array_equal([run.times for run in different.data], [steps, 1.01 * steps])
    with pytest.raises(ValueError, match="has no times"):
        read_trajectories([first, first[["a"]]])


def test_rows_then_stride_then_dt():
    frame = table([2, 3, 5, 6, 7, 8, 0.1, 0.1])
    result = read_trajectories(frame, rows=slice(-2), stride=2, dt=0.1)
    assert_array_equal(result.data.ravel(), [1, np.nan, np.cos(3), np.cos(5)])
    assert result.dt == 0.2
    assert_allclose(result.times, [[0.2, 0.4, 0.6, 0.8]])


def test_the_index_may_be_the_time():
    assert read_trajectories(table([0, 2, 4]).set_index("t")).dt == 2


@pytest.mark.parametrize(("frequency", "is_advised"), [(0.002, True), (0.1, False)])
def test_a_stride_is_suggested_for_oversampled_data(frequency, is_advised):
    frame = pd.DataFrame({"a": np.cos(2 * np.pi * frequency * np.arange(2000))})
    notes = " ".join(read_trajectories(frame).notes)
    assert ("stride= to 9" in notes) == ("stride=" in notes) == is_advised


def test_calibration_points_are_pointed_out():
    steps = np.arange(56)
    fringe = np.exp(-steps / 30) * np.cos(0.5 * steps)
    frame = pd.DataFrame({"a": [*fringe, -1, -1, 1, 1]})
    assert "Warning: the last 4 point(s)" in " ".join(read_trajectories(frame).notes)
    assert "Warning" not in " ".join(read_trajectories(frame, rows=slice(-4)).notes)


@pytest.mark.parametrize("name", ["time", "timestamp", "Datum"])
@pytest.mark.parametrize(
    "origin", [pd.Timestamp("2024-03-01", tz="CET"), pd.Timedelta(0)]
)
def test_dates_are_seconds_from_the_first(tmp_path, name, origin):
    frame = table(origin + pd.to_timedelta([0, 1.5, 3, 6, 7.5], "s"), name)
    frame.to_csv(tmp_path / "a.csv", index=False)
    for source in frame, frame.set_index(name).rename_axis(None), tmp_path:
        result = read_trajectories(source)
        assert_array_equal(result.times, [1.5 * np.arange(6)])
        assert (np.isnan(result.data).argmax(), result.time_unit) == (3, "s")


def test_a_record_of_when_it_was_measured_is_not_the_time():
    frame = table([1, 2, 5, 10, 30], "x")
    stamped = frame.assign(at=pd.date_range("2024-03-01", periods=5, freq="s"))
    assert read_trajectories(stamped).time_name == "x"
    assert read_trajectories(frame[["a"]].assign(day="2024-03-01")).time_name is None


@pytest.mark.parametrize("form", ["0{}/02/2024", "{} Feb 2024", "May {}, 2024 13:00"])
def test_other_dates_are_refused_and_not_ignored(form):
    frame = pd.DataFrame({"when": map(form.format, "123"), "a": [1, 3, 2]})
    with pytest.raises(ValueError, match=f"'{form.format(1)}' is ambiguous"):
        read_trajectories(frame)


def test_dropped_rows_stay_missing():
    frame = table(np.arange(9))[["a"]]
    result = read_trajectories([frame.drop([2, 5]), frame], dt=0.5)
    assert_array_equal(result.data, [frame.drop([2, 5]).reindex(range(9)), frame])


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("t_us,a", "us"),
        ("Delay [μs],a", "us"),
        ("time (nanoseconds),a", "ns"),
        ("x (ms),a", "ms"),
        ("Wait,a\n(ns),(V)", "ns"),
        ("times,a", ""),
    ],
)
def test_the_unit_of_the_time(tmp_path, header, unit):
    (tmp_path / "a.csv").write_text(f"{header}\n0,1\n2,0.5\n4,0.7\n", "utf-8")
    result = read_trajectories(tmp_path)
    assert (result.dt, result.time_unit) == (2, unit)
    assert read_trajectories(tmp_path, dt=5).time_unit == ""


def test_repeats_may_have_different_errors():
    errors = np.tile([0.005, 0.02], 10)
    frame = pd.DataFrame(
        {"t": np.arange(20) // 2, "p": np.cos(range(20)), "p_err": errors}
    )
    assert_array_equal(read_trajectories(frame).trajectories[0].std.ravel(), errors)


def warnings_of(times, values):
    notes = read_trajectories(pd.DataFrame({"t": times, "P": values})).notes
    return " ".join(note for note in notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    "times",
    [
        np.arange(16.0),
        [*np.geomspace(0.1, 20, 25), 21, 22],
        [*range(20), 19, 19],
        [*range(20), 0, 0],
    ],
    ids=["short", "log-spaced", "at the last time", "at time 0"],
)
def test_calibration_points_at_any_times(times):
    decay = np.exp(-np.array(times[:-2]) / 4)
    assert "rows=slice(-2)" in warnings_of(times, [*decay, 1, 0])


@pytest.mark.parametrize(
    "times",
    [np.geomspace(0.001, 4, 20), [*np.arange(20) / 20, 40], np.arange(60.0)[::-1]],
    ids=["log-spaced", "one long wait", "falling"],
)
def test_a_decay_in_the_last_rows_is_no_calibration(times):
    assert warnings_of(times, np.exp(-np.array(times) / 4)) == ""


@pytest.mark.parametrize(("name", "unit"), [("tauList", ""), ("delayNs", "ns")])
def test_names_in_camel_case(name, unit):
    result = read_trajectories(pd.DataFrame({"P": [1, 0.5, 0.7], name: [1, 3, 10]}))
    assert (result.time_name, result.time_unit) == (name, unit)


def test_scans_side_by_side_keep_their_own_times():
    t = np.arange(10.0)
    frame = pd.DataFrame({"t1": t, "y1": np.cos(t), "t2": 3 * t, "y2": np.sin(t)})
    with pytest.raises(ValueError, match="'t1' and 't2' are the times of different"):
        read_trajectories(frame)
    assert read_trajectories(frame, time="t2", columns="y2").dt == 3
    assert read_trajectories(frame.assign(t2=t)).feature_names == ["y1", "y2"]


def test_a_sweep_of_an_amplitude_is_no_time_series():
    x = np.linspace(0, 1, 10)
    with pytest.raises(ValueError, match="a sweep of 'Drive amplitude'"):
        read_trajectories(pd.DataFrame({"Drive amplitude": x, "P": np.cos(5 * x)}))
