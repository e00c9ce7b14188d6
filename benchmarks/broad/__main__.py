"""Forecast simulations and measurements of many kinds.

Usage: python -m benchmarks.broad [--quick] [--only reporting]. Choices are made on the
tuning half, and figures are quoted from the reporting half.
"""

from functools import partial

import pandas as pd

from ..common import Job
from ..release import Releases, side_by_side
from .measurements import MEASUREMENTS
from .scores import score_releases, summarise
from .simulations import SIMULATIONS

FAMILIES = {source.__name__: source for source in (*SIMULATIONS, *MEASUREMENTS)}
QUICK_FAMILIES = ("memory_kernel", "slow_signal")
N_SEEDS = 6


def measure(releases: Releases, family: str, seed: int) -> dict[str, list]:
    """Each score of one case, as a list over the releases."""
    rows = score_releases(FAMILIES[family](seed), releases)
    return pd.DataFrame(rows).to_dict("list")


def score_half(job: Job, half: str, first_seed: int) -> None:
    with side_by_side([]) as releases:
        table = job.tabulate(
            partial(measure, releases),
            family=QUICK_FAMILIES if job.quick else FAMILIES,
            seed=[first_seed + seed for seed in job.seeds(N_SEEDS)],
        )
    scores = table.explode(list(table.columns.drop(["family", "seed"]))).infer_objects()
    job.save(f"broad_{half}_cases", scores)
    job.save(f"broad_{half}", summarise(scores, "family"))


def tuning(job: Job) -> None:
    score_half(job, "tuning", first_seed=100)


def reporting(job: Job) -> None:
    score_half(job, "reporting", first_seed=0)


def main(argv: list[str] | None = None) -> None:
    Job(__doc__, [tuning, reporting], argv).run()


if __name__ == "__main__":
    main()
