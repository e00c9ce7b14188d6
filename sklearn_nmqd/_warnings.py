"""The warning that every estimator shares."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class ReliabilityWarning(UserWarning):
    """The data cannot support an answer, or may not be what was meant.

    Each such warning says what is likely wrong, and what to do.

    Parameters
    ----------
    *args
        The message.
    code : str
        The kind of finding, such as "outliers". It stays the same from release to
        release, as the wording may not. The manual's page on warnings lists them.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = MarkovianEmbedding().fit(np.zeros((2, 50, 1)))
    >>> [warning.message.code for warning in caught]
    ['no_signal']
    """

    def __init__(self, *args: Any, code: str = "") -> None:
        super().__init__(*args)
        self.code = code


def notice(code: str, message: str) -> ReliabilityWarning:
    """A finding as data, to be kept in a table or passed to `emit`."""
    return ReliabilityWarning(message, code=code)


def emit(notices: Iterable[ReliabilityWarning | None]) -> None:
    """Warn of each, at the line of the user's code that called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    for each in filter(None, notices):
        warnings.warn(each, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith(f"{__package__}.")


def warn(code: str, message: str) -> None:
    emit([notice(code, message)])


def no_signal(sigma: float) -> ReliabilityWarning:
    return notice(
        "no_signal",
        f"No signal stands above the noise (sigma={sigma:.3g}). If sigma was given, "
        "check that it is not too large; otherwise take more or cleaner data.",
    )
