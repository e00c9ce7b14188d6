"""Predict unseen pulse sequences, drives and measured gate sequences.

Usage: python -m benchmarks.pulses [--quick] [--only PART ...]. The measured part needs
the folder that NMQD_GATE_SEQUENCES names; its source is given in docs/pulses.rst.
Times are CPU seconds on one thread.
"""

import json
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

from sklearn_nmqd import Experiment, LindbladRegressor, ReliabilityWarning
from sklearn_nmqd.datasets import make_pulsed_qubit

from .common import PAULI, Job, distance

X, Y, Z = PAULI
GROUND, PLUS, PLUS_I = [1, 0], [0.5**0.5] * 2, [0.5**0.5, 0.5**0.5 * 1j]
TIMES = np.arange(100.0)
NEIGHBOURS = ["defect", "fluctuator", "nuclear_spin", "none"]


def rotation(angle: float, axis: np.ndarray) -> np.ndarray:
    return expm(-0.5j * angle * axis)


def unseen_sequences() -> list[Experiment]:
    """An echo, CPMG with 4 and 8 pulses, and a mixture of gates."""
    mixed = [
        (13, rotation(np.pi / 2, X)),
        (31, Y),
        (47, rotation(np.pi / 2, Y)),
        (66, X),
        (82, rotation(np.pi / 3, X)),
    ]
    return [
        Experiment(PLUS, TIMES, pulses=[(40, X)]),
        Experiment(PLUS, TIMES, pulses=[(12 + 24 * k, X) for k in range(4)]),
        Experiment(PLUS_I, TIMES, pulses=[(6 + 12 * k, Y) for k in range(8)]),
        Experiment(GROUND, TIMES, pulses=mixed),
    ]


def scan_design(seed: int) -> list[Experiment]:
    """800 experiments of one time each. In half, three gates move with that time."""
    runs = make_pulsed_qubit(None, random_state=seed).experiments
    return [
        Experiment(
            run.initial_state,
            [end],
            pulses=[(moment * end / TIMES[-1], gate) for moment, gate in run.pulses],
        )
        for run in runs
        for end in TIMES
    ]


def rabi(strength: float) -> Experiment:
    return Experiment(GROUND, TIMES, drive=[(0, 100, strength * X / 2)])


def timed_fit(experiments: list, y: np.ndarray, **params) -> tuple:
    """The model, and what its fit cost and said."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReliabilityWarning)
        model = LindbladRegressor(**params).fit(experiments, y)
    seconds = time.process_time() - start
    return model, {
        "env_dim": model.env_dim_,
        "warned": bool(caught),
        "seconds": seconds,
    }


def measure(neighbour: str, design: str, seed: int) -> dict:
    """Fit one simulated qubit, and predict what it has not seen."""
    name = None if neighbour == "none" else neighbour
    simulate = partial(make_pulsed_qubit, name, random_state=seed)
    train = simulate(experiments=scan_design(seed) if design == "scans" else None)
    model, row = timed_fit(train.experiments, train.data, random_state=seed)
    for prefix, unseen in ("", unseen_sequences()), ("rabi_", [rabi(0.15), rabi(0.4)]):
        truth = simulate(experiments=unseen).clean
        mean, std = model.predict(unseen, return_std=True)
        row[f"{prefix}distance"] = distance(mean, truth)
        row[f"{prefix}coverage"] = np.mean(abs(mean - truth) <= 1.96 * std)
    return row


def report(job: Job, name: str, table: pd.DataFrame) -> None:
    """Keep every fit, and sum them up by neighbour."""
    job.save(f"pulses_{name}", table)
    summary = table.groupby("neighbour", sort=False).agg(
        median=("distance", "median"),
        worst=("distance", "max"),
        within_012=("distance", lambda distances: (distances <= 0.012).mean()),
        env_dims=("env_dim", lambda sizes: sizes.value_counts().to_dict()),
        coverage=("coverage", "mean"),
        rabi=("rabi_distance", "median"),
        rabi_coverage=("rabi_coverage", "mean"),
        warned=("warned", "sum"),
        seconds=("seconds", "median"),
        slowest=("seconds", "max"),
    )
    print(summary.to_string(float_format="{:.3g}".format), flush=True)


def _simulated(job: Job, name: str, design: str, neighbours: list, count: int) -> None:
    neighbours = neighbours[: 1 if job.quick else None]
    grid = {"neighbour": neighbours, "design": [design], "seed": job.seeds(count)}
    report(job, name, job.tabulate(measure, **grid))


def runs(job: Job) -> None:
    _simulated(job, "runs", "runs", NEIGHBOURS, 20)


def scans(job: Job) -> None:
    _simulated(job, "scans", "scans", NEIGHBOURS, 20)


def spectators(job: Job) -> None:
    _simulated(job, "spectators", "runs", ["spectators"], 3)


def cliffords() -> list[np.ndarray]:
    """Gate 12 h + 3 p + k is S^k H^h P_p, where S takes x to y, y to z and z to x."""
    hadamard, cycle = (
        (X + Z) / np.sqrt(2),
        rotation(2 * np.pi / 3, (X + Y + Z) / 3**0.5),
    )
    power = np.linalg.matrix_power
    return [
        power(cycle, k) @ power(hadamard, h) @ pauli
        for h in range(2)
        for pauli in (np.eye(2), X, Y, Z)
        for k in range(3)
    ]


def read_sequences(rows: list) -> tuple[list[Experiment], np.ndarray]:
    """Each gate is followed by a unit of idle time, and the last by a read-out."""
    gates = cliffords()
    experiments = [
        Experiment(GROUND, [len(row)], pulses=enumerate(gates[index] for index in row))
        for row, _ in rows
    ]
    return experiments, np.array([p0 for _, p0 in rows]).reshape(-1, 1, 1)


def measure_gates(folder: Path, file: str, seed: int) -> dict:
    content = json.loads((folder / file).read_text())
    model, row = timed_fit(
        *read_sequences(content["train_data"]),
        observables=[np.diag([1, 0])],
        random_state=seed,
    )
    experiments, measured = read_sequences(content["test_data"])
    errors = model.predict(experiments) - measured
    return {"test_error": np.sqrt(np.mean(errors**2)), **row}


def gate_sequences(job: Job) -> None:
    folder = os.environ.get("NMQD_GATE_SEQUENCES")
    files = sorted(path.name for path in Path(folder).glob("*.json")) if folder else []
    if not files:
        print("Skipped the gate sequences: NMQD_GATE_SEQUENCES names no .json files.")
        return
    table = job.tabulate(
        partial(measure_gates, Path(folder)), file=files, seed=job.seeds(1)
    )
    job.save("pulses_gate_sequences", table)


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [runs, scans, spectators, gate_sequences], argv).run()


if __name__ == "__main__":
    main()
