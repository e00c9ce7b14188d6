"""Every benchmark runs in its quick mode, and writes what is kept in results."""

from pathlib import Path

import pandas as pd
import pytest

from benchmarks import ablation, accuracy, alarms, heom, physics, rivals, speed, uneven
from benchmarks.paper import __main__ as paper

RESULTS = Path(__file__).parents[1] / "results"


def run_quickly(module, prefix, folder):
    module.main(["--quick", "--out", str(folder)])
    kept = {
        path.name
        for pattern in ("csv", "png")
        for path in RESULTS.glob(f"{prefix}_*.{pattern}")
    }
    assert {path.name for path in folder.iterdir()} == kept
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def test_paper(tmp_path):
    tables = run_quickly(paper, "paper", tmp_path)
    ranks = tables["paper_spin_boson"].query("memory_depth == 50")["rank"]
    assert ranks.iloc[0] > ranks.iloc[-1]
    assert (
        tables["paper_forecasts"]
        .query("model == 'Jaynes-Cummings'")["largest_rank"]
        .max()
        <= 39
    )
    assert all(tables["paper_denoising"].eval("denoised < noisy"))


def test_accuracy(tmp_path):
    tables = run_quickly(accuracy, "accuracy", tmp_path)
    assert tables["accuracy_jaynes_cummings"]["ratio"].max() < 1
    assert tables["accuracy_main_setting"]["denoising_ratio"].max() < 1


def test_alarms(tmp_path):
    rates = run_quickly(alarms, "alarms", tmp_path)["alarms_rates"]
    assert rates["rate"].tolist() == [1, 0]


def test_uneven(tmp_path):
    tables = run_quickly(uneven, "uneven", tmp_path)
    assert tables["uneven_sampling"]["rank"].tolist() == [5, 5]
    ratios = tables["uneven_imperfections"].loc[0, ["error_bars", "outliers"]]
    assert ratios.max() < 1.3


def test_rivals(tmp_path):
    table = run_quickly(rivals, "rivals", tmp_path)["rivals_modes"].set_index("method")
    assert table["error"][["MarkovianEmbedding", "espira2"]].max() < 0.03
    assert table["over_bound"].max() < 4


def test_speed(tmp_path):
    errors = run_quickly(speed, "speed", tmp_path)["speed_peers"].set_index("method")[
        "error"
    ]
    assert errors["NumPy SVD, real coordinates"] == pytest.approx(
        errors["pipeline"], rel=0.02
    )


def test_physics(tmp_path):
    tables = run_quickly(physics, "physics", tmp_path)
    assert tables["physics_clean"]["maps"].max() < 1e-6
    assert list(tables["physics_memory"]["significant"]) == [1, 0]


def test_heom(tmp_path):
    tables = run_quickly(heom, "heom", tmp_path)
    assert tables["heom_forecasts"]["maps_over_predict"][0] == pytest.approx(1, abs=0.2)
    assert all(tables["heom_chains"].eval("ours_error < last_value_error"))


def test_ablation(tmp_path):
    tables = run_quickly(ablation, "ablation", tmp_path)
    assert tables["ablation_constants"]["over_last_value"].tolist() == [1]
