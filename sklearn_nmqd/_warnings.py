"""The warnings that every estimator shares."""


class ReliabilityWarning(UserWarning):
    """The data cannot support an answer, or may not be what was meant.

    Each such warning says what is likely wrong, and what to do.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning
    >>> with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
    ...     MarkovianEmbedding().fit(np.zeros((2, 50, 1))).rank_
    1
    """


NO_SIGNAL = (
    "No signal stands above the noise (sigma={:.3g}). If sigma was given, check that "
    "it is not too large; otherwise take more or cleaner data."
)
