"""How noisy each channel is, and whether something is noise at all."""

from collections.abc import Sequence

import numpy as np

from .. import Array
from ..hankel.subspace import principal_subspace
from ..hankel.threshold import ThresholdRule
from ..hankel.windows import Hankel

# Data whose noise is below this share of their signal are taken for a simulation.
CLEAN = 1e-4
_LARGEST_DEPTH = 150
# Estimates that lie within this factor of each other are taken to be of one level.
_SAME_LEVEL = 1.3


def channel_scales(series: Sequence[Array], depth: int) -> Array:
    """The noise in each channel, relative to its root-mean-square over channels.

    Each channel is decomposed alone: together, the noise of the noisiest would pass
    for signal.
    """
    states = np.concatenate(series)
    sizes = states.std(axis=0)
    varying = is_varying(states)
    if varying.sum() < 2:
        return np.ones(states.shape[1])
    sigmas = np.array(
        [
            _sigma([run[:, [k]] for run in series], depth)
            for k in np.flatnonzero(varying)
        ]
    )
    sizes = sizes[varying]
    if sigmas[sizes.argmax()] < CLEAN * sizes.max():
        # In a simulation, a channel that should be 0 holds nothing but error.
        sizes = sizes.clip(min=0.01 * sizes.max())
    # Below this the estimates are erratic, and a channel's size is the better weight.
    return relative_scales(sigmas.clip(min=CLEAN * sizes), varying)


def relative_scales(sigmas: Array, varying: Array) -> Array:
    """Scales for all channels, from the `sigmas` of those that are `varying`."""
    if not sigmas.size or sigmas.max() < _SAME_LEVEL * sigmas.min():
        return np.ones(len(varying))
    scales = np.full(len(varying), sigmas.min())
    scales[varying] = sigmas
    return scales / np.sqrt(np.mean(sigmas**2))


def is_varying(states: Array) -> Array:
    """Which channels of (n_states, n_channels) change by more than rounding."""
    spread = np.nanmax(abs(states - np.nanmean(states, axis=0)), axis=0)
    return spread > 1e-14 * np.nanmax(abs(states), axis=0)


def _sigma(series: list[Array], depth: int) -> float:
    hankel = Hankel(series, min(depth, _LARGEST_DEPTH))
    return principal_subspace(ThresholdRule(hankel)).cut.sigma
