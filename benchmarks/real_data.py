"""Forecast other groups' measurements and simulations.

Usage: python -m benchmarks.real_data DATA_FOLDER [--against COMMIT ...]. The sources
are listed in docs/accuracy.rst; a task whose folder is missing is reported and skipped.
"""

import argparse
import sys
import warnings
from pathlib import Path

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

from .broad.scores import Case, continuation, rms_error, score_releases, summarise
from .common import from_bloch
from .release import Releases, side_by_side


def ibm_brussels(folder: Path) -> list[Case]:
    tables = [pd.read_csv(path) for path in sorted(folder.rglob("*.csv"))]
    runs = from_bloch(
        np.array([table[["X_mean", "Y_mean", "Z_mean"]] for table in tables])
    )
    return [
        Case(np.delete(runs, held_out, axis=0), run[None, :20], run[None, 20:])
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


def pyrho(folder: Path) -> dict[str, Case]:
    cases = {}
    for path in sorted(folder.glob("*.dat")):
        stride = 1 if path.name.startswith("frozen") else 4
        run = np.loadtxt(path)[None, ::stride, 1:]
        cases[path.stem] = continuation(run, round(0.4 * run.shape[1]))
    return cases


def exact_curves(folder: Path) -> dict[str, Case]:
    """Of DEOM and of path integrals, thinned to at most 300 times."""
    runs = {path.stem: np.loadtxt(path)[:, 1:] for path in folder.glob("deom-*/*.dat")}
    for path in folder.glob("pathsum/*/ReRDM.txt"):
        entries = np.loadtxt(path) + 1j * np.loadtxt(path.with_name("ImRDM.txt"))
        runs[path.parent.name] = entries[:, 1:].reshape(-1, 2, 2)
    thinned = {name: run[None, :: -(-len(run) // 300)] for name, run in runs.items()}
    return {
        name: continuation(run, round(0.4 * run.shape[1]))
        for name, run in sorted(thinned.items())
    }


# Each task's folder, its cases, and the error of the better of two reference
# baselines: ridge transfer tensors and stabilised DMD, with the median rule for sigma.
TASKS = {
    "ibm-brussels": (ibm_brussels, 0.012),
    "heom-spinboson-qd3set": (qd3set, 0.0014),
    "tempo-spinboson-maps": (tempo, 0.00013),
    "heom-fmo": (fmo, 0.0024),
    "lindbladmpo-3q": (lindbladmpo, 0.022),
}
POPULATIONS = "pyrho-populations"


def pipeline_errors(case: Case) -> dict[str, float]:
    depth = min(case.history.shape[1], case.training.shape[1] // 2)
    dmd = make_pipeline(HankelEmbedder(depth), GavishDonohoPCA(), DMDRegressor())
    dmd.fit(case.training, case.training)
    tensors = make_pipeline(
        HankelEmbedder(depth), TransferTensorRegressor(alpha=dmd[1].sigma_)
    ).fit(case.training, case.training)
    return {
        name: rms_error(
            case, method.predict(case.history, n_steps=case.future.shape[1])
        )
        for name, method in {"transfer_tensors": tensors, "pipeline": dmd}.items()
    }


def score_task(folder: Path, releases: Releases) -> pd.DataFrame:
    """A row for each release, with `ratio` as its error over the task's baseline."""
    load, baseline = TASKS[folder.name]
    cases = load(folder)
    scores = pd.DataFrame(
        {"task": folder.name} | row
        for case in cases
        for row in score_releases(case, releases)
    )
    table = summarise(scores, "task").query("task != 'all'")
    held = gmean([rms_error(case, case.history[:, -1:]) for case in cases])
    return table[["task", "release"]].assign(
        **pd.DataFrame(map(pipeline_errors, cases)).agg(gmean),
        markovian_embedding=held * table["over_last_value"],
        ratio=held * table["over_last_value"] / baseline,
        **table[["coverage", "interval_score", "warned"]],
    )


def score_populations(folder: Path, releases: Releases) -> pd.DataFrame:
    """The curves fall by turns into a half for tuning and a half for reporting."""
    scores = pd.DataFrame(
        {"half": "reporting" if index % 2 else "tuning"} | row
        for index, case in enumerate(pyrho(folder).values())
        for row in score_releases(case, releases)
    )
    return summarise(scores, "half")


def ramsey(folder: Path) -> pd.DataFrame:
    """The oscillating modes of the trace, in MHz."""
    trace = read_trajectories(folder, rows=slice(-4))
    modes = MarkovianEmbedding(dt=1e6 * trace.dt).fit(trace.data[..., :1]).spectrum()
    return modes[modes["frequency"] > 0]


def show(table: pd.DataFrame) -> None:
    print(table.to_string(index=False, float_format="{:.3g}".format), flush=True)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--against",
        nargs="*",
        default=[],
        metavar="COMMIT",
        help="earlier commits to score too",
    )
    arguments = parser.parse_args(argv)
    folder, names = arguments.folder, [*TASKS, POPULATIONS]
    missing = [name for name in names if not (folder / name).is_dir()]
    if missing == names:
        parser.error(f"{folder} holds none of the folders {', '.join(names)}")
    for name in missing:
        print(f"Skipped {name}: no such folder.", file=sys.stderr)
    warnings.simplefilter("ignore", UserWarning)
    with side_by_side(arguments.against) as releases:
        if tasks := [folder / name for name in TASKS if name not in missing]:
            show(table := pd.concat(score_task(task, releases) for task in tasks))
            print("Geometric mean of the ratios to the baseline:")
            for release, ratios in table.groupby("release")["ratio"]:
                print(f"  {release}: {gmean(ratios):.2f}")
        if POPULATIONS not in missing:
            print(f"\n{POPULATIONS}")
            show(score_populations(folder / POPULATIONS, releases))
        if curves := exact_curves(folder):
            rows = (
                row for own in curves.values() for row in score_releases(own, releases)
            )
            print("\ndeom-spin-bath and pathsum")
            show(
                summarise(pd.DataFrame(rows).assign(curves="exact"), "curves")[
                    : len(releases)
                ]
            )
    if (trace := folder / "pycqed-ramsey-beating").is_dir():
        print(
            f"\nRamsey trace\n{ramsey(trace).to_string(float_format='{:.4g}'.format)}"
        )


if __name__ == "__main__":
    main()
