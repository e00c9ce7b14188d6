"""The sweep on runs that the user brings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from heom_reference import heom_runs
from pandas.testing import assert_frame_equal
from reference import to_bloch, with_tomography_noise
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    HankelEmbedder,
    MarkovianEmbedding,
    Trajectory,
    TransferTensorRegressor,
)
from sklearn_nmqd._cli import main
from sklearn_nmqd.io import write_trajectories
from sklearn_nmqd.model_selection import ComparisonSweep
from sklearn_nmqd.plotting import SweepDisplay

X = heom_runs()[:, :120]
GRID = {"memory_depth": [5, 10], "n_times": [21, 41]}


class LastValue:
    def fit(self, X, y):
        self.n_seen = X.shape[1]

    def predict(self, X, n_steps):
        return np.repeat(X[:, self.n_seen - 1 : self.n_seen], n_steps, axis=1)


def test_the_start_is_fitted_and_the_rest_scored():
    ttm = make_pipeline(HankelEmbedder(), TransferTensorRegressor(1e-6))
    sweep = ComparisonSweep(GRID, estimators={"held": LastValue(), "ttm": ttm}).fit(X)
    distances = sweep.results_.set_index([*GRID, "method"])["distance"]
    ttm.set_params(hankelembedder__memory_depth=10).fit(X[:, :41], X[:, :41])
    for key, forecast in {
        (5, 21, "held"): X[:, 20:21],
        (10, 41, "ttm"): ttm.predict(X[:, :41], n_steps=79),
    }.items():
        lengths = np.linalg.norm(to_bloch(forecast - X[:, key[1] :]), axis=-1)
        assert distances[key] == pytest.approx(lengths.mean() / 2, rel=1e-4)
    assert sweep.marginals()["win_rate"][:2].tolist() == [0, 1]
    assert len(SweepDisplay.from_estimator(sweep).ax_) == 2


@pytest.mark.parametrize(("sigma", "most"), [(0, 1e-3), (0.003, 0.03)])
def test_the_published_methods_need_no_noise_level(sigma, most):
    results = ComparisonSweep({}).fit(with_tomography_noise(X, sigma, 0)).results_
    assert results.iloc[:, :3].to_numpy().tolist() == [
        [30, 60, "dmd"],
        [30, 60, "transfer_tensor"],
    ]
    assert results["distance"].max() < most


def test_observables_diverge_on_their_own_scale():
    small, large = (
        ComparisonSweep(GRID, estimators={"held": LastValue()}).fit(unit * to_bloch(X))
        for unit in (1, 1000)
    )
    assert set(large.results_["status"]) == {"ok"}
    assert np.allclose(
        large.marginals()["distance"], 1000 * small.marginals()["distance"]
    )


def test_uneven_ragged_runs_fail_only_the_methods_that_cannot_take_them():
    times = np.linspace(0, 3, 50) ** 2
    runs = [
        Trajectory(k * np.exp(-times[:n] / 3), times[:n]) for k, n in [(1, 50), (2, 40)]
    ]
    methods = {"dmd": "dmd", "ours": MarkovianEmbedding()}
    with pytest.warns(FitFailedWarning, match="not evenly spaced"):
        results = ComparisonSweep({}, estimators=methods).fit(runs).results_
    assert results["status"].tolist() == ["failed", "ok"]
    assert results["distance"][1] < 1e-5


def test_a_checkpoint_resumes_on_the_same_runs_alone(tmp_path):
    sweep = ComparisonSweep(GRID, checkpoint=(path := tmp_path / "sweep"))
    whole = sweep.fit(X).results_
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    assert_frame_equal(sweep.set_params(n_jobs=2).fit(list(X)).results_, whole)
    before, changed = path.read_bytes(), X.copy()
    assert before.count(b"\n") == 5
    changed[2, -1] += 1e-12
    for other in changed, X[:3], None:
        with pytest.raises(ValueError, match=r"other settings \(data"):
            sweep.fit(other)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"sigma": [0.1]}, "Choose from .*n_times"),
        ({"n_times": [120]}, "left to score"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        ComparisonSweep(grid).fit(X)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_trajectories("runs.csv", X, dt=0.1)
    command = "sweep runs.csv --n-jobs 1 --rows :80 --methods dmd recursion"
    assert main(command.split()) == 0
    results = pd.read_csv("nmqd-sweep/results.csv")
    assert (len(results), set(results["n_times"])) == (18, {20, 30, 40})
    assert set(results["status"]) == {"ok"}
    assert Path("nmqd-sweep/marginals.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command.split(), "--sigma", "0.1"]) == 1
    assert "--sigma describes a simulated run" in capsys.readouterr().err
