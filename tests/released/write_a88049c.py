"""Write the small files that pin the second release, with that release installed.

Usage: PYTHONPATH=tests python -m released.write_a88049c tests/released/a88049c
"""

import pickle
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from released.write_4219ce8 import N_FITTED, SWEEP_GRID, signals
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    Experiment,
    GavishDonohoPCA,
    HankelEmbedder,
    LindbladRegressor,
    MarkovianEmbedding,
    Trajectory,
    TransferTensorRegressor,
    physics,
)
from sklearn_nmqd._cli import main
from sklearn_nmqd.datasets import make_pulsed_qubit
from sklearn_nmqd.io import write_trajectories
from sklearn_nmqd.model_selection import ComparisonSweep

MAP_TIMES = [0.5, 4.0]
ECHO = {
    "initial_state": np.full((2, 2), 0.5),
    "times": [5.0, 20.0, 30.0],
    "pulses": [(15.0, np.array([[0, 1], [1, 0]]))],
}


def training_runs():
    """By name. The power law fails its back-test, so its model holds an ensemble."""
    rng, delays, t = np.random.default_rng(1), np.geomspace(2, 200, 25), np.arange(30)
    scan = np.exp(-delays / 40) + rng.normal(0, 0.005, 25)
    left = 0.5 + 0.5 * np.exp(-t / 15) * np.cos(0.6 * t) + rng.normal(0, 0.003, 30)
    maps = [np.diag([1, c, c, 1]) for c in np.exp(-t / 8) * np.cos(t / 4)]
    return {
        "noisy": signals()["noisy"][:, :N_FITTED],
        "complex": signals()["complex"][:, :N_FITTED],
        "uneven": [Trajectory(scan, delays, 0.005)],
        "populations": [np.column_stack([left, 1 - left])],
        "power_law": [((1 + t / 2) ** -1.2).round(5)],
        "maps": physics.trajectories_from_maps(maps, t / 4),
    }


def write_files(folder):
    results, estimators = {}, {}
    for name, X in training_runs().items():
        estimators[name] = model = MarkovianEmbedding(dt=0.5).fit(X)
        model.save(folder / f"{name}.npz")
        results[f"{name}_spectrum"] = model.spectrum().to_numpy()
        results[f"{name}_numbers"] = model.dt_, model.sigma_, model.memory_depth_
        results[f"{name}_mean"], results[f"{name}_std"] = model.predict(X, 10, True)
    results["maps"] = physics.dynamical_maps(estimators["maps"], MAP_TIMES)

    runs = make_pulsed_qubit("fluctuator", n_times=30, random_state=0)
    model = LindbladRegressor(2, random_state=0).fit(runs.experiments, runs.data)
    model.save(folder / "lindblad.npz")
    echo = Experiment(**ECHO)
    results["echo_mean"], results["echo_std"] = model.predict([echo], True)
    results["hamiltonian"], results["jumps"] = model.hamiltonian_, model.jump_operators_

    X = training_runs()["noisy"]
    pipelines = {
        "dmd": make_pipeline(HankelEmbedder(6), GavishDonohoPCA(), DMDRegressor()),
        "tensors": make_pipeline(HankelEmbedder(3), TransferTensorRegressor()),
    }
    for name, pipeline in pipelines.items():
        results[name] = pipeline.fit(X, X).predict(X, n_steps=10)
    sweep = ComparisonSweep(SWEEP_GRID).fit()
    results["sweep"] = sweep.results_["distance"].to_numpy()
    others = {"lindblad": model, "echo": echo, "scan": training_runs()["uneven"][0]}
    (folder / "objects.pickle").write_bytes(
        pickle.dumps(estimators | pipelines | others)
    )
    (folder / "sweep.pickle").write_bytes(pickle.dumps(sweep))
    np.savez_compressed(folder / "results.npz", **results)

    for suffix in "csv", "npz":
        write_trajectories(
            folder / f"states.{suffix}",
            X[:, :3],
            times=[2, 2.5, 4.25],
            run_names=["=plus", "minus"],
            std=np.full((2, 3, 2, 2), 0.01),
            time_unit="us",
        )
    with TemporaryDirectory() as scratch:
        (data := Path(scratch) / "decay.csv").write_text(decay_table())
        main(["analyze", str(data), "--out", f"{scratch}/out"])
        summary = Path(scratch, "out/summary.json").read_text()
        (folder / "summary.json").write_text(summary.replace(f"{scratch}/", ""))
        shutil.copy(f"{scratch}/out/model.npz", folder / "analysis.npz")


def decay_table():
    (scan,) = training_runs()["uneven"]
    rows = zip(scan.times, scan.values, strict=True)
    return "t_us,signal\n" + "".join(f"{t:.6g},{value:.6g}\n" for t, value in rows)


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
