"""Past the end of the training runs: the best fit among other forecasts.

The best fit takes all that is smooth for signal, and all of that for lasting modes. If
so, it forecasts held-out data to within the noise, and stands alone. If it does not,
forecasts that take more for noise, and trust only the recent past, get their say.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ... import Array
from .continuation import Continuation

# One back-test says little of each channel, so they pool this share of their variance.
_SHARED = 0.3
_PIECE_SIZE = 2**21


class Ensemble(NamedTuple):
    """The members, their weights, and how far to trust their consensus.

    Attributes
    ----------
    continuations : list of Continuation
        With none, the best fit stands alone.
    width : float
        Their step.
    end : float
        The last training time. Until then, the best fit alone has a say.
    units : ndarray of shape (n_channels,)
        In which the channels are compared.
    starts : ndarray of shape (n_runs, n_channels)
        The training runs at the origin: as measured, if the data are clean.
    pasts : ndarray of shape (n_runs, n_times, n_channels)
        The training runs in the `window` before `end`.
    leads : ndarray of shape (n_leads,)
        Steps past `end`.
    weights : ndarray of shape (n_members, n_leads)
        Of the best fit, the last value, and each rank of each continuation.
    misses : ndarray of shape (n_channels, n_leads)
        The variance that the back-test shows, in `units`.
    widening, trust : ndarray of shape (n_leads,)
        The factors with which the members' squared spread, and the best fit's own
        variance, add to that.
    limit, limit_variance : ndarray of shape (n_channels,)
        Where all runs end.
    settling : float
        The lead from which they fade into it; infinite if they share no limit.
    """

    continuations: list[Continuation]
    width: float
    end: float
    units: Array
    starts: Array
    pasts: Array
    leads: Array
    weights: Array
    misses: Array
    widening: Array
    trust: Array
    limit: Array
    limit_variance: Array
    settling: float

    def forecast(
        self, past: Array, leads: Array, best: Array, best_variance: Array
    ) -> tuple[Array, Array]:
        """The mean and its variance; `best` is (n_runs, n_leads, n_channels)."""
        mean, spread = self.consensus(past, leads, best)
        widening, trust = self._at(leads, [self.widening, self.trust])[..., None]
        variance = widening * spread + self._at(leads, self.misses).T
        variance += _SHARED * (variance.mean(axis=2, keepdims=True) - variance)
        variance = variance * self.units**2 + trust * best_variance
        fading = -np.expm1(-((leads / self.settling - 1).clip(min=0)[:, None] ** 2))
        return (
            (1 - fading) * mean + fading * self.limit,
            (1 - fading) * variance + fading * self.limit_variance,
        )

    def consensus(self, past: Array, leads: Array, best: Array) -> tuple[Array, Array]:
        """The members' median, and their squared spread about it in `units`."""
        mean, spread = best.copy(), np.zeros(best.shape)
        if self.continuations:
            members, weights = self.members(past), self._at(leads, self.weights)
            size = max(_PIECE_SIZE // (len(weights) * past[:, 0].size), 1)
            for rows in (np.s_[k : k + size] for k in range(0, len(leads), size)):
                forecasts = members(leads[rows], best[:, rows])
                median, spread[:, rows] = geometric_median(forecasts, weights[:, rows])
                mean[:, rows] = median * self.units
        return mean, spread

    def members(self, past: Array) -> Callable[[Array, Array], Array]:
        """From leads and the best fit's forecast there, to all forecasts in `units`."""
        past = past / self.units
        # A signal that is known to decay is held at zero instead.
        held = past[:, -1:] * self.continuations[0].is_of_changes
        started = [own.started(past) for own in self.continuations]

        def forecasts(leads: Array, best: Array) -> Array:
            others = (each for own in started for each in own(leads / self.width))
            return np.array([best / self.units, held + np.zeros(best.shape), *others])

        return forecasts

    def _at(self, leads: Array, rows: Iterable[Array]) -> Array:
        return np.array([np.interp(leads, self.leads, row) for row in rows])


def window_of(continuations: list[Continuation], width: float, end: float) -> Array:
    """The times up to `end` that the members need."""
    depth = max((len(own.directions) for own in continuations), default=0)
    return (end + width * np.arange(-depth, 1)).clip(min=0)


def with_residual(signal: Array, times: Array, residual: Array, at: Array) -> Array:
    """A fit's `signal` at `times`, plus what it left over `at` the measured times.

    Where a value was measured, that is the value itself.
    """
    if not np.isnan(residual).any() and np.array_equal(times, at[-len(times) :]):
        return signal + residual[-len(times) :]
    values = signal.copy()
    for channel, own in enumerate(residual.T):
        if (seen := ~np.isnan(own)).any():
            values[:, channel] += np.interp(times, at[seen], own[seen], 0, 0)
    return values


def geometric_median(members: Array, weights: Array) -> tuple[Array, Array]:
    """Weiszfeld's weighted median over the channels, and the squared spread about it.

    `members` are (n_members, n_runs, n_leads, n_channels), and `weights`
    (n_members, n_leads). The median is a weighted mean, so it keeps any linear law that
    all members keep. But no minority can drag it along, however far that runs away.
    """

    def mean(values: Array, weights: Array) -> Array:
        return np.einsum("mrl...,mrl->rl...", values, weights / weights.sum(axis=0))

    parts = members.view(float)
    weights = np.broadcast_to(weights[:, None], members.shape[:3])
    centre = np.median(parts, axis=0)
    for _ in range(8):
        gaps = parts - centre
        distances = np.sqrt(np.einsum("mrlk,mrlk->mrl", gaps, gaps)) + 1e-150
        typical = np.exp(mean(np.log(distances), weights))
        centre = mean(parts, weights / np.hypot(distances, typical / 2))
    centre = np.ascontiguousarray(centre).view(members.dtype)
    return centre, mean(abs(members - centre), weights) ** 2
