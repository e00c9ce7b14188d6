"""Design gates on learned models, and run them on the true device.

Usage: python -m benchmarks.design [--quick] [--only PART ...]. The part `peer` needs
qutip-qoc. Times are CPU seconds on one thread.
"""

import time
from importlib.util import find_spec

import numpy as np
import pandas as pd
import qutip

from sklearn_nmqd import LindbladRegressor, MasterEquation
from sklearn_nmqd.datasets import make_pulsed_qubit

from .common import PAULI, Job
from .devices import Device, draw_values

KINDS = ["defect", "fluctuator", "spin"]
GATES = {"X": PAULI[0], "idle": np.eye(2)}
CONTROLS, DURATION, N_PIECES, LIMIT = PAULI[:2] / 2, 20, 20, 0.6


def design(model: LindbladRegressor, gate: str):
    return model.optimize_drive(
        GATES[gate], DURATION, CONTROLS, n_pieces=N_PIECES, max_amplitude=LIMIT
    )


def set_up(kind: str, seed: int) -> tuple:
    """A device, its true model, and 4 free and 4 pulsed runs with their results."""
    rng = np.random.default_rng(seed)
    values = draw_values(kind, rng)
    device, runs = (
        Device(values),
        make_pulsed_qubit(None, random_state=seed).experiments,
    )
    data = device.measure(runs, rng)
    true = LindbladRegressor(equation=MasterEquation.named(kind, fixed=values))
    return device, true.fit(runs, data), runs, data


def measure(kind: str, equations: dict, gates: list[str]) -> list[dict]:
    """The true infidelity of the pulse that each model designs, and its forecast."""
    device, true, runs, data = set_up(kind, 0)
    models = {"true": true} | {
        name: LindbladRegressor(equation=equation, random_state=0).fit(runs, data)
        for name, equation in equations.items()
    }
    return [
        {
            "kind": kind,
            "gate": gate,
            "model": name,
            "infidelity": device.infidelity(pulse.drive, GATES[gate]),
            "predicted": pulse.infidelity,
            "stderr": pulse.infidelity_stderr,
        }
        for gate in gates
        for name, model in models.items()
        for pulse in [design(model, gate)]
    ]


def gates(job: Job) -> None:
    rows = measure("defect", {}, ["X"]) if job.quick else []
    for kind in [] if job.quick else KINDS:
        rows += measure(
            kind, {"none": "none", "named": kind, "free": None}, list(GATES)
        )
    job.save("design_gates", pd.DataFrame(rows))


def design_by_qoc(device: Device, gate: str, seed: int) -> list:
    """Its GRAPE matches whole maps, so it is asked to leave the neighbour as it was."""
    from qutip_qoc import Objective, optimize_pulses

    one, populations = qutip.qeye(2), np.diag(device.environment)
    reset = qutip.kraus_to_super(
        [
            populations[a] ** 0.5 * (one & qutip.projection(2, a, b))
            for a, b in np.ndindex(2, 2)
        ]
    )
    controls = [qutip.liouvillian(qutip.Qobj(term) & one) for term in CONTROLS]
    target = qutip.to_super(qutip.Qobj(GATES[gate]) & one) * reset
    objective = Objective(
        reset, [qutip.liouvillian(device.H, device.c_ops), *controls], target
    )
    guesses = np.random.default_rng(seed).uniform(-LIMIT, LIMIT, (2, N_PIECES))
    result = optimize_pulses(
        objective,
        {
            k: {"guess": guess, "bounds": [-LIMIT, LIMIT]}
            for k, guess in enumerate(guesses)
        },
        np.linspace(0, DURATION, N_PIECES),
        algorithm_kwargs={"alg": "GRAPE"},
        optimization_type="gate_synthesis",
    )
    edges = np.linspace(0, DURATION, N_PIECES + 1)
    terms = np.tensordot(np.transpose(result.optimized_controls), CONTROLS, axes=1)
    return list(zip(edges, edges[1:], terms, strict=False))


def peer(job: Job) -> None:
    """Both design on the true model. qutip-qoc makes one start, by default."""
    if not find_spec("qutip_qoc"):
        print("Skipped the peer: qutip-qoc is not installed.")
        return
    rows = []
    for kind in KINDS[: 1 if job.quick else None]:
        device, model, *_ = set_up(kind, 0)
        for gate in list(GATES)[: 1 if job.quick else None]:
            for name in "optimize_drive", "qutip-qoc":
                start = time.process_time()
                is_ours = name == "optimize_drive"
                drive = (
                    design(model, gate).drive
                    if is_ours
                    else design_by_qoc(device, gate, 0)
                )
                row = {"seconds": time.process_time() - start}
                row["infidelity"] = device.infidelity(drive, GATES[gate])
                rows.append({"kind": kind, "gate": gate, "optimiser": name} | row)
    job.save("design_peer", pd.DataFrame(rows))


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [gates, peer], argv).run()


if __name__ == "__main__":
    main()
