"""Where all runs end."""

import numpy as np

from .._core import Array
from .._markovian_embedding import MarkovianEmbedding, result_of
from .._markovian_embedding.codec import decode, decode_std
from .._warnings import warn

# A mode that loses less than this share of itself in a run has not decayed.
_LEAST_DECAY = 1e-3


def steady_state(model: MarkovianEmbedding) -> tuple[Array, Array]:
    """The limit of all runs as t goes to infinity: the model's stationary mode.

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
    fitted = result_of(model)
    best, errors = fitted.model, fitted.model.uncertainty
    modes = best.modes.rescaled(best.scales)
    variances = np.mean(abs(errors.readout[..., 0] * best.scales) ** 2, axis=0)

    least = 2 * errors.exponents.real.std(axis=0) + _LEAST_DECAY / best.duration
    lasting = 1 + np.flatnonzero((-modes.exponents.real < least)[1:])
    left = (abs(modes.readout[:, lasting]) ** 2).sum(axis=1)
    if left.sum() > 1e-12 * best.power:
        warn(
            "no_steady_state",
            f"{len(lasting)} mode(s) were not seen to decay, so the runs may have no "
            "common limit, and the error includes those modes. Longer runs would tell.",
        )
    return (
        decode(modes.as_data(modes.readout.T[:1]), fitted.layout)[0],
        decode_std((variances + left)[None], fitted.layout)[0],
    )
