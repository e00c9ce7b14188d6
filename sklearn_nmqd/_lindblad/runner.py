"""Starts through joblib, with a progress bar in a terminal once a fit takes a while."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from joblib import delayed
from threadpoolctl import threadpool_limits

from .._core.lindblad.search import Runner
from .._core.parallel import in_batches

_QUIET_SECONDS = 5


@contextmanager
def start_runner(n_jobs: int | None) -> Iterator[Runner]:
    """All runs on one BLAS thread, so that rounding does not depend on `n_jobs`."""
    from tqdm import tqdm

    progress = tqdm(unit=" starts", delay=_QUIET_SECONDS, leave=False, disable=None)

    def run(starts: Sequence[Callable[[], Any]], env_dim: int) -> list[Any]:
        progress.set_description(f"Fitting env_dim={env_dim}", refresh=False)
        results = []
        for result in in_batches(list(map(delayed(_on_one_thread), starts)), n_jobs, 1):
            results.append(result)
            progress.update()
        return results

    with progress, threadpool_limits(1):
        yield run


def _on_one_thread(start: Callable[[], Any]) -> Any:
    with threadpool_limits(1):
        return start()
