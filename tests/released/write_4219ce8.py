"""Write the small files that pin the first release, with that release installed.

Usage: python tests/released/write_4219ce8.py tests/released/4219ce8
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
)
from sklearn_nmqd.io import write_trajectories
from sklearn_nmqd.model_selection import ComparisonSweep

N_FITTED = 30
SWEEP_GRID = {"memory_depth": [5], "n_times": [30], "env_dim": [1], "seed": [0, 1]}


def signals(noise=0.01):
    """Runs of 40 times by name: a qubit's states, one clean decay, and a phasor."""
    t, rng = np.arange(40), np.random.default_rng(0)
    coherence = np.outer([0.4, 0.3j], np.exp((0.5j - 0.03) * t))
    coherence = coherence + noise * rng.normal(size=(2, 80)).view(complex)
    upper = 0.9 - np.outer([0.4, 0.7], 0.95**t) + noise * rng.normal(size=(2, 40))
    states = np.stack([upper, coherence, coherence.conj(), 1 - upper], axis=-1)
    return {
        "noisy": states.reshape(2, 40, 2, 2),
        "clean": 0.5 + 0.9 ** t[None],
        "complex": coherence[..., None],
    }


def write_files(folder):
    results = {}
    for name, runs in signals().items():
        X = runs[:, :N_FITTED]
        model = MarkovianEmbedding(dt=0.5).fit(X)
        model.save(folder / f"{name}.npz")
        results[f"{name}_spectrum"] = model.spectrum().to_numpy()
        results[f"{name}_mean"], results[f"{name}_std"] = model.predict(X, 10, True)

    X = signals()["noisy"][:, :N_FITTED]
    pipelines = {
        "dmd": make_pipeline(HankelEmbedder(6), GavishDonohoPCA(), DMDRegressor()),
        "tensors": make_pipeline(HankelEmbedder(3), TransferTensorRegressor()),
        "embedding": make_pipeline(MarkovianEmbedding()),
    }
    for name, pipeline in pipelines.items():
        results[name] = pipeline.fit(X, X).predict(X, n_steps=10)
    (folder / "pipelines.pickle").write_bytes(pickle.dumps(pipelines))
    np.savez_compressed(folder / "results.npz", **results)

    for suffix in "csv", "npz":
        write_trajectories(
            folder / f"states.{suffix}",
            X[:, :3],
            times=[2, 2.5, 3],
            run_names=["=plus", "minus"],
            std=np.full((2, 3, 2, 2), 0.01),
        )
        write_trajectories(
            folder / f"ragged.{suffix}", [[[1.0], [np.nan], [0.25]], [[2.0]]], dt=0.1
        )
    ComparisonSweep(SWEEP_GRID, checkpoint=folder / "sweep.checkpoint").fit()


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
