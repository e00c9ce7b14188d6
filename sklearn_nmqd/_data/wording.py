"""What messages call arguments and runs, which differs in Python and in a command."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


def _as_keyword(name: str, *value: Any) -> str:
    if value and isinstance(value[0], slice):
        return f"{name}=slice({value[0].stop})"
    return f"{name}={''.join(map(repr, value))}"


_WORDING = ContextVar[tuple[Callable[..., str], Sequence[str]]](
    "wording", default=(_as_keyword, ())
)


def arg(name: str, *value: Any) -> str:
    """An argument, with any value, as the user types it: ``run='a'`` or ``--run a``."""
    return _WORDING.get()[0](name, *value)


def run_name(index: int) -> str:
    """What follows "trajectory" in a message: its number, or its name in a command."""
    names = _WORDING.get()[1]
    return repr(names[index]) if index < len(names) else str(index)


@contextmanager
def wording(spell: Callable[..., str], run_names: Sequence[str] = ()) -> Iterator[None]:
    """Word the messages that are made meanwhile for a command."""
    token = _WORDING.set((spell, run_names))
    try:
        yield
    finally:
        _WORDING.reset(token)
