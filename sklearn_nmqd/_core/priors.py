"""What a new run may look like, before any of it is seen.

A prior is Gaussian in the run's amplitudes. It also allows a *discrepancy*: a smooth
signal near the model's frequencies, which stands for modes that the training runs
did not resolve. Amplitudes are in the coordinates of `Modes.real_basis`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import Array
from .model import Model
from .modes import adjoint, powers, powers_at
from .regression import triangular_factor

# A few training runs understate how much preparations vary.
_WIDENING = 3
# A discrepancy loses its phase over this many training lengths.
_COHERENCE = 1.5
# Log-odds against a run that is not exactly, or not at all, like the training runs.
_INEXACT, _UNLIKE = -2, -5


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

        # The run is prepared like the training runs, and is a mixture of them, up to
        # a misfit that may be anywhere from the noise level to a few percent.
        yield Prior(centre, affine, 0, 0, True)
        # A few random preparations can be nearly coplanar, and yet span all states.
        yield Prior(centre, 5 * affine, 0, _INEXACT, True)
        level = 1e-3
        while True:
            yield Prior(centre, widened(affine, level), level, _INEXACT, True)
            level /= 100
            if level * self.model.power < 0.1 * self.model.noise:
                break
            # Clean data can also pin down a run that is unlike them.
            yield Prior(0 * centre, self._anywhere, level, _UNLIKE, False)

        # It is prepared in a state that the training runs only partly cover.
        for spread, level in [(1e-3, 1e-3), (0.01, 0.01), (0.1, 0.1), (1, 0.1), (1, 1)]:
            yield Prior(
                0 * centre, widened(linear, spread), level, _UNLIKE, spread < 0.1
            )

        # It is joined part-way, when it may have decayed.
        for spread, level in [
            (1, 1e-3),
            (1, 0.01),
            (0.1, 0.01),
            (0.1, 0.1),
            (0.01, 0.01),
        ]:
            factor = np.sqrt(spread) * self._anywhere
            yield Prior(0 * centre, factor, level, _UNLIKE, False)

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
