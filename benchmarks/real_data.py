"""Forecast other groups' measurements and simulations.

Usage: python -m benchmarks.real_data DATA_FOLDER. The sources are listed in
docs/accuracy.rst; a task whose folder is missing is reported and skipped.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    TransferTensorRegressor,
)
from sklearn_nmqd.io import read_trajectories

from .common import from_bloch, to_bloch


class Case(NamedTuple):
    training: np.ndarray
    history: np.ndarray
    future: np.ndarray
    memory_depth: int


def continuation(runs: np.ndarray, n_fitted: int) -> Case:
    return Case(
        runs[:, :n_fitted], runs[:, :n_fitted], runs[:, n_fitted:], n_fitted // 2
    )


def ibm_brussels(folder: Path) -> list[Case]:
    tables = [pd.read_csv(path) for path in sorted(folder.rglob("*.csv"))]
    runs = from_bloch(
        np.array([table[["X_mean", "Y_mean", "Z_mean"]] for table in tables])
    )
    return [
        Case(np.delete(runs, held_out, axis=0), run[None, :20], run[None, 20:], 20)
        for held_out, run in enumerate(runs)
    ]


def qd3set(folder: Path) -> list[Case]:
    runs = [
        np.load(path)[:, 1:].reshape(1, -1, 2, 2)
        for path in sorted(folder.glob("*.npy"))
    ]
    return [continuation(run, 81) for run in runs]


def tempo(folder: Path) -> list[Case]:
    import h5py

    with h5py.File(folder / "output.hdf5") as file:
        name = file.visit(
            lambda name: name if "TEMPO" in name and name.endswith("U0e") else None
        )
        maps = np.concatenate([np.eye(4)[None], file[name][()].T])
    starts = from_bloch(np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0]]))
    runs = np.einsum("tij,lj->lti", maps, starts.reshape(4, 4))
    return [continuation(runs.reshape(4, -1, 2, 2), 30)]


def fmo(folder: Path) -> list[Case]:
    return [continuation(np.loadtxt(folder / "FMO_77K.dat")[None, ::5, 1:], 100)]


def lindbladmpo(folder: Path) -> list[Case]:
    table = pd.read_csv(next(folder.glob("*.dat")), sep="\t")
    middle = table[table["index"] == 3].pivot(
        index="#time", columns="operator", values="value"
    )
    return [
        continuation(from_bloch(middle[["X", "Y", "Z"]].to_numpy()[None, ::5]), 200)
    ]


# Each task's folder, its cases, and the error of the better of two reference
# baselines: ridge transfer tensors and stabilised DMD, with the median rule for sigma.
TASKS = {
    "ibm-brussels": (ibm_brussels, 0.012),
    "heom-spinboson-qd3set": (qd3set, 0.0014),
    "tempo-spinboson-maps": (tempo, 0.00013),
    "heom-fmo": (fmo, 0.0024),
    "lindbladmpo-3q": (lindbladmpo, 0.022),
}


def errors(case: Case) -> dict[str, float]:
    """Each method's root-mean-square error over Bloch components or populations."""
    dmd = make_pipeline(
        HankelEmbedder(case.memory_depth), GavishDonohoPCA(), DMDRegressor()
    )
    dmd.fit(case.training, case.training)
    tensors = make_pipeline(
        HankelEmbedder(case.memory_depth), TransferTensorRegressor(alpha=dmd[1].sigma_)
    )
    methods = {
        "transfer_tensors": tensors.fit(case.training, case.training),
        "pipeline": dmd,
        "markovian_embedding": MarkovianEmbedding().fit(case.training),
    }
    results = {}
    for name, method in methods.items():
        error = method.predict(case.history, n_steps=case.future.shape[1]) - case.future
        results[name] = np.sqrt(
            np.mean((to_bloch(error) if error.ndim == 4 else error) ** 2)
        )
    return results


def coverage(case: Case) -> float:
    model = MarkovianEmbedding().fit(case.training)
    mean, std = model.predict(case.history, case.future.shape[1], return_std=True)
    return float(np.mean(abs(mean - case.future) < 1.96 * std))


def ramsey(folder: Path) -> pd.DataFrame:
    """The oscillating modes of the trace, in MHz."""
    trace = read_trajectories(folder, rows=slice(-4))
    modes = MarkovianEmbedding(dt=1e6 * trace.dt).fit(trace.data[..., :1]).spectrum()
    return modes[modes["frequency"] > 0]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args(argv).folder, []
    warnings.simplefilter("ignore", UserWarning)
    for name, (load, baseline) in TASKS.items():
        if not (folder / name).is_dir():
            print(f"Skipped {name}: no such folder.", file=sys.stderr)
            continue
        cases = load(folder / name)
        means = pd.DataFrame(map(errors, cases)).agg(gmean)
        ratio = means["markovian_embedding"] / baseline
        rows.append(
            {
                "task": name,
                **means,
                "ratio": ratio,
                "coverage": np.mean(list(map(coverage, cases))),
            }
        )
    if not rows:
        parser.error(f"{folder} holds none of the folders {', '.join(TASKS)}")
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    print(f"Geometric mean of the ratios to the baseline: {gmean(table['ratio']):.2f}")
    if (trace := folder / "pycqed-ramsey-beating").is_dir():
        print(
            f"\nRamsey trace\n{ramsey(trace).to_string(float_format='{:.4g}'.format)}"
        )


if __name__ == "__main__":
    main()
