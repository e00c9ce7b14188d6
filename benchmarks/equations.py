"""Name the environment of simulated and of measured qubits.

Usage: python -m benchmarks.equations [--quick] [--only PART ...]. The measured part
needs the folder that NMQD_IBM_BRUSSELS names; its source is given in docs/pulses.rst.
Times are CPU seconds on one thread.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sklearn_nmqd import Experiment, LindbladRegressor, sequences

from .common import PAULI, Job, distance, from_bloch
from .devices import TYPICAL, Device, draw_values
from .pulses import rabi, unseen_sequences

DELAYS = np.linspace(1, 100, 60)
SCANS = sequences.relaxation(DELAYS) + sequences.ramsey(DELAYS) + sequences.echo(DELAYS)
READOUT_ERROR = 0.02


def measure(kind: str, equation: str, seed: int) -> dict:
    """Fit the three scans of one device, and predict what the model has not seen."""
    rng = np.random.default_rng([list(TYPICAL).index(kind), seed])
    truth = pd.Series(draw_values(kind, rng))
    device = Device(dict(truth))
    data = device.measure(SCANS, rng, READOUT_ERROR)
    chosen = {"free": None, "named": kind}.get(equation, equation)
    start = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = LindbladRegressor(equation=chosen, random_state=seed).fit(SCANS, data)
    row = {
        "chosen": model.equation_ or "free",
        "env_dim": model.env_dim_,
        "seconds": time.process_time() - start,
        "warnings": " ".join(getattr(one.message, "code", "") for one in caught),
    }
    unseen = [*unseen_sequences(), rabi(0.15), rabi(0.4)]
    states = np.array([device.states(one) for one in unseen])
    row["distance"] = distance(model.predict(unseen, readout=False), states)
    if model.equation_ == kind:
        value, stderr = model.parameters_.loc[truth.index].T.to_numpy()
        is_bounded = np.isfinite(stderr)
        row["n_intervals"] = is_bounded.sum()
        row["n_held"] = np.sum(is_bounded & (abs(value - truth) <= 1.96 * stderr))
    return row


def _kinds(job: Job) -> list[str]:
    return list(TYPICAL)[: 1 if job.quick else None]


def choice(job: Job) -> None:
    table = job.tabulate(
        measure, kind=_kinds(job), equation=["auto"], seed=job.seeds(20)
    )
    job.save("equations_choice", table.drop(columns="seconds"))
    groups = table.assign(right=table["chosen"] == table["kind"]).groupby(
        "kind", sort=False
    )
    summary = groups.agg(right=("right", "sum"), median=("distance", "median"))
    summary["held"] = groups["n_held"].sum() / groups["n_intervals"].sum()
    print(summary.to_string(float_format="{:.3g}".format))


def free(job: Job) -> None:
    """The free fit, on the first devices of `choice`."""
    table = job.tabulate(
        measure, kind=_kinds(job), equation=["free"], seed=job.seeds(3)
    )
    job.save("equations_free", table.drop(columns="seconds"))


def speed(job: Job) -> None:
    rows = [
        {"kind": kind}
        | {
            name: measure(kind, name, 0)["seconds"]
            for name in ("named", "auto", "free")
        }
        for kind in _kinds(job)
    ]
    job.save("equations_speed", pd.DataFrame(rows))


def brussels(job: Job) -> None:
    folder = os.environ.get("NMQD_IBM_BRUSSELS")
    tables = (
        list(map(pd.read_csv, sorted(Path(folder).rglob("*.csv")))) if folder else []
    )
    if not tables:
        print("Skipped ibm_brussels: NMQD_IBM_BRUSSELS names no .csv files.")
        return
    means, errors = (
        np.array([table[[f"{axis}_{part}" for axis in "XYZ"]] for table in tables])
        for part in ("mean", "std")
    )
    starts = from_bloch(means[:, 0].round())
    runs = [Experiment(start, tables[0]["t_us"].to_numpy()) for start in starts]
    for equation in "auto", "spectator":
        model = LindbladRegressor(equation=equation, observables=PAULI, random_state=0)
        with warnings.catch_warnings(action="always"):
            model.fit(runs, means, std=errors)
        table = model.parameters_.rename_axis("parameter").reset_index()
        job.save(f"equations_brussels_{equation}", table)
        if equation == "auto":
            job.save("equations_brussels_evidence", model.evidence_.reset_index())


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [choice, free, speed, brussels], argv).run()


if __name__ == "__main__":
    main()
