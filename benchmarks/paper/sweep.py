"""DMD against transfer tensors, over the paper's 300,000 experiments."""

from sklearn_nmqd.model_selection import PAPER_GRID, ComparisonSweep
from sklearn_nmqd.plotting import SweepDisplay

from ..common import Job


def sweep(job: Job) -> None:
    options = (
        {"n_iter": 5}
        if job.quick
        else {"n_jobs": -1, "checkpoint": job.out / "paper_sweep.jsonl"}
    )
    marginals = ComparisonSweep(PAPER_GRID, random_state=0, **options).fit().marginals()
    job.save("paper_sweep", marginals, SweepDisplay(marginals).plot().figure_)
