"""The benchmarks of baths and of the stopping rule run."""

import pandas as pd
import pytest

from benchmarks import baths, stopping


def test_baths(tmp_path):
    pytest.importorskip("mini_pole")
    baths.main(["--quick", "--out", str(tmp_path)])
    errors = pd.read_csv(tmp_path / "baths_terms.csv").iloc[:, 2:]
    assert set(errors.idxmin(axis=1)) == {"ours"}
    assert pd.read_csv(tmp_path / "baths_dynamics.csv")["spin"].max() < 1e-3


def test_stopping(tmp_path):
    stopping.main(["--quick", "--out", str(tmp_path)])
    assert pd.read_csv(tmp_path / "stopping.csv")["within_3_std"].min() > 0
