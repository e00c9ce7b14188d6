"""The dynamical map as a sum of modes, in the Hermitian coordinates of the states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np

from .._core import Array
from .._core.coordinates import hermitian_basis
from .._core.memory import require_memory
from .._core.modal.modes import Modes
from .._core.preparations import require_all_states
from .._core.stats.propagation import root_mean_square
from .._data.arguments import check_times
from .._markovian_embedding import Result, result_of

# The share of a draw by which the parameters move, for a derivative along it.
_NUDGE = 1e-4


class Propagator(NamedTuple):
    """Λ(t) = readout exp(exponents t) inputs, with t from the origin and Λ(0) = 1.

    `readout` is (d², n_modes), and `amplitudes` (n_runs, n_modes). `starts`
    (d², n_runs) are the runs' first states.
    """

    exponents: Array
    readout: Array
    amplitudes: Array

    @property
    def starts(self) -> Array:
        return (self.readout @ self.amplitudes.T).real

    @property
    def inputs(self) -> Array:
        """The amplitudes (n_modes, d²) of the modes that each coordinate excites."""
        return self.amplitudes.T @ np.linalg.pinv(self.starts)

    def runs(self, lags: Array) -> Array:
        """The fitted states: (n_times, d², n_runs)."""
        waves = np.exp(np.outer(lags, self.exponents))
        return sum_of_modes(self.readout, waves, self.amplitudes.T)

    def maps(self, lags: Array, derivative: int = 0) -> Array:
        """Λ, or a derivative of it in time: (n_times, d², d²)."""
        waves = self.exponents**derivative * np.exp(np.outer(lags, self.exponents))
        return sum_of_modes(self.readout, waves, self.inputs)


@dataclass(frozen=True)
class Dynamics:
    """The maps of a fit, as `predict` has its training runs, and their errors."""

    fitted: Result

    @classmethod
    def of(cls, model: Any) -> Self:
        """It raises a ValueError unless the training runs determine the maps."""
        dynamics = cls(result_of(model))
        if not dynamics.fitted.layout.is_hermitian:
            raise ValueError(
                "Dynamical maps need whole density matrices, and this model was fitted "
                "to observables. Fit it to states of shape (n_runs, n_times, d, d); "
                "for a qubit, measure X, Y and Z. Observables give lines and "
                "steady_state."
            )
        dynamics._require_every_preparation()
        return dynamics

    @property
    def dim(self) -> int:
        return self.fitted.layout.shape[0]

    @cached_property
    def best(self) -> Propagator:
        """The best fit, which is all that the maps are within the training runs."""
        return self._moved(0, 0.0)

    def lags(self, times: Any) -> Array:
        """`times` on the fit's clock, as times since its origin."""
        times, clock = check_times(times), self.fitted.clock
        require_memory(
            80 * len(times) * self.dim**4,
            f"Superoperators at {len(times)} times",
            "Ask for fewer times.",
        )
        return clock.dt * clock.steps(times, "times has")

    def maps(self, lags: Array) -> Array:
        """Λ(t) = R(t) R(0)⁺, where the columns of R are the training runs."""
        runs = self._columns(self.fitted.training_runs(lags / self.fitted.clock.dt)[0])
        maps = runs @ np.linalg.pinv(self.best.starts)
        if (ensemble := self.fitted.ensemble) and (ahead := self.is_ahead(lags)).any():
            starts = self._columns(ensemble.starts[:, None])[0]
            maps[ahead] = runs[ahead] @ np.linalg.pinv(starts)
        return maps

    def _columns(self, runs: Array) -> Array:
        """From (n_runs, n_times, n_channels) to (n_times, d², n_runs)."""
        if self.fitted.layout.unit_trace:
            runs = np.insert(runs, 0, 1 / np.sqrt(self.dim), axis=2)
        return runs.transpose(1, 2, 0)

    def slopes(self, lags: Array) -> Array:
        """dΛ/dt: the best fit's, and that of the ensemble's departure from it."""
        slopes, step = self.best.maps(lags, 1), self.fitted.clock.dt
        if (ahead := self.is_ahead(lags)).any():
            times = lags[ahead] + step, (lags[ahead] - step).clip(min=0)
            later, earlier = (self.maps(own) - self.best.maps(own) for own in times)
            slopes[ahead] += (later - earlier) / (2 * step)
        return slopes

    def is_ahead(self, lags: Array) -> Array:
        """Whether each is past the end of the training runs."""
        ensemble = self.fitted.ensemble
        return lags / self.fitted.clock.dt > (
            ensemble.end + 1e-9 if ensemble else np.inf
        )

    def forecast_variances(self, lags: Array, inputs: Array) -> Array:
        """Of ``maps(lags) @ inputs``, from the band of each run and coordinate."""
        steps = lags / self.fitted.clock.dt
        variances = self.fitted.training_runs(steps, with_variance=True)[1]
        if self.fitted.layout.unit_trace:
            variances = np.insert(variances, 0, 0, axis=2)
        shares = np.linalg.pinv(self.best.starts) @ inputs
        shares = abs(shares) ** 2
        # Noise is independent from run to run, but an error of the model is linear in
        # the first state, and inverting the states does not magnify it.
        if self.fitted.ensemble and self.fitted.ensemble.continuations:
            shares /= shares.sum(axis=0).clip(min=1)
        return variances.transpose(1, 2, 0) @ shares

    def errors(self, quantity: Callable[[Propagator], Array]) -> Iterator[Array]:
        """The error of `quantity` in each draw from the posterior, to first order.

        Whole draws would not do: modes that nearly coincide have huge errors, which
        cancel only to first order.
        """
        for draw in range(len(self.fitted.model.uncertainty.exponents)):
            up, down = (quantity(self._moved(draw, step)) for step in (_NUDGE, -_NUDGE))
            yield (up - down) / (2 * _NUDGE)

    def resolution(self, lags: Array) -> Array:
        """The typical error of an entry of each map.

        Within the training runs, it is taken where the map is known worst.
        """
        variances = np.full(len(lags), self._least_variance)
        if (ahead := self.is_ahead(lags)).any():
            own = self.forecast_variances(lags[ahead], np.eye(self.dim**2))
            variances[ahead] += own.mean(axis=(1, 2))
        return np.sqrt(variances) + 1e-15

    @cached_property
    def _least_variance(self) -> float:
        std = root_mean_square(self.errors(lambda each: each.maps(self._coarse_lags)))
        return float(np.mean(std**2, axis=(1, 2)).max())

    @property
    def _coarse_lags(self) -> Array:
        return np.linspace(0, self.fitted.duration, 17)

    def _moved(self, draw: int, step: float) -> Propagator:
        model = self.fitted.model
        modes, errors = model.modes, model.uncertainty
        readout = (modes.readout + step * errors.readout[draw]) * model.scales[:, None]
        if self.fitted.layout.unit_trace:
            readout = np.vstack([np.eye(1, len(modes)) / np.sqrt(self.dim), readout])
        return Propagator(
            (modes.exponents + step * errors.exponents[draw]) / self.fitted.clock.dt,
            readout,
            modes.amplitudes + step * errors.amplitudes[draw],
        )

    def _require_every_preparation(self) -> None:
        left, sizes, right = np.linalg.svd(self.best.starts, full_matrices=False)
        errors = root_mean_square(
            self.errors(lambda each: left.T @ each.starts @ right.T)
        )
        # No map stretches a difference of states more than √d times. Runs that part
        # much further from nearly one start have drifted, and say nothing of the map.
        runs = self.best.runs(self._coarse_lags) @ right.T
        drifts = np.linalg.norm(runs, axis=1).max(axis=0) / (2 * np.sqrt(self.dim))
        least = np.maximum(5 * errors.diagonal(), drifts).clip(min=1e-4)
        require_all_states(left[:, sizes > least])


def sum_of_modes(left: Array, waves: Array, right: Array) -> Array:
    """The real part of ``left @ diag(wave) @ right``, for each row of `waves`."""
    unpaired = np.zeros(len(right), dtype=int)
    return Modes(unpaired, left, right.T, unpaired, False).signal(waves).real


def stacked_by_column(superoperators: Array) -> Array:
    """From Hermitian coordinates to QuTiP's convention."""
    rows = basis_rows(isqrt(superoperators.shape[-1]))
    return rows.conj().T @ superoperators @ rows


def basis_rows(dim: int) -> Array:
    """The unitary that takes a state stacked by column to its coordinates."""
    return hermitian_basis(dim).reshape(dim**2, -1)
