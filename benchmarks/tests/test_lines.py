"""The benchmark of lines runs."""

import pandas as pd

from benchmarks import lines


def test_quick_run(tmp_path):
    lines.main(["--quick", "--out", str(tmp_path), "--only", "accuracy", "speed"])
    assert pd.read_csv(tmp_path / "lines_accuracy.csv")["right"].iloc[-1] > 0.8
    assert (pd.read_csv(tmp_path / "lines_speed.csv")["auto"] > 0).all()
