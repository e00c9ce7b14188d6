"""What is written is read back bit for bit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from sklearn_nmqd import Trajectory
from sklearn_nmqd.io import read_trajectories, write_trajectories

NUMBERS = st.floats(-1e100, 1e100) | st.just(np.nan)
NAMES = st.sampled_from(
    ["x", "y", "z", "time", "run", "dt", "x_std", "x_re", "purity", "nmqd_format", "1"]
) | st.text("aé=+-@'\" ,;#(1)\t\r\n\u2028\ufeff", max_size=5)
DATA = np.arange(12.0).reshape(2, 2, 3) / 16


@st.composite
def contents(draw):
    shape = draw(st.sampled_from([(1,), (3,), (4,), (1, 1), (2, 2), (3, 3)]))
    lengths = draw(st.lists(st.integers(1, 4), min_size=1, max_size=3))
    data = [draw(arrays(float, (n, *shape, 2), elements=NUMBERS)) for n in lengths]
    is_complex = len(shape) == 2 or draw(st.booleans())
    dt = draw(st.floats(1e-12, 1e6))
    start = draw(st.floats(-1000, 1000)) * dt

    times = [start + dt * np.arange(length) for length in lengths]
    if max(lengths) > 2 and draw(st.booleans()):
        times, dt = [start + dt * np.array([0, 1, 1, 7][:n]) for n in lengths], None

    def names(count):
        return draw(st.lists(NAMES, min_size=count, max_size=count, unique=True))

    return {
        "data": [(run.view(complex) if is_complex else run)[..., 0] for run in data],
        "std": [np.abs(run[..., 1]) for run in data] if draw(st.booleans()) else None,
        "dt": dt,
        "times": times,
        "time_unit": draw(st.sampled_from(["", "us", "=μs"])),
        "feature_names": names(int(np.prod(shape))),
        "run_names": names(len(lengths)),
    }


def bits(runs):
    return None if runs is None else [(r.shape, r.dtype, r.tobytes()) for r in runs]


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(written=contents())
def test_round_trip(tmp_path_factory, suffix, written):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    write_trajectories(path, **written)
    result = read_trajectories(path)
    result.data = [run.values for run in result.trajectories]
    for key in ("data", "std", "times"):
        assert bits(result[key]) == bits(written[key])
    for key in ("dt", "time_unit", "feature_names", "run_names"):
        assert result[key] == written[key]


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_arguments_apply_to_written_files(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_trajectories(path, DATA, times=[3, 3.5], feature_names="xyz")
    assert_array_equal(read_trajectories(path).data, DATA)
    assert read_trajectories(path, kind="states").data.shape == (2, 2, 2, 2)
    part = read_trajectories(
        path, columns=["z"], where={"run": "run_1"}, rows=slice(1, 2)
    )
    assert_array_equal(part.data, DATA[1:, 1:, 2:])
    assert (part.dt, part.times[0][0]) == (0.5, 3.5)


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@pytest.mark.parametrize("times", [[0, 1, 2, 4], [0.1, 1, 10, 100], [3, 3.5, 4, 4.5]])
def test_a_trajectory_is_written_whole(tmp_path, suffix, times):
    frame = pd.DataFrame({"P": [1, 0.8, 0.5, 0.1]})
    runs = [Trajectory(frame, times, [1, 2, 3, 4]), Trajectory(frame, times)]
    write_trajectories(tmp_path / f"a{suffix}", runs)
    result = read_trajectories(tmp_path / f"a{suffix}")
    assert_array_equal(result.times, [times, times])
    assert_array_equal(result.std[..., 0], [[1, 2, 3, 4], [np.nan] * 4])
    assert result.feature_names == ["P"]
    assert result.dt == (0.5 if times[0] == 3 else None)


def test_the_stored_formats_stay_readable(tmp_path):
    (tmp_path / "a.csv").write_text(
        "run,time,s_re,s_im,s_std,dt,nmqd_format\n'-x,2,1,-1,0.5,0.1,1 complex std\n"
    )
    names = {
        "feature_names": ["s"],
        "run_names": ["-x"],
        "nmqd_format": "1 complex std",
    }
    numbers = {"data": [[1 - 1j]], "std": [[0.5]], "times": [2.0], "lengths": [1]}
    np.savez(tmp_path / "a.npz", dt=0.1, **names, **numbers)
    for path in tmp_path.iterdir():
        result = read_trajectories(path)
        assert (result.data.item(), result.std.item(), result.dt) == (1 - 1j, 0.5, 0.1)
        assert (result.feature_names, result.run_names) == (["s"], ["-x"])


def test_the_csv_is_a_plain_table_whose_names_stay_text(tmp_path):
    path = tmp_path / "a.csv"
    write_trajectories(path, DATA, feature_names=["=A1", "é", "@c"], run_names="+-")
    frame = pd.read_csv(path)
    assert list(frame) == ["run", "time", "'=A1", "é", "'@c", "dt", "nmqd_format"]
    assert list(frame["run"]) == ["'+", "'+", "'-", "'-"]
    assert_array_equal(frame["é"], DATA[..., 1].ravel())

    frame.to_csv(path, sep=";", decimal=",", index=False)
    for source in (frame, path):
        assert_array_equal(read_trajectories(source).data, DATA)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda frame: frame.assign(nmqd_format="9 real"), "upgrade"),
        (lambda frame: frame.drop(columns="channel_0"), "no longer match"),
        (lambda frame: frame.assign(time=np.nan), "no longer match"),
    ],
)
def test_edited_files_are_not_misread(tmp_path, edit, message):
    path = tmp_path / "a.csv"
    write_trajectories(path, DATA, std=DATA)
    edit(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(ValueError, match=message):
        read_trajectories(path)


@pytest.mark.parametrize(
    "arguments",
    [
        {"dt": 0},
        {"times": [0, 1, 2]},
        {"times": [1, 0]},
        {"times": [0, 1], "dt": 2},
        {"feature_names": "aab"},
        {"time_unit": 1},
        {"run_names": ["a"]},
        {"std": 0.1},
        {"std": -DATA},
    ],
)
def test_a_refused_write_leaves_the_earlier_file(tmp_path, arguments):
    path = tmp_path / "a.csv"
    path.write_text("earlier")
    with pytest.raises(ValueError, match=f"{next(iter(arguments))}="):
        write_trajectories(path, DATA, **arguments)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv or \.npz"):
        write_trajectories(tmp_path / "a.xlsx", DATA)
