"""Where signal ends and noise begins among the singular values of a matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import Array
from .windows import Hankel

# Fewer leftover numbers than this say too little about the noise to set a threshold.
_MIN_DEGREES_OF_FREEDOM = 12
# The most, relative to the signal, that is put down to a solver.
SOLVER_ERROR = 1e-4


def optimal_threshold(shape: tuple[int, int]) -> float:
    """The Gavish-Donoho threshold for noise of unit variance in each entry.

    It is sqrt(n) f(beta), for a long side n and an aspect ratio beta, with
    f(beta)**2 = 2 (beta + 1) + 8 beta / (beta + 1 + sqrt(beta**2 + 14 beta + 1)).
    """
    beta = min(shape) / max(shape)
    correction = 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    return float(np.sqrt(max(shape) * (2 * (beta + 1) + correction)))


def rounding_threshold(largest: float, shape: tuple[int, int]) -> float:
    """The size below which a singular value is rounding error."""
    return float(largest * max(shape) * np.finfo(float).eps)


def solver_error(singular_values: Array, threshold: float, size: float) -> float:
    """How far above `threshold` the error of an ODE solver reaches; 0 if there is none.

    That error is smooth, so it passes for signal. But tiny true modes fall off steeply
    or steadily, where it starts after a cliff, or lies on a long and flat shelf. `size`
    is the norm of the signal about its mean, since an offset makes no mode tiny.
    """
    values = singular_values / (size or 1)
    kept = values[singular_values > threshold]
    # The start of a shelf rises about a hundredfold above its flat part.
    is_flat = kept[:-10] < np.minimum(2 * kept[10:], SOLVER_ERROR / 10)
    shelves = 200 * kept[:-10][is_flat]
    before, at, later = values[:-6], values[1:-5], values[6:]
    is_foot = (at < np.minimum(before / 30, SOLVER_ERROR)) & (at < 50 * later)
    feet = 3 * at[is_foot & (at >= kept.min(initial=1))]
    level = max(min(shelves.max(initial=0), SOLVER_ERROR), feet.max(initial=0))
    return float(level * size)


class Cut(NamedTuple):
    """How many singular values to keep, and the noise level that says so."""

    rank: int
    sigma: float
    threshold: float


@dataclass
class ThresholdRule:
    """Cuts the singular values of `hankel`; what is None is found from them.

    `sigma` is the noise in each real number, so complex entries carry sqrt(2) sigma.
    """

    hankel: Hankel
    sigma: float | None = None
    rank: int | None = None

    def cut(self, singular_values: Array, missing_energy: float = 0.0) -> Cut:
        """Cut leading `singular_values`, given the sum of squares of all the rest."""
        sigma = self.sigma
        if sigma is None:
            sigma = self._estimate_sigma(singular_values, missing_energy)
        threshold = float(self._threshold(sigma, singular_values[0]))
        rank = int(np.sum(singular_values > threshold))
        return Cut(rank if self.rank is None else self.rank, sigma, threshold)

    def finds_signal(self, singular_values: Array, cut: Cut) -> bool:
        """Whether anything but a constant, like the trace, stands above the noise."""
        n_above = np.sum(singular_values > cut.threshold)
        variance = self._spreads.max() / self._numbers_per_entry
        return bool(n_above and variance > (0.5 if n_above > 1 else 1.5) * cut.sigma**2)

    @cached_property
    def _spreads(self) -> Array:
        """The variance of each channel."""
        return np.concatenate(self.hankel.series).var(axis=0)

    @property
    def _numbers_per_entry(self) -> int:
        return 2 if self.hankel.is_complex else 1

    @property
    def _threshold_per_sigma(self) -> float:
        return np.sqrt(self._numbers_per_entry) * optimal_threshold(self.hankel.shape)

    def _threshold(self, sigma: float | Array, largest: float) -> Array:
        rounding = rounding_threshold(largest, self.hankel.shape)
        return np.maximum(sigma * self._threshold_per_sigma, rounding)

    @cached_property
    def _channel_variances(self) -> Array:
        """The variances along the principal axes of the channels, per real number."""
        states = np.concatenate(self.hankel.series)
        if len(states) < 4 * states.shape[1]:  # Too few states to resolve the axes.
            return np.full(states.shape[1], np.inf)
        states = states - states.mean(axis=0)
        covariance = states.conj().T @ states / len(states)
        return np.linalg.eigvalsh(covariance) / self._numbers_per_entry

    def _estimate_sigma(self, singular_values: Array, missing_energy: float) -> float:
        """The noise level that the residual of the largest consistent rank implies.

        A rank is consistent if its last singular value passes the threshold for that
        noise level. Unlike the median rule, this holds when signal fills most of the
        spectrum. A direction that varies less than the noise would make it, such as
        a normalised trace, is free of noise and does not dilute the estimate.
        """
        n_rows, n_columns = self.hankel.shape
        ranks = np.arange(len(singular_values) + 1)
        energies = np.append(singular_values**2, missing_energy)
        residuals = np.cumsum(energies[::-1])[::-1] / self._numbers_per_entry

        variances = residuals / np.maximum((n_rows - ranks) * (n_columns - ranks), 1)
        floor = np.maximum(variances / 4, 1e-14 * self._channel_variances[-1])
        n_quiet = np.searchsorted(self._channel_variances[:-1], floor)
        noisy_columns = n_columns - self.hankel.depth * n_quiet
        freedom = (n_rows - ranks) * (noisy_columns - ranks)
        sigmas = np.sqrt(residuals / np.maximum(freedom, 1))

        thresholds = self._threshold(sigmas, singular_values[0])
        sizes = np.append(np.inf, singular_values)
        passes = sizes > thresholds
        is_exact = thresholds <= rounding_threshold(
            singular_values[0], self.hankel.shape
        )
        is_measurable = (freedom >= _MIN_DEGREES_OF_FREEDOM) | (
            is_exact & (freedom > 0)
        )
        rank = ranks[passes & is_measurable].max(initial=0)

        # Signal too weak to keep, but clear of the noise's own largest singular
        # value, would otherwise be counted as noise.
        edge = sigmas[rank] * (np.sqrt(n_rows) + np.sqrt(noisy_columns[rank]))
        is_clear = sizes > edge * np.sqrt(self._numbers_per_entry)
        if not is_exact[rank]:
            rank = ranks[is_clear & is_measurable].max(initial=rank)
        size = np.sqrt(n_rows * self.hankel.depth * self._spreads.sum())
        error = solver_error(singular_values, thresholds[rank], size)
        return float(max(sigmas[rank], error / self._threshold_per_sigma))
