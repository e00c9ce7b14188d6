"""The warnings that every estimator shares."""

import warnings


def warn_no_signal(sigma: float) -> None:
    warnings.warn(
        f"No signal stands above the noise (sigma={sigma:.3g}). If sigma was given, "
        "check that it is not too large; otherwise take more or cleaner data.",
        stacklevel=4,
    )
