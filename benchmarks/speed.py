"""Time, memory and forecast error beside the peers: python -m benchmarks.speed.

All is timed on one thread, and each peer in a fresh process. The peers come with the
extra "benchmark".
"""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy.stats import gmean
from sklearn.model_selection import ParameterSampler
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
)
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.metrics import trajectory_distance
from sklearn_nmqd.model_selection import PAPER_GRID

from .alarms import fringe
from .common import Job
from .peers import NumPySVD, PyDMD, Pykoop
from .release import LAST_RELEASE, side_by_side

SIGMA, N_STEPS = 0.01, 100
LAYERS = ["pipeline", "MarkovianEmbedding"]
# The class, the module that it needs, and the channels that it gets.
PEERS = {
    "PyDMD, complex entries": (PyDMD, "pydmd", "entries"),
    "PyDMD, real coordinates": (PyDMD, "pydmd", "hermitian"),
    "pykoop, real coordinates": (Pykoop, "pykoop", "hermitian"),
    "NumPy SVD, complex entries": (NumPySVD, "numpy", "entries"),
    "NumPy SVD, real coordinates": (NumPySVD, "numpy", "hermitian"),
}


def _build(method: str, X: np.ndarray, depth: int) -> Any:
    pipeline = make_pipeline(
        HankelEmbedder(depth), GavishDonohoPCA(sigma=SIGMA), DMDRegressor()
    )
    if method in LAYERS:
        return pipeline if method == "pipeline" else MarkovianEmbedding(depth)
    kind, module, basis = PEERS[method]
    import_module(module)
    return kind(X, depth, pipeline.fit(X, X)[1].n_components_, basis)


def _seconds(call: Callable[[], Any], budget: float) -> float:
    """The best time of as many calls as `budget` allows."""
    times: list[float] = []
    while sum(times) < budget:
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def _profile(call: Callable[[], Any]) -> tuple[float, int, int]:
    """One call's time, the most that it allocates, and the most the process holds."""
    process, resident = psutil.Process(), 0
    tracemalloc.start()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(_seconds, call, 1e-9)
        while wait([running], timeout=0.005).not_done:
            resident = max(resident, process.memory_info().rss)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return running.result(), allocated, max(resident, process.memory_info().rss)


def _measure(
    method: str, X: np.ndarray, history: np.ndarray, truth: np.ndarray, budget: float
) -> dict:
    with warnings.catch_warnings(action="ignore"):
        model = _build(method, X, history.shape[1])
        with threadpool_limits(1):
            seconds, allocated, resident = _profile(lambda: model.fit(X, X))
            if seconds < 20:  # Tracing costs nothing beside a longer fit.
                seconds = min(seconds, _seconds(lambda: model.fit(X, X), budget))
            return {
                "fit_ms": 1e3 * seconds,
                "forecast_ms": 1e3
                * _seconds(lambda: model.predict(history, n_steps=N_STEPS), budget / 5),
                "allocated_mb": allocated / 1e6,
                "process_mb": resident / 1e6,
                "error": trajectory_distance(
                    _hermitian_part(model.predict(history, n_steps=N_STEPS)), truth
                ),
            }


def _hermitian_part(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2


def _compare(job: Job, methods: list[str], size: tuple[int, int, int]) -> pd.DataFrame:
    n_runs, n_times, depth = size
    runs = make_random_lindblad(4 + n_runs, n_times, sigma=SIGMA, random_state=0)
    data = runs.data[4:], runs.data[:4, :depth], runs.clean[:4, depth : depth + N_STEPS]
    label, rows = {"size": "x".join(map(str, size))}, []
    for method in methods:
        if job.quick:
            results = _measure(method, *data, budget=0.01)
        else:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                results = pool.submit(_measure, method, *data, budget=2).result()
        rows.append({**label, "method": method, **results})
    table = pd.DataFrame(rows)
    table.insert(3, "times_pipeline", table["fit_ms"] / table["fit_ms"][0])
    return table


def peers(job: Job) -> None:
    installed = [name for name, (_, module, _) in PEERS.items() if find_spec(module)]
    if missing := [name for name in PEERS if name not in installed]:
        print(f"Not installed, so left out: {'; '.join(missing)}")
    sizes = [(4, 200, 75), (2, 1000, 100), (4, 1000, 500), (20, 5000, 100)]
    tables = [
        _compare(job, LAYERS + installed, size)
        for size in sizes[: 1 if job.quick else None]
    ]
    job.save("speed_peers", pd.concat(tables))


def _front_door(X: np.ndarray, budget: float) -> dict:
    """Milliseconds and megabytes of each use of a model, on the same runs."""
    model, results = MarkovianEmbedding(), {}
    calls = {
        "fit": lambda: model.fit(X),
        "denoise": lambda: model.denoise(X),
        "predict": lambda: model.predict(X, N_STEPS, return_std=True),
    }
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for name, call in calls.items():
            results[f"{name}_ms"] = 1e3 * _seconds(call, budget)
            results[f"{name}_mb"] = _profile(call)[1] / 1e6
    return results


def scaling(job: Job) -> None:
    """Each size of one qubit has a partner with ten times the data."""
    sizes = [(40, 200, 2), (400, 200, 2), (4, 2000, 2), (4, 20_000, 2), (64, 200, 8)]
    rows = []
    for n_runs, n_times, dim in [(2, 100, 2)] if job.quick else sizes:
        X = make_random_lindblad(
            n_runs, n_times, system_dim=dim, env_dim=3 - (dim > 2), random_state=0
        ).data
        size = {"n_runs": n_runs, "n_times": n_times, "system_dim": dim}
        rows.append(size | _front_door(X, 0.01 if job.quick else 2))
    job.save("speed_scaling", pd.DataFrame(rows))


def _fits_to_time(job: Job) -> Iterator[tuple[str, np.ndarray]]:
    for point in ParameterSampler(PAPER_GRID, 1 if job.quick else 20, random_state=0):
        del point["memory_depth"]
        seed = point.pop("seed")
        yield "paper's grid", make_random_lindblad(random_state=seed, **point).data
    for seed in job.seeds(4):
        yield "4 runs of 200", make_random_lindblad(random_state=seed).data
        yield "one fringe", fringe(np.random.default_rng(seed), 200)
        states = make_random_lindblad(
            1, 250, system_dim=7, env_dim=1, sigma=0, random_state=seed
        ).data
        yield "7 clean populations", np.einsum("ltii->lti", states).real.round(8)


def release(job: Job) -> None:
    """Beside the last release. Clean runs are also forecast, with error bars."""

    def work(make: Callable, name: str, X: np.ndarray) -> None:
        model = make().fit(X)
        if "clean" in name:
            model.predict(X, 3 * N_STEPS, return_std=True)

    with (
        side_by_side([] if job.quick else [LAST_RELEASE]) as releases,
        threadpool_limits(1),
    ):
        times = pd.DataFrame(
            {"case": name}
            | {
                version: 1e3 * _seconds(partial(work, make, name, X), 0.1)
                for version, make in releases.items()
            }
            for name, X in _fits_to_time(job)
        )
    times["ratio"] = times["today"] / times.iloc[:, 1]
    table = times.groupby("case", sort=False, as_index=False).agg(
        today_ms=("today", "median"),
        ratio=("ratio", gmean),
        over_twice=("ratio", lambda ratios: np.mean(ratios > 2)),
    )
    job.save("speed_release", table)


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [peers, scaling, release], argv).run()


if __name__ == "__main__":
    main()
