"""What a new run may look like, before any of it is seen.

A prior is Gaussian in the run's amplitudes. It also allows a *discrepancy*: a smooth
signal near the model's frequencies, which stands for modes that the training runs
did not resolve. Amplitudes are in the coordinates of `Modes.real_basis`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import Array, adjoint
from ...hankel.least_squares import triangular_factor
from ..model import Model
from ..modes import waves_at

# A few training runs understate how much preparations vary.
_WIDENING = 3
# A discrepancy loses its phase over this many training lengths.
_COHERENCE = 1.5
# Log-odds of a run that is not exactly like the training runs, of one that is not at
# all like them, and of one that the model's modes largely fail to describe.
_INEXACT, _UNLIKE, _UNRESOLVED = -2, -5, -12
# Variances of the amplitudes and of the discrepancy, relative to the training signal.
_PARTLY_COVERED = (0.01, 0.01), (0.03, 1e-4), (0.1, 0.1), (1, 1e-4), (1, 0.01), (1, 1)
_PART_WAY = (0.01, 0.01), (0.1, 0.01), (0.1, 0.1), (1, 1e-3), (1, 0.01)


class Prior(NamedTuple):
    """Amplitudes ``mean + factor @ white noise``, and the discrepancy's variance."""

    mean: Array
    factor: Array
    discrepancy: float
    log_weight: float
    is_like_training: bool


class Priors:
    """The mixture of priors that a model implies."""

    def __init__(self, model: Model) -> None:
        self.model, modes = model, model.modes
        self.exponents, self.readout = modes.exponents[1:], modes.readout[:, 1:]
        # The normal equations of a run cannot tell smaller errors apart.
        self.noise = max(model.noise, 1e-14 * model.power)
        self.basis = modes.real_basis()[1:, 1:]
        amplitudes = modes.amplitudes[:, 1:]
        self.to_shares = np.linalg.pinv(modes.amplitudes.T, 1e-2)
        self._starts = modes.as_data(adjoint(self.basis) @ amplitudes.T)

        # Started at a random time, modes stay correlated only as far as the training
        # runs were too short to tell them apart.
        sums = np.add.outer(self.exponents.conj(), self.exponents) - 1e-12
        gram = np.expm1(sums * model.duration) / np.expm1(sums)
        norms = np.sqrt(gram.diagonal().real)
        anywhere = (adjoint(amplitudes) @ amplitudes * gram / np.outer(norms, norms)).T
        anywhere /= len(amplitudes)
        self._anywhere = _square_root(self.to_real(anywhere))
        # A slow mode can be huge, where the stationary one cancels it.
        powers = np.mean(abs(self.readout) ** 2, axis=0)
        readout = self.readout / np.sqrt(np.maximum(powers / (10 * model.power), 1))
        overlaps = readout.T @ readout.conj() / len(readout)
        self._shapes = self.basis @ _square_root(self.to_real(anywhere * overlaps))

    def to_real(self, matrix: Array) -> Array:
        """A quadratic form of the amplitudes, in the coordinates of the priors."""
        return self.model.modes.as_data(adjoint(self.basis) @ matrix @ self.basis)

    def __iter__(self) -> Iterator[Prior]:
        n_runs = self._starts.shape[1]
        centre = self._starts.mean(axis=1)
        affine = (self._starts - centre[:, None]) / np.sqrt(max(n_runs - 1, 1))
        affine = _compress(np.sqrt(_WIDENING) * affine)
        linear = _compress(np.sqrt(_WIDENING / n_runs) * self._starts)

        def widened(factor: Array, variance: float) -> Array:
            return np.hstack([factor, np.sqrt(variance) * self._anywhere])

        def unlike(factor: Array, level: float, is_close: bool = False) -> Prior:
            log_weight = _UNLIKE if level < 0.1 else _UNRESOLVED
            return Prior(0 * centre, factor, level, log_weight, is_close)

        # The run is a mixture of the training runs. A few random preparations can be
        # nearly coplanar and yet span all states, so it may lie far out.
        yield Prior(centre, affine, 0, 0, True)
        yield Prior(centre, 5 * affine, 0, _INEXACT, True)
        yield Prior(centre, widened(affine, 1e-3), 1e-3, _INEXACT, True)

        # It is prepared in a state that the training runs only partly cover.
        for spread, level in _PARTLY_COVERED:
            yield unlike(widened(linear, spread), level, is_close=spread < 0.1)

        # It is joined part-way, when it may have decayed.
        for spread, level in _PART_WAY:
            yield unlike(np.sqrt(spread) * self._anywhere, level)

        # The cleaner the data, the smaller the discrepancies that they can tell apart.
        level = 1e-5
        while level * self.model.power > 0.1 * self.noise:
            yield Prior(centre, widened(affine, level), level, _INEXACT, True)
            yield unlike(widened(linear, 1), level)
            level /= 100

    def waves(self, times: Array) -> Array:
        """The moving modes, as (n_times, n_modes - 1)."""
        return waves_at(self.exponents, times)

    def shapes(self, waves: Array) -> Array:
        """Signals that, slowly modulated, make a discrepancy as large as the data."""
        return self.model.modes.combine(waves, self._shapes)


class Modulation:
    """Slow functions whose products sum to exp(-(t - s)**2 / length**2) in a span.

    They are the Nystrom features of that kernel, so a history of any length costs the
    same for each of its times.
    """

    def __init__(self, model: Model, first: float, last: float) -> None:
        self._length = max(_COHERENCE * model.duration, (last - first) / 3)
        self._nodes = (
            first + (last - first) * (1 - np.cos(np.linspace(0, np.pi, 16))) / 2
        )
        values, vectors = np.linalg.eigh(self._kernel(self._nodes))
        kept = values > 1e-7 * values[-1]
        self._factor = vectors[:, kept] / np.sqrt(values[kept])

    def __call__(self, times: Array) -> Array:
        return self._kernel(times) @ self._factor

    def _kernel(self, times: Array) -> Array:
        lags = np.subtract.outer(times, self._nodes) / self._length
        return np.exp(-np.minimum(lags**2, 100))


def _square_root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * values.max(initial=0)
    return vectors[:, kept] * np.sqrt(values[kept])


def _compress(factor: Array) -> Array:
    """A factor of the same covariance, with no more columns than rows."""
    return adjoint(triangular_factor([[adjoint(factor)]])) if factor.size else factor
