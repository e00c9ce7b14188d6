"""What a new run may look like, before any of it is seen.

A prior is Gaussian in the run's amplitudes. It also allows a *discrepancy*: a smooth
signal near the model's frequencies, which stands for modes that the training runs
did not resolve. Amplitudes are in the coordinates of `Modes.real_basis`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import Array
from ..hankel.least_squares import triangular_factor
from .fitted_model import Model
from .modes import adjoint, powers, powers_at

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
        self.eigenvalues, self.readout = modes.eigenvalues[1:], modes.readout[:, 1:]
        self.basis = modes.real_basis()[1:, 1:]
        amplitudes = modes.amplitudes[:, 1:]
        self._starts = modes.as_data(adjoint(self.basis) @ amplitudes.T)

        # Started at a random time, modes stay correlated only as far as the training
        # runs were too short to tell them apart.
        waves = powers(self.eigenvalues, model.n_times)
        waves /= np.linalg.norm(waves, axis=0)
        anywhere = (adjoint(amplitudes) @ amplitudes * (adjoint(waves) @ waves)).T
        anywhere /= len(amplitudes)
        values, vectors = np.linalg.eigh(
            modes.as_data(adjoint(self.basis) @ anywhere @ self.basis)
        )
        self._anywhere = vectors * np.sqrt(values.clip(min=0))
        overlaps = self.readout.T @ self.readout.conj() / len(self.readout)
        self._coupling = anywhere * overlaps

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
        while level * self.model.power > 0.1 * self.model.noise:
            yield Prior(centre, widened(affine, level), level, _INEXACT, True)
            yield unlike(widened(linear, 1), level)
            level /= 100

    def design(self, times: Array) -> Array:
        """The signal of each unit amplitude: (n_channels, n_times, n_amplitudes)."""
        signals = self.readout[:, None] * powers_at(self.eigenvalues, times)
        return self.model.modes.as_data(signals @ self.basis)

    def kernel(self, times: Array, others: Array) -> Array:
        """The covariance in one channel of a discrepancy as large as the signal."""
        left, right = (powers_at(self.eigenvalues, part) for part in (times, others))
        lags = np.subtract.outer(times, others) / (_COHERENCE * self.model.n_times)
        coherence = np.exp(-np.minimum(lags**2, 100))
        return coherence * self.model.modes.as_data(
            left @ self._coupling @ adjoint(right)
        )

    def kernel_diagonal(self, times: Array) -> Array:
        waves = powers_at(self.eigenvalues, times)
        return (waves @ self._coupling * waves.conj()).sum(axis=1).real


def _compress(factor: Array) -> Array:
    """A factor of the same covariance, with no more columns than rows."""
    return adjoint(triangular_factor([[adjoint(factor)]])) if factor.size else factor
