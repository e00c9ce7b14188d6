"""Fit DataFrames and QuTiP results with the second release installed, and store all.

Usage: PYTHONPATH=tests python -m released.write_tables_a88049c tests/released/a88049c
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import qutip
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
    physics,
)


def tables():
    """By name. That release took each of their columns as a channel."""
    t, rng = 2 + np.arange(24) / 2, np.random.default_rng(0)
    wave = 0.8 * np.exp((0.9j - 0.1) * t) + rng.normal(0, 0.004, (24, 2)) @ [1, 1j]
    x, y, std = wave.real, wave.imag, 0.004 + 0.001 * wave.real
    return {
        "time": pd.DataFrame({"t_us": t, "P": x}),
        "errors": pd.DataFrame({"P": x, "P_std": std}, t),
        "paulis": pd.DataFrame({"t": t, "X": x, "Y": y, "Z": x / 3, "std": std}),
        "run": pd.DataFrame({"run": 1, "P": x}),
        "readout": pd.DataFrame({"I": x, "Q": y}, pd.Index(t, name="time")),
        "triplet": pd.DataFrame({"S": x, "T": 1 - np.exp(-t / 5)}, t),
    }


def solved(times):
    up, down = qutip.basis(2, 0), qutip.basis(2, 1)
    kets = up, down, (up + down).unit(), (up + 1j * down).unit()
    jumps = [0.3 * qutip.sigmam()]
    return [qutip.mesolve(0.4 * qutip.sigmaz(), ket, times, jumps) for ket in kets]


def answers():
    """What programs get that fit anew, and then ask at given times."""
    found = {}
    for start, step, dt in (0, 0.5, 1), (3, 0.5, 0.5), (3, 1, 1):
        X = solved(start + step * np.arange(24))
        model, key = MarkovianEmbedding(dt=dt).fit(X), f"{start} {step} {dt}"
        found[f"states {key}"] = model.predict(X, times=[0, 7.5, 30])
        found[f"maps {key}"] = physics.dynamical_maps(model, [4.0])
    for name in "readout", "triplet":
        X = [tables()[name]]
        found[name] = MarkovianEmbedding(dt=0.5).fit(X).predict(X, times=[0, 7.5])
    table = tables()["readout"]
    found["snapshots"] = DMDRegressor().fit(table[:-1], table[1:]).predict(table)
    return found


def write_files(folder):
    results, estimators = answers(), {}
    for name, table in tables().items():
        steps = HankelEmbedder(3), TransferTensorRegressor()
        models = MarkovianEmbedding(rank=3), make_pipeline(*steps)
        estimators[name] = [model.fit([table], [table]) for model in models]
        results[f"stored {name}"] = [
            model.predict([table], n_steps=4) for model in models
        ]
    estimators["paulis"][0].save(folder / "table.npz")
    np.savez(folder / "table_results.npz", **results)
    (folder / "tables.pickle").write_bytes(pickle.dumps(estimators))


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
