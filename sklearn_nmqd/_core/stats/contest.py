"""Whether one forecast beats another by more than the noise in the truth explains."""

from typing import NamedTuple

import numpy as np

from .. import Array

# In standard errors of what noise in the hidden measurements does to the comparison.
_WIN, _LOSS = 2, 3
# However little noise there is, a win and a loss need these ratios of squared errors.
_BETTER, _WORSE = 1.1, 1.5


class Contest(NamedTuple):
    """Taken over all leads up to `horizon`, and no more, we are ahead; 0 is never."""

    horizon: float
    is_lost: bool


def contest(leads: Array, ours: Array, theirs: Array, noise: float) -> Contest:
    """`ours` and `theirs` (n, n_channels) are forecast - measurement at `leads` (n,).

    `noise` is the standard deviation of a measurement.
    """
    distinct, index = np.unique(leads, return_inverse=True)
    our_loss, their_loss, gap = (
        np.bincount(index, np.sum(part**2, axis=1)).cumsum()
        for part in (ours, theirs, ours - theirs)
    )
    chance = 2 * noise * np.sqrt(gap)
    is_ahead = their_loss > np.maximum(_BETTER * our_loss, our_loss + _WIN * chance)
    is_behind = our_loss > np.maximum(_WORSE * their_loss, their_loss + _LOSS * chance)
    return Contest(float(distinct[is_ahead].max(initial=0)), bool(is_behind[-1]))
