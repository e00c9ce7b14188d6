"""How much input is accepted. Each limit is checked before the memory is taken."""

MAX_FILES = 10_000
MAX_RUNS = 100_000
MAX_ARRAYS = 1_000_000
MAX_COLUMNS = 20_000
MAX_VALUES = 50_000_000
MAX_CELLS = 10_000_000
MAX_TEXT_BYTES = 100_000_000
MAX_TEXT_LINES = 2_000_000


class OverLimitError(ValueError):
    """The input is sound, but too large."""


def require_at_most(count: float, limit: int, what: str, source: str) -> None:
    """Refuse `source` if it has more than `limit` of `what`."""
    if count > limit:
        raise OverLimitError(
            f"{source}: {count:,} {what} is over the limit of {limit:,}. "
            "Save a smaller part of the data, and read that."
        )
