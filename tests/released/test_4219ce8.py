"""What the first release stored still opens. `write_4219ce8.py` made the files."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released.write_4219ce8 import N_FITTED, SWEEP_GRID, signals

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd._cli import main
from sklearn_nmqd.io import read_trajectories
from sklearn_nmqd.model_selection import ComparisonSweep

FOLDER = Path(__file__).parent / "4219ce8"
RESULTS = dict(np.load(FOLDER / "results.npz"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("name", ["noisy", "clean", "complex"])
def test_model_forecasts_as_it_did(name, tmp_path):
    model = MarkovianEmbedding.load(FOLDER / f"{name}.npz")
    model.save(tmp_path / "again.npz")
    for copy in model, MarkovianEmbedding.load(tmp_path / "again.npz"):
        assert_allclose(copy.spectrum(), RESULTS[f"{name}_spectrum"], atol=1e-12)
        mean, std = copy.predict(signals()[name][:, :N_FITTED], 10, return_std=True)
        stored_std = RESULTS[f"{name}_std"]
        assert np.all(abs(mean - RESULTS[f"{name}_mean"]) < 1e-3 * stored_std + 1e-12)
        # Bands have since been widened by about an eighth, for modes that were merged.
        assert_allclose(std, 1.13 * stored_std, rtol=0.02, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    ("name", "tolerance"), [("dmd", 1e-12), ("tensors", 1e-12), ("embedding", 2e-3)]
)
def test_pickled_pipeline_forecasts_as_it_did(name, tolerance):
    pipeline = pickle.loads((FOLDER / "pipelines.pickle").read_bytes())[name]
    forecast = pipeline.predict(signals()["noisy"][:, :N_FITTED], n_steps=10)
    assert_allclose(forecast, RESULTS[name], atol=tolerance)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_trajectories_are_read_whole(suffix):
    states = read_trajectories(FOLDER / f"states.{suffix}")
    assert_allclose(states.data, signals()["noisy"][:, :3], atol=1e-15)
    assert_array_equal(states.std, np.full((2, 3, 2, 2), 0.01))
    assert_array_equal(states.times, [[2, 2.5, 3]] * 2)
    assert (states.dt, states.run_names) == (0.5, ["=plus", "minus"])

    ragged = read_trajectories(FOLDER / f"ragged.{suffix}")
    assert_array_equal(np.concatenate(ragged.data), [[1], [np.nan], [0.25], [2]])
    assert (ragged.dt, list(map(len, ragged.data))) == (0.1, [3, 1])


def test_sweep_resumes_from_its_checkpoint(tmp_path):
    header, first, second = (FOLDER / "sweep.checkpoint").read_text().splitlines()
    # A value that no experiment gives shows that this one was not run again.
    marked = json.loads(first)
    marked["results"]["dmd"]["distance"] = 123.0
    (path := tmp_path / "sweep").write_text(f"{header}\n{json.dumps(marked)}\n")
    results = ComparisonSweep(SWEEP_GRID, checkpoint=path).fit().results_
    expected = [123, json.loads(second)["results"]["dmd"]["distance"]]
    assert_allclose(results.query("method == 'dmd'")["distance"], expected, rtol=1e-6)


def test_earlier_analysis_is_recognised_by_its_summary(tmp_path):
    (tmp_path / "out").mkdir()
    shutil.copy(FOLDER / "summary.json", tmp_path / "out")
    np.savetxt(data := tmp_path / "decay.txt", signals()["clean"][0])
    assert main(["analyze", str(data), "--out", str(tmp_path / "out")]) == 0
    old, new = (
        json.loads((folder / "summary.json").read_text())
        for folder in (FOLDER, tmp_path / "out")
    )
    assert old.keys() <= new.keys()
    assert (new["format"], new["rank"]) == (old["format"], old["rank"])
