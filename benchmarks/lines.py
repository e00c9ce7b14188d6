"""How right and how fast `physics.fit_lines` is, beside fits that are told the form."""

import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from threadpoolctl import threadpool_limits

from sklearn_nmqd import MarkovianEmbedding, Trajectory, physics
from sklearn_nmqd.datasets import make_random_lindblad

from .common import Job

# The number of fringes in each kind of trace, and its shape.
KINDS = {
    "decay": (0, "exponential"),
    "fringe": (1, "exponential"),
    "beat": (2, "exponential"),
    "gaussian decay": (0, "gaussian"),
    "gaussian fringe": (1, "gaussian"),
    "gaussian beat": (2, "gaussian"),
    "stretched decay": (0, "stretched"),
    "stretched fringe": (1, "stretched"),
}
TIMES, SHOTS = np.linspace(0, 40, 101), 1000


class Case(NamedTuple):
    """A trace, and the true values of the parameters that a fit is told to find."""

    kind: str
    trace: Trajectory
    truth: dict[str, float]

    def curve(self, values: dict[str, float]) -> np.ndarray:
        exponent = values.get("exponent", 1 + (KINDS[self.kind][1] == "gaussian"))
        total = values["offset"]
        for k in range(self.n_lines):
            angle = 2 * np.pi * values.get(f"frequency{k}", 0) * TIMES
            wave = np.cos(angle + values.get(f"phase{k}", 0))
            envelope = np.exp(-(abs(TIMES / values[f"lifetime{k}"]) ** exponent))
            total = total + values[f"amplitude{k}"] * wave * envelope
        return total

    @property
    def n_lines(self) -> int:
        return max(KINDS[self.kind][0], 1)


def make_case(seed: int) -> Case:
    """The share of 1,000 shots; every other round of the kinds has error bars."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    n_fringes, shape = KINDS[kind]
    truth = {"offset": 0.05, "amplitude0": rng.uniform(0.7, 0.9)}
    truth["lifetime0"] = rng.uniform(6, 16)
    frequencies = rng.uniform(0.1, 0.5) + np.array([0, rng.uniform(0.05, 0.2)])
    for k in range(n_fringes):
        truth["offset"], truth[f"frequency{k}"] = 0.5, frequencies[k]
        truth[f"amplitude{k}"] = rng.uniform(0.35, 0.45) / n_fringes
        truth[f"lifetime{k}"] = rng.uniform(12, 25)
        truth[f"phase{k}"] = rng.uniform(-1, 1)
    if shape == "stretched":
        truth["exponent"] = rng.choice([0.6, 1.5, 3]) + rng.uniform(-0.05, 0.05)
    case = Case(kind, Trajectory(None, TIMES), truth)
    values = rng.binomial(SHOTS, case.curve(truth)) / SHOTS
    std = np.sqrt(values * (1 - values) / SHOTS) if seed // len(KINDS) % 2 else None
    return case._replace(trace=Trajectory(values, TIMES, std))


def judge(seed: int) -> dict[str, Any]:
    case = make_case(seed)
    found = physics.fit_lines([case.trace]).sort_values("frequency")
    n_fringes, shape = KINDS[case.kind]
    is_right = list(found["shape"]) == [shape] * case.n_lines
    result = {"kind": case.kind, "right": is_right}
    result["right"] &= np.count_nonzero(found["frequency"]) == n_fringes
    result["warned"] = found["warnings"].iloc[0] != ""
    if len(found) != case.n_lines:
        return result
    best, covariance = optimize.curve_fit(
        lambda _, *values: case.curve(dict(zip(case.truth, values, strict=True))),
        TIMES,
        case.trace.values,
        list(case.truth.values()),
        case.trace.std,
        absolute_sigma=case.trace.std is not None,
    )
    index = {name: k for k, name in enumerate(case.truth)}
    for name in "lifetime", "frequency", "amplitude":
        if f"{name}0" in case.truth:
            own, (value, error) = (
                index[f"{name}0"],
                found[[name, f"{name}_stderr"]].iloc[0],
            )
            miss = abs(value - case.truth[f"{name}0"])
            result[f"{name}_covered"] = miss <= 1.96 * error
            result[f"{name}_stderr_ratio"] = error / np.sqrt(covariance[own, own])
            if name == "lifetime":
                result["square"] = miss**2 / covariance[own, own]
                told = (
                    abs(best[own] - case.truth["lifetime0"])
                    / covariance[own, own] ** 0.5
                )
                result["told_square"], result["told_covered"] = told**2, told <= 1.96
    return result


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat([rows, rows.assign(kind="all")]).drop(columns="seed")
    table = rows.set_index("kind").astype(float).groupby("kind", sort=False).mean()
    ratios = table.pop("square") / table.pop("told_square")
    return table.assign(lifetime_error_ratio=np.sqrt(ratios)).reset_index()


def accuracy(job: Job) -> None:
    """Right lines and shapes, 95% intervals, and errors over those of a told fit."""
    seeds = range(len(KINDS) if job.quick else 1000)
    job.save("lines_accuracy", summarise(job.tabulate(judge, seed=seeds)))


def with_lmfit(case: Case) -> None:
    """It is spared the guess: its frequencies start at the truth, the rest 20% off."""
    import lmfit

    starts = {k: v * (1 if "freq" in k else 1.2) for k, v in case.truth.items()}
    weights = 1 if case.trace.std is None else 1 / case.trace.std
    lmfit.minimize(
        lambda own: (case.curve(own.valuesdict()) - case.trace.values) * weights,
        lmfit.create_params(**starts),
    )


def with_qiskit(case: Case) -> None:
    from qiskit_experiments import curve_analysis
    from qiskit_experiments.framework import ExperimentData

    data, is_decay = ExperimentData(), case.kind == "decay"
    ones = np.rint(SHOTS * case.trace.values).astype(int).tolist()
    data.add_data(
        [
            {
                "counts": {"1": k, "0": SHOTS - k},
                "shots": SHOTS,
                "metadata": {"xval": t},
            }
            for k, t in zip(ones, TIMES, strict=True)
        ]
    )
    name = "DecayAnalysis" if is_decay else "DampedOscillationAnalysis"
    analysis = getattr(curve_analysis, name)()
    analysis.set_options(plot=False, outcome="1")
    analysis.run(data).block_for_results()


def _seconds(function: Any, *arguments: Any) -> float:
    start = perf_counter()
    function(*arguments)
    return perf_counter() - start


def speed(job: Job) -> None:
    """Milliseconds for a trace on one thread, the best of three rounds."""
    rows = []
    for index, (kind, (_, shape)) in enumerate(KINDS.items()):
        cases = [make_case(index + len(KINDS) * k) for k in job.seeds(16)]
        traces = [case.trace for case in cases]
        told = {"n_lines": cases[0].n_lines, "shape": shape}
        ways = {
            "told": partial(physics.fit_lines, traces, **told),
            "auto": partial(physics.fit_lines, traces),
        }
        if find_spec("lmfit"):
            ways["lmfit"] = lambda cases=cases: list(map(with_lmfit, cases))
        with threadpool_limits(1):
            times = {k: min(_seconds(way) for _ in range(3)) for k, way in ways.items()}
            times = {name: seconds / len(cases) for name, seconds in times.items()}
            if find_spec("qiskit_experiments") and kind in ("decay", "fringe"):
                times["qiskit"] = np.median(
                    [_seconds(with_qiskit, e) for e in cases[:5]]
                )
        rows.append(1e3 * pd.Series(times, name=kind))
    table = pd.DataFrame(rows)
    table.loc["all"] = table.mean(skipna=False)
    job.save("lines_speed", table.rename_axis("kind").reset_index())


def after_a_fit(job: Job) -> None:
    """Seconds for `physics.lines`, and for the fit of the model that it starts from."""
    rows = []
    for n_runs, n_times in [(4, 200), (6, 2000)][: 1 if job.quick else 2]:
        X = make_random_lindblad(n_runs, n_times, random_state=0).data
        model = MarkovianEmbedding()
        with threadpool_limits(1):
            times = _seconds(model.fit, X), _seconds(physics.lines, model, X)
        rows.append([n_runs, n_times, *times])
    table = pd.DataFrame(rows, columns=["n_runs", "n_times", "fit", "lines"])
    job.save("lines_after_a_fit", table)


_SCALING = """
import resource, time
from benchmarks.lines import make_case, physics
traces = [make_case(8 * seed).trace for seed in range({count})]
start = time.perf_counter()
physics.fit_lines(traces)
print(time.perf_counter() - start, resource.getrusage(0).ru_maxrss / 1024)
"""


def scaling(job: Job) -> None:
    """Seconds and peak memory for decays, each count in a process of its own."""
    rows = []
    for count in [10] if job.quick else [1000, 10_000]:
        command = [sys.executable, "-c", _SCALING.format(count=count)]
        rows.append([count, *map(float, subprocess.check_output(command).split())])
    job.save("lines_scaling", pd.DataFrame(rows, columns=["n_traces", "seconds", "MB"]))


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [accuracy, speed, after_a_fit, scaling], argv).run()


if __name__ == "__main__":
    main()
