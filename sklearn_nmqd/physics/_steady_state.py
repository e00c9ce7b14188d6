"""Where all runs end."""

from .._core import Array
from .._core.modal.forecast.limit import limit_of
from .._markovian_embedding import MarkovianEmbedding, result_of
from .._markovian_embedding.codec import decode, decode_std
from .._warnings import warn


def steady_state(model: MarkovianEmbedding) -> tuple[Array, Array]:
    """The limit of `predict` for all runs as t goes to infinity, with its band.

    A mode that was not seen to decay, such as a conserved population, leaves the runs
    without a common limit. There is then a warning, and the error includes that mode.

    Parameters
    ----------
    model : MarkovianEmbedding

    Returns
    -------
    state : ndarray
        A density matrix or observables, in the form of the data at one time.
    std : real ndarray of the same shape
        The root-mean-square modulus of each entry's error.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_nmqd import MarkovianEmbedding, physics
    >>> decay = 0.25 + np.exp(-np.arange(60) / 20)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, 60)
    >>> state, std = physics.steady_state(MarkovianEmbedding().fit([decay + noise]))
    >>> print(f"{state:.2f} {std:.3f}")
    0.25 0.001
    """
    result = result_of(model)
    limit, variance, lasting = limit_of(result.model, result.ensemble)
    if lasting:
        warn(
            "no_steady_state",
            f"{lasting} mode(s) were not seen to decay, so the runs may have no common "
            "limit, and the error includes those modes. Longer runs would tell.",
        )
    values = result.bounded(decode(limit[None], result.layout), result.populations)
    return values[0], decode_std(variance[None], result.layout)[0]
