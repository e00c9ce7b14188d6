"""Switch off each stage of MarkovianEmbedding in turn, and vary the band's constants.

Usage: python -m benchmarks.ablation [--quick]. It uses the tuning seeds. Each figure is
a geometric mean over the cases, relative to the package as it is.
"""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import gmean

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd._core.modal.forecast import band
from sklearn_nmqd.datasets import make_random_lindblad

from .broad.__main__ import FAMILIES
from .broad.scores import Case, continuation, score_model
from .common import Job

CORE = "sklearn_nmqd._core.modal"
STAGES: dict[str, tuple[str, Callable]] = {
    "one slow mode": ("fit.mode_selection._with_one_slow_mode", lambda fit: None),
    "merging of poles": ("fit.mode_selection._with_close_poles_merged", lambda _: None),
    "search of the residual": (
        "fit.mode_selection._with_missed_modes",
        lambda fit, rule, modes, critical: modes,
    ),
    "reweighting": ("fit.driver.reweigh", lambda fit, rule: (fit, rule)),
    "pooling of rates": ("fit.driver.pool_decay_rates", lambda fit: fit),
    "selection in the back-test": ("forecast.backtest.select_modes", lambda f, _: f),
    "ensemble": ("forecast.backtest.random_noise", lambda fit: np.inf),
    "unseen modes": ("forecast.run_forecast.unseen_variance", lambda _, t: 0 * t),
    "partly covered priors": ("forecast.run_priors._PARTLY_COVERED", ((1, 0.01),)),
    "part-way priors": ("forecast.run_priors._PART_WAY", ((1, 0.01),)),
}
CONSTANTS = "SPREAD", "MOVE", "MISS", "SATURATION"
CHANGES = {f"no {name}": stage for name, stage in STAGES.items()} | {
    f"{name} x {factor}": (f"forecast.band.{name}", factor * getattr(band, name))
    for name in CONSTANTS
    for factor in (0.25, 4)
}


def new_runs(seed: int) -> Case:
    """The paper's task, from preparation or from part-way, with few training runs."""
    runs = make_random_lindblad(
        4, 150, env_dim=2 + seed % 3, sigma=(0.003, 0.03)[seed % 2], random_state=seed
    )
    start = 30 * (seed // 2 % 2)
    return Case(runs.data[:2], runs.data[2:, start:70], runs.clean[2:, 70:])


def own_runs(seed: int) -> Case:
    """Noisy tomography, forecast past the end of the training runs."""
    runs = make_random_lindblad(4, 300, env_dim=2, sigma=0.01, random_state=seed)
    return continuation(runs.data, 200, runs.clean)


def slow_decay(seed: int) -> Case:
    rng, times = np.random.default_rng(seed), np.arange(120)
    clean = np.exp(-times / rng.uniform(30, 300))[None]
    return continuation(clean + 0.01 * rng.normal(size=clean.shape), 60, clean)


@cache
def cases(suite: str, count: int) -> list[Case]:
    if suite == "broad":
        return [make(100 + k) for make in FAMILIES.values() for k in range(count // 6)]
    make, factor = {
        "new runs": (new_runs, 1),
        "own runs": (own_runs, 1),
        "slow decays": (slow_decay, 3),
    }[suite]
    return [make(100 + seed) for seed in range(factor * count)]


def measure(change: str, suite: str, count: int) -> dict[str, float]:
    target, value = CHANGES.get(change, ("", None))
    with patch(f"{CORE}.{target}", value) if target else nullcontext():
        scores = [
            score_model(case, MarkovianEmbedding()) for case in cases(suite, count)
        ]
    return (
        pd.DataFrame(scores)[["over_last_value", "interval_score"]].agg(gmean).to_dict()
    )


def _save(job: Job, name: str, changes: list[str], suites: list[str]) -> None:
    table = job.tabulate(
        measure,
        change=["none", *changes[: 1 if job.quick else None]],
        suite=["slow decays"] if job.quick else suites,
        count=[1 if job.quick else 6],
    ).drop(columns="count")
    scores = table.columns[2:]
    table[scores] /= table.groupby("suite")[scores].transform("first")
    job.save(f"ablation_{name}", table.query("change != 'none'"))


def stages(job: Job) -> None:
    _save(
        job,
        "stages",
        list(CHANGES)[: len(STAGES)],
        ["broad", "new runs", "own runs", "slow decays"],
    )


def constants(job: Job) -> None:
    _save(job, "constants", list(CHANGES)[len(STAGES) :], ["broad"])


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [stages, constants], argv).run()


if __name__ == "__main__":
    main()
