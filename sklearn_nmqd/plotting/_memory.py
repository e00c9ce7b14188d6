"""The two signs of memory: negative rates, and states that move apart again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from .._core import Array
from .._markovian_embedding import MarkovianEmbedding
from ..physics._memory import memory_of, training_times
from ._common import BAND_KEY, band, liveliest, two_axes
from ._text import legend_above


@dataclass(eq=False)
class NonMarkovianityDisplay:
    """The canonical rates and the distinguishability of two states, with 95% bands.

    Without memory no rate is negative, and the distinguishability never rises.

    Parameters
    ----------
    times : ndarray of shape (n_times,)
    rates, rates_std : ndarray of shape (n_times, d² - 1)
        As `physics.canonical_rates` returns them. At most seven are drawn.
    distances, distances_std : ndarray of shape (n_times,)
        The trace distance of the pair of states with the largest backflow.

    Examples
    --------
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.plotting import NonMarkovianityDisplay
    >>> X = make_random_lindblad(5, env_dim=2, sigma=0.001, random_state=0).data
    >>> model = MarkovianEmbedding(dt=0.2).fit(X)
    >>> NonMarkovianityDisplay.from_estimator(model).ax_[1].get_ylabel()
    'distinguishability'
    """

    times: Array
    rates: Array
    rates_std: Array
    distances: Array
    distances_std: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: MarkovianEmbedding,
        times: Any = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Self:
        """From a model of states, at `times`: by default those of a training run."""
        times = training_times(estimator) if times is None else times
        return cls(*memory_of(estimator, times).curves).plot(ax)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Self:
        """Draw on two axes, on the halves of one, or on a new figure.

        ``ax_`` is an array of the two.
        """
        left, right = self.ax_ = two_axes(ax)
        self.figure_ = left.figure
        shown = liveliest(self.rates)
        rates = zip(self.rates.T[shown], self.rates_std.T[shown], strict=True)
        handles = [band(left, self.times, *rate, lw=1.2) for rate in rates]
        left.axhline(0, color="0.4", lw=0.8)
        left.set(xlabel="time", ylabel="canonical rate", ylim=self._rate_limits())
        legend_above(left, handles, [f"rate {index + 1}" for index in shown])

        line = band(right, self.times, self.distances, self.distances_std, lw=1.2)
        right.set(xlabel="time", ylabel="distinguishability", ylim=(0, None))
        legend_above(right, [line, BAND_KEY], ["trace distance", "95% band"])
        return self

    def _rate_limits(self) -> tuple[float, float]:
        """Those of the better known rates, so that a divergence leaves the plot."""
        errors = self.rates_std.max(axis=1)
        known = self.rates[errors <= np.median(errors)]
        low, high = known.min(initial=0), known.max(initial=0)
        margin = 0.5 * (high - low) + 2 * np.quantile(errors, 0.1) or 1
        return low - margin, high + margin
