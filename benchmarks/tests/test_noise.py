"""The benchmark of noise spectra runs, and its yardsticks are right."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import noise


def test_the_quick_run(tmp_path):
    noise.main(["--quick", "--out", str(tmp_path), "--only", "accuracy", "speed"])
    table = pd.read_csv(tmp_path / "noise_accuracy.csv")
    assert (table["ours_at_peaks"] < table["recipe_at_peaks"]).all()
    assert len(pd.read_csv(tmp_path / "noise_speed.csv")) == 1


def test_the_recipe_is_right_where_one_harmonic_counts():
    runs = noise.simulate(lambda f: 1e-3 / f**2, [16], seed=0)
    peaks, levels = noise.narrow_filter(runs)
    assert np.median(levels * peaks**2) == pytest.approx(1e-3, rel=0.05)


def test_the_forward_model_agrees_with_filter_functions(tmp_path):
    pytest.importorskip("filter_functions")
    noise.main(["--quick", "--out", str(tmp_path), "--only", "forward"])
    assert pd.read_csv(tmp_path / "noise_forward.csv")["difference"].abs().max() < 1e-3
