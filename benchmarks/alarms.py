"""How often each warning hits and cries wolf: python -m benchmarks.alarms."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning
from tests.alarm_cases import (
    coloured_noise,
    drift,
    environment,
    fringe,
    growth,
    late_jump,
    log_spaced_decay,
    outliers,
    pulses,
    quantum_jumps,
    tomography,
    wrong_errors,
)

from .common import Job

# Each case, and the code of the warning that it should draw; None if it is sound.
CASES: dict[str, tuple[Callable, str | None]] = {
    "fringe, 100 times": (fringe, None),
    "fringe, 1,000 times": (partial(fringe, n_times=1000), None),
    "log-spaced decay": (log_spaced_decay, None),
    "tomography, 1 run": (partial(tomography, n_runs=1), None),
    "tomography, 12 runs": (partial(tomography, n_runs=12), None),
    "environment of 2": (partial(environment, env_dim=2), None),
    "environment of 3": (partial(environment, env_dim=3, sigma=0.001), None),
    "environment of 4": (partial(environment, env_dim=4), None),
    "1% outliers": (outliers, "outliers"),
    "errors off twofold": (wrong_errors, "error_bars"),
    "1 of 4 runs drifts": (partial(drift, n_runs=4, n_drifted=1), "runs_disagree"),
    "6 of 12 runs drift": (partial(drift, n_runs=12, n_drifted=6), "runs_disagree"),
    "growth": (growth, "growth"),
    "pulses": (pulses, "drive"),
    "quantum jumps": (quantum_jumps, "correlated_noise"),
    "coloured noise": (coloured_noise, "correlated_noise"),
    "signal that stops": (late_jump, "backtest|change"),
    "environment of 5": (partial(environment, env_dim=5, sigma=0.1), "unsaturated"),
}


def _messages(case: str, seed: int) -> dict:
    X = CASES[case][0](np.random.default_rng(seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        MarkovianEmbedding().fit(X)
    own = (w.message.code for w in caught if w.category is ReliabilityWarning)
    return {"text": " ".join(own)}


def rates(job: Job) -> None:
    cases = ["growth", "fringe, 100 times"] if job.quick else CASES
    fits = job.tabulate(_messages, case=cases, seed=job.seeds(40))
    fits["word"] = [CASES[case][1] for case in fits["case"]]
    sound = fits[fits["word"].isna()]
    rows = [
        {
            "case": case,
            "warning": (word := CASES[case][1] or ""),
            "rate": own["text"].str.contains(word or ".").mean(),
            "false_alarms": sound["text"].str.contains(word or ".").mean(),
        }
        for case, own in fits.groupby("case", sort=False)
    ]
    job.save("alarms_rates", pd.DataFrame(rows))


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [rates], argv).run()


if __name__ == "__main__":
    main()
