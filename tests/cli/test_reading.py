"""The command keeps what the reader found, from the input to every output."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sklearn_nmqd._cli import main
from sklearn_nmqd._cli.reading import collecting
from sklearn_nmqd._layout import check_independent
from sklearn_nmqd.io import read_trajectories


def decay(path, times, name="t_us"):
    noise = np.random.default_rng(0).normal(0, 0.002, len(times))
    frame = pd.DataFrame({name: times, "P": np.exp(-times / 10) + noise})
    frame.to_csv(path, index=False)
    return str(path)


@pytest.fixture
def data(tmp_path):
    return decay(tmp_path / "a.csv", np.arange(40) / 2)


def test_every_table_keeps_the_unit(tmp_path, data):
    out = tmp_path / "out"
    assert main(["analyze", data, "--out", str(out)]) == 0
    assert main(["predict", str(out), data, "--out", str(out / "more.npz")]) == 0
    for name in "denoised.csv", "forecast.csv", "more.npz":
        assert read_trajectories(out / name).time_unit == "us"


@pytest.mark.slow
def test_results_are_written_after_the_pipe_is_closed(tmp_path, data):
    reader, writer = os.pipe()
    os.close(reader)
    command = ["-m", "sklearn_nmqd", "analyze", data, "--out", tmp_path / "out"]
    result = subprocess.run(
        [sys.executable, *command], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")
    assert (tmp_path / "out" / "report.html").exists()


def test_advice_can_be_typed_as_it_stands(tmp_path, capsys):
    frame = pd.DataFrame({"t": [*range(9)] * 2, "Set up": np.repeat(["a", "b"], 9)})
    frame.assign(u=np.cos(frame.index), v=np.sin(frame.index)).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert main(["analyze", str(tmp_path), "--out", str(tmp_path / "out")]) == 1
    assert "give --run 'Set up'" in capsys.readouterr().err


def test_the_flag_for_calibration_points_is_spelled_out(tmp_path, capsys):
    values = np.exp(-np.arange(40) / 9) + np.random.default_rng(0).normal(0, 0.01, 40)
    np.save(tmp_path / "a.npy", np.r_[values, 1, 1])
    assert main(["analyze", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    assert "drop them with --rows :-2." in capsys.readouterr().out


def test_a_command_calls_runs_by_their_names():
    run = np.cos(np.arange(20.0))[:, None]
    with collecting(["a", "b", "c"]) as caught:
        check_independent([run, -run, run])
    (warning,) = caught
    assert warning.code == "duplicate_runs"
    assert str(warning).startswith("Trajectories 'a' and 'c' are")
