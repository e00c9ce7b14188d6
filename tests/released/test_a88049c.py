"""What the second release stored still opens. `write_a88049c.py` made the files."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released.write_a88049c import ECHO, MAP_TIMES, decay_table, training_runs

from sklearn_nmqd import Experiment, LindbladRegressor, MarkovianEmbedding, physics
from sklearn_nmqd._cli import main
from sklearn_nmqd.io import read_trajectories

FOLDER = Path(__file__).parent / "a88049c"
RESULTS = dict(np.load(FOLDER / "results.npz"))
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning"),
]


@pytest.fixture
def unpickled():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


def copies_of(kind, name, unpickled, tmp_path):
    """The model from its file and from its pickle, and each after another `save`."""
    for model in kind.load(FOLDER / f"{name}.npz"), unpickled[name]:
        yield model
        model.save(tmp_path / "again.npz")
        yield kind.load(tmp_path / "again.npz")


@pytest.mark.parametrize("name", training_runs())
def test_embedding_forecasts_as_it_did(name, unpickled, tmp_path):
    for model in copies_of(MarkovianEmbedding, name, unpickled, tmp_path):
        assert_allclose(model.spectrum(), RESULTS[f"{name}_spectrum"], atol=1e-12)
        numbers = model.dt_, model.sigma_, model.memory_depth_
        assert_allclose(numbers, RESULTS[f"{name}_numbers"], rtol=1e-12)
        mean, std = model.predict(training_runs()[name], 10, return_std=True)
        # The ensemble's sharpest members magnify the rounding of each processor.
        slack = 200 if name == "power_law" else 1
        assert_allclose(mean, RESULTS[f"{name}_mean"], atol=1e-7 * slack)
        assert_allclose(std, RESULTS[f"{name}_std"], rtol=1e-3 * slack, atol=1e-7)


def test_maps_are_as_they_were(unpickled, tmp_path):
    for model in copies_of(MarkovianEmbedding, "maps", unpickled, tmp_path):
        maps = physics.dynamical_maps(model, MAP_TIMES)
        assert_allclose(maps, RESULTS["maps"], atol=1e-9)


def test_lindblad_model_predicts_as_it_did(unpickled, tmp_path):
    for model in copies_of(LindbladRegressor, "lindblad", unpickled, tmp_path):
        assert_allclose(model.hamiltonian_, RESULTS["hamiltonian"], atol=1e-12)
        assert_allclose(model.jump_operators_, RESULTS["jumps"], atol=1e-12)
        assert model.get_params()["env_dim"] == model.env_dim_ == 2
        for echo in Experiment(**ECHO), unpickled["echo"]:
            mean, std = model.predict([echo], return_std=True)
            assert_allclose(mean, RESULTS["echo_mean"], atol=1e-10)
            assert_allclose(std, RESULTS["echo_std"], rtol=1e-6)


@pytest.mark.parametrize("name", ["dmd", "tensors"])
def test_pickled_pipeline_forecasts_and_refits_as_it_did(name, unpickled):
    X, pipeline = training_runs()["noisy"], unpickled[name]
    assert_allclose(pipeline.predict(X, n_steps=10), RESULTS[name], atol=1e-12)
    assert "Pipeline" in repr(pipeline)
    assert_allclose(pipeline.fit(X, X).predict(X, n_steps=10), RESULTS[name], atol=1e-9)


def test_pickled_trajectory_can_be_fitted(unpickled):
    model = MarkovianEmbedding().fit([unpickled["scan"]])
    assert model.spectrum()["decay_rate"][1] == pytest.approx(1 / 40, rel=0.03)


def test_pickled_sweep_keeps_its_results():
    sweep = pickle.loads((FOLDER / "sweep.pickle").read_bytes())
    assert_array_equal(sweep.results_["distance"], RESULTS["sweep"])
    assert_allclose(sweep.fit().results_["distance"], RESULTS["sweep"], rtol=1e-6)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_trajectories_are_read_whole(suffix):
    states = read_trajectories(FOLDER / f"states.{suffix}")
    values = [run.values for run in states.trajectories]
    assert_allclose(values, training_runs()["noisy"][:, :3], atol=1e-15)
    assert_array_equal([run.std for run in states.trajectories], 0.01)
    assert_array_equal([run.times for run in states.trajectories], [[2, 2.5, 4.25]] * 2)
    assert (states.time_unit, states.run_names) == ("us", ["=plus", "minus"])


def test_earlier_analysis_is_recognised_and_its_summary_still_holds(tmp_path):
    (out := tmp_path / "out").mkdir()
    shutil.copy(FOLDER / "summary.json", out)
    (data := tmp_path / "decay.csv").write_text(decay_table())
    assert main(["analyze", str(data), "--out", str(out)]) == 0
    old, new = (json.loads((own / "summary.json").read_text()) for own in (FOLDER, out))
    assert old.keys() <= new.keys()
    for key in "format", "rank", "time_unit", "n_runs", "warnings":
        assert new[key] == old[key]
    for key in "lifetime", "lifetime_stderr":
        assert new["lines"][0][key] == pytest.approx(old["lines"][0][key], rel=0.05)


def test_model_of_an_analysis_keeps_its_unit(tmp_path):
    rows = (row.split(",") for row in decay_table().splitlines()[1:])
    text = "".join(f"{1000 * float(t)},{value}\n" for t, value in rows)
    (data := tmp_path / "decay.csv").write_text(f"t_ns,signal\n{text}")
    arguments = [FOLDER / "analysis.npz", data, "--out", tmp_path / "forecast.csv"]
    assert main(["predict", *map(str, arguments), "--forecast", "1"]) == 0
    (run,) = read_trajectories(tmp_path / "forecast.csv").trajectories
    assert 200 < run.times[0] < 205
    assert run.values.item() == pytest.approx(np.exp(-5), abs=0.005)
