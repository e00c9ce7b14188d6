"""A progress bar for fits that take a while, shown only in a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1
_STEPS = "windows", "first guess", "modes", "errors", "back-test", "checks"


@contextmanager
def progress_bar() -> Iterator[Callable[[str], None]]:
    """A function to call with the name of each step as it starts; steps may repeat."""
    from tqdm import tqdm

    bar = tqdm(
        total=len(_STEPS),
        bar_format="{desc} {bar:20} {elapsed}",
        delay=_QUIET_SECONDS,
        miniters=0,
        mininterval=0,
        leave=False,
        disable=None,
    )

    def announce(step: str) -> None:
        bar.set_description_str(f"Fitting: {step:11}", refresh=False)
        bar.update(max(_STEPS.index(step) - bar.n, 0))

    with bar:
        yield announce
