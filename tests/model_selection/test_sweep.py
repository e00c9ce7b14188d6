import json
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.stats import gmean
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
)
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.model_selection import PAPER_GRID, ComparisonSweep, rank_curve
from sklearn_nmqd.model_selection._grid import complete_grid, grid_points

GRID = {
    "sigma": [0.01, 0.1],
    "memory_depth": [5, 10],
    "n_times": [40],
    "env_dim": [2],
    "seed": [0, 1, 2],
}


class Constant(BaseEstimator):
    def __init__(self, value=0.0):
        self.value = value

    def fit(self, X, y):
        if self.value is None:
            raise RuntimeError("no luck")
        return self

    def predict(self, X, n_steps):
        return np.full((len(X), n_steps, 2, 2), self.value)


@pytest.fixture(scope="module")
def serial():
    return ComparisonSweep(GRID).fit()


def test_default_methods_are_the_papers(serial):
    runs = make_random_lindblad(8, 40, env_dim=2, sigma=0.1, random_state=1)
    training, histories, truth = runs.data[4:], runs.data[:4, :10], runs.clean[:4, 10:]
    M = reference.paper_dmd(training, 10, 0.1)[2]
    forecasts = [
        [reference.paper_forecast(M, history, 30) for history in histories],
        [
            reference.paper_transfer_forecast(training, history, 0.1, 30)
            for history in histories
        ],
    ]
    expected = (
        np.linalg.norm(reference.to_bloch(forecasts - truth), axis=-1).mean(axis=(1, 2))
        / 2
    )
    rows = serial.results_.query("seed == 1 and sigma == 0.1 and memory_depth == 10")
    assert rows["method"].tolist() == ["dmd", "transfer_tensor"]
    np.testing.assert_allclose(rows["distance"], expected, rtol=1e-7)


def test_marginals(serial):
    row = (
        serial.marginals()
        .query("parameter == 'sigma' and value == 0.1 and method == 'dmd'")
        .iloc[0]
    )
    dmd, tensors = (
        serial.results_.query(f"sigma == 0.1 and method == '{name}'")[
            "distance"
        ].to_numpy()
        for name in ("dmd", "transfer_tensor")
    )
    assert row["low"] < row["distance"] == pytest.approx(gmean(dmd))
    assert row["high"] > row["distance"]
    assert (row["win_rate"], row["n_experiments"]) == (
        pytest.approx(np.mean(dmd < tensors)),
        6,
    )


def test_failures_and_divergence_are_counted():
    methods = {
        "fails": Constant(None),
        "diverges": Constant(np.inf),
        "ours": MarkovianEmbedding(),
    }
    with pytest.warns(FitFailedWarning, match="no luck"):
        sweep = ComparisonSweep(
            GRID, estimators=methods, n_iter=4, random_state=0
        ).fit()
    overall = sweep.marginals().query("parameter == 'all'")
    assert overall[["n_failed", "n_diverged", "win_rate"]].to_numpy().tolist() == [
        [4, 0, 0],
        [0, 4, 0],
        [0, 0, 1],
    ]


def test_paper_grid_has_its_size():
    assert np.prod([len(values) for values in PAPER_GRID.values()]) == 300_000


@given(st.integers(1, 12), st.integers(0, 100))
def test_samples_are_balanced(n_iter, seed):
    points = grid_points(complete_grid(GRID), n_iter, seed)
    assert len(set(points)) == n_iter
    for key, values in GRID.items():
        counts = [
            sum(getattr(point, key) == value for point in points) for value in values
        ]
        assert max(counts) - min(counts) <= 1


def test_workers_make_no_difference(serial):
    assert_frame_equal(
        ComparisonSweep(GRID, n_jobs=2).fit().results_,
        serial.results_,
        check_exact=True,
    )


@pytest.mark.slow
def test_dask_cluster_gives_the_serial_results(serial):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        results = ComparisonSweep(GRID, n_jobs=-1).fit().results_
        assert any(
            client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )
    assert_frame_equal(results, serial.results_, check_exact=True)


@pytest.mark.slow
def test_killed_sweep_resumes(tmp_path):
    grid, path = {**GRID, "seed": list(range(60))}, tmp_path / "sweep.jsonl"
    code = (
        "from sklearn_nmqd.model_selection import ComparisonSweep\n"
        f"ComparisonSweep({grid}, checkpoint={str(path)!r}).fit()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (
            path.exists() and path.read_bytes().count(b"\n") > 5
        ):
            time.sleep(0.005)
        process.kill()
    kept = path.read_bytes()
    assert 5 < kept.count(b"\n") < 241
    path.write_bytes(kept + b'{"params": {"dt": 0.')
    resumed = ComparisonSweep(grid, checkpoint=path).fit()
    assert_frame_equal(
        resumed.results_, ComparisonSweep(grid).fit().results_, check_exact=True
    )
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 241


def test_checkpoint_of_version_1_opens(tmp_path):
    params = {
        "dt": 0.2,
        "sigma": 0.01,
        "memory_depth": 75,
        "n_times": 200,
        "n_trajectories": 4,
        "env_dim": 3,
        "dissipation": 0.003,
        "seed": 0,
    }
    settings = {
        "param_grid": {key: [value] for key, value in params.items()},
        "n_iter": None,
        "random_state": 0,
        "estimators": {"zero": ["Constant()"] * 2},
    }
    lines = [
        {"format": "sklearn_nmqd sweep checkpoint", "version": 1, "settings": settings},
        {"params": params, "results": {"zero": {"distance": 0.125}}},
    ]
    (path := tmp_path / "old.jsonl").write_text(
        "".join(f"{json.dumps(line)}\n" for line in lines)
    )
    sweep = ComparisonSweep({}, estimators={"zero": Constant()}, checkpoint=path).fit()
    assert sweep.results_["distance"].tolist() == [0.125]


@pytest.mark.parametrize(
    "change",
    [
        {"param_grid": {**GRID, "seed": [0]}},
        {"estimators": {"a": Constant(1.0)}},
        {"n_iter": 3},
    ],
)
def test_checkpoint_from_other_settings_is_left_intact(tmp_path, change):
    sweep = ComparisonSweep(
        GRID, estimators={"a": Constant()}, checkpoint=tmp_path / "sweep.jsonl"
    ).fit()
    before = sweep.checkpoint.read_bytes()
    with pytest.raises(ValueError, match="other settings"):
        sweep.set_params(**change).fit()
    assert sweep.checkpoint.read_bytes() == before


def test_other_file_is_not_taken_for_a_checkpoint(tmp_path):
    (path := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(ValueError, match="not a sweep checkpoint"):
        ComparisonSweep(GRID, checkpoint=path).fit()
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    "grid",
    [{"depth": [5]}, {"sigma": 0.1}, {"sigma": []}, {"seed": [1, 1]}, {"dt": [0]}],
)
def test_bad_grids(grid):
    with pytest.raises(ValueError, match=next(iter(grid))):
        ComparisonSweep(grid).fit()


def test_rank_curve_saturates_at_the_joint_dimension():
    X = make_random_lindblad(4, 40, env_dim=2, dt=1, sigma=0, random_state=0).data
    curve = rank_curve(X, [1, 20, 30], n_trajectories=[1, 4], sigma=0)
    assert curve["rank"].tolist() == [4, 16, 11, 4, 16, 16]


def _transformed(function):
    steps = FunctionTransformer(function), HankelEmbedder(), TransferTensorRegressor()
    return {"own": make_pipeline(*steps)}


def _scaled(factor):
    return lambda X: factor * X


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (lambda X: 1 * X, lambda X: 1.001 * X),
        (lambda X: X.copy(), lambda X: X.conj()),
        (_scaled(1), _scaled(1.001)),
    ],
)
def test_a_checkpoint_notices_a_changed_function(tmp_path, before, after):
    def fit(function):
        grid, path = {"memory_depth": [5], "n_times": [30]}, tmp_path / "sweep"
        return ComparisonSweep(
            grid, estimators=_transformed(function), checkpoint=path
        ).fit()

    assert fit(before).results_.equals(fit(before).results_)
    with pytest.raises(ValueError, match=r"other settings \(estimators\)"):
        fit(after)


def test_a_nested_pipeline_is_swept_like_a_flat_one():
    steps = HankelEmbedder(), GavishDonohoPCA(), DMDRegressor()
    nested = make_pipeline(make_pipeline(*steps[:2]), steps[2])
    methods = {"flat": make_pipeline(*steps), "nested": nested}
    sweep = ComparisonSweep({"memory_depth": [10], "n_times": [60]}, estimators=methods)
    flat, nested = sweep.fit().results_["distance"]
    assert flat == nested


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_multiprocessing_backend():
    grid = {"memory_depth": [5], "n_times": [30], "seed": [0, 1, 2]}
    with joblib.parallel_config(backend="multiprocessing"):
        results = ComparisonSweep(grid, n_jobs=2).fit().results_
    assert results.equals(ComparisonSweep(grid).fit().results_)
