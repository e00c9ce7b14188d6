"""Times become an even grid, or an error that names the row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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
    ("times", "message"),
    [
        ([0, 1, 2, 3, 4.4, 5.4, 6.4, 7.4], "row 4: the times are uneven"),
        ([0, 1, 2, 3.2, *range(4, 101)], "row 3: the times are uneven"),
        (np.geomspace(1, 100, 20), "uneven"),
        ([0, 1, 2, 2, 3, 4], "row 3: the time 2 repeats row 2"),
        ([*range(9), *range(9)], "row 9: the time 0 repeats row 0.*run="),
        ([0, 1, 2, 3, 1e15], "row 4: the time jumps.*limit"),
    ],
)
def test_faulty_times_are_refused(times, message, name):
    with pytest.raises(ValueError, match=message):
        read_trajectories(table(times, name))


def test_a_rising_signal_can_be_declared_not_to_be_time():
    frame = table(np.tanh(np.arange(9) / 4), "b")
    with pytest.raises(ValueError, match="give time= a column or 'none'"):
        read_trajectories(frame)
    for arguments in ({"time": "none"}, {"columns": [0, 1]}):
        result = read_trajectories(frame, **arguments)
        assert_array_equal(result.data[0], frame)
        assert (result.dt, result.time_name) == (1, None)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (table(np.arange(9) * 1.01), "row 1: .* time step of"),
        (table(np.arange(9), "t_ns"), "1ns"),
        (table(np.arange(9))[["a"]], "has no times"),
    ],
)
def test_runs_share_one_clock(other, message):
    with pytest.raises(ValueError, match=message):
        read_trajectories([table(np.arange(9), "t_us"), other])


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
