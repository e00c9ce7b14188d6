"""Tasks through joblib, with results early enough to show progress."""

from collections.abc import Iterator, Sequence
from typing import Any

from joblib import Parallel, effective_n_jobs


def in_batches(tasks: Sequence[Any], n_jobs: int | None, each: int) -> Iterator[Any]:
    """The results of delayed `tasks` in order, `each` for a worker at a time.

    Not every backend of joblib hands over results as they come.
    """
    size = each * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, max_nbytes=None) as parallel:
        for start in range(0, len(tasks), size):
            yield from parallel(tasks[start : start + size])
