"""The dynamical map as a sum of modes, in the Hermitian coordinates of the states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import isqrt
from typing import Any, NamedTuple, Self

import numpy as np

from .._core import Array
from .._core.coordinates import hermitian_basis, to_coordinates
from .._core.memory import require_memory
from .._core.stats.propagation import root_mean_square
from .._data.arguments import check_times
from .._markovian_embedding import Result, result_of

# The share of a draw by which the parameters move, for a derivative along it.
_NUDGE = 1e-4
_MOST_NAMED = 4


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
    """The propagator of a fit, and the errors of whatever is computed from it."""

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

    @property
    def duration(self) -> float:
        """Of a typical training run."""
        return self.fitted.model.duration * self.fitted.clock.dt

    @cached_property
    def best(self) -> Propagator:
        return self._moved(0, 0.0)

    def lags(self, times: Any) -> Array:
        """`times` on the fit's clock, as times since its origin."""
        times, clock = check_times(times), self.fitted.clock
        require_memory(
            160 * len(times) * self.dim**4,
            f"Superoperators at {len(times)} times",
            "Ask for fewer times.",
        )
        return clock.dt * clock.steps(times, "times has")

    def errors(self, quantity: Callable[[Propagator], Array]) -> Iterator[Array]:
        """The error of `quantity` in each draw from the posterior, to first order.

        Whole draws would not do: modes that nearly coincide have huge errors, which
        cancel only to first order.
        """
        for draw in range(len(self.fitted.model.uncertainty.exponents)):
            up, down = (quantity(self._moved(draw, step)) for step in (_NUDGE, -_NUDGE))
            yield (up - down) / (2 * _NUDGE)

    @cached_property
    def resolution(self) -> float:
        """The typical error of an entry of the map, where that is known worst."""
        std = root_mean_square(self.errors(lambda each: each.maps(self._coarse_lags)))
        return float(np.sqrt(np.mean(std**2, axis=(1, 2)).max())) + 1e-15

    @property
    def _coarse_lags(self) -> Array:
        return np.linspace(0, self.duration, 17)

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
        doubts = root_mean_square(
            self.errors(lambda each: left.T @ each.starts @ right.T)
        )
        # No map stretches a difference of states more than √d times. Runs that part
        # much further from nearly one start have drifted, and say nothing of the map.
        runs = self.best.runs(self._coarse_lags) @ right.T
        drifts = np.linalg.norm(runs, axis=1).max(axis=0) / (2 * np.sqrt(self.dim))
        least = np.maximum(5 * doubts.diagonal(), drifts).clip(min=1e-4)
        spanned = left[:, sizes > least]
        if n_missing := self.dim**2 - spanned.shape[1]:
            names = _preparations_outside(spanned)
            if len(names) > _MOST_NAMED:
                names[_MOST_NAMED:] = [f"{n_missing - _MOST_NAMED} more"]
            listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
            raise ValueError(
                f"Beyond noise and drift, the first states of the training runs span "
                f"{spanned.shape[1]} of the {self.dim**2} dimensions that a dynamical "
                f"map needs. Add {'a run' if n_missing == 1 else 'runs'} prepared in "
                f"{listed}."
            )


def sum_of_modes(left: Array, waves: Array, right: Array) -> Array:
    """The real part of ``left @ diag(wave) @ right``, for each row of `waves`."""
    terms = np.einsum("im,mj->mij", left, right)
    return np.tensordot(waves, terms, axes=1).real


def stacked_by_column(superoperators: Array) -> Array:
    """From Hermitian coordinates to QuTiP's convention."""
    basis = hermitian_basis(isqrt(superoperators.shape[-1]))
    rows = basis.reshape(len(basis), -1)
    return rows.conj().T @ superoperators @ rows


def standard_preparations(dim: int) -> dict[str, Array]:
    """The d² pure states of process tomography, by name."""
    levels = np.eye(dim, dtype=complex)
    kets = {f"|{level}>": ket for level, ket in enumerate(levels)}
    for low, high in combinations(range(dim), 2):
        for sign, phase in ("", 1), ("i", 1j):
            name = f"(|{low}> + {sign}|{high}>)/sqrt(2)"
            kets[name] = (levels[low] + phase * levels[high]) / np.sqrt(2)
    names = (
        ["|0> (+Z)", "|1> (-Z)", "|+> (+X)", "|+i> (+Y)"] if dim == 2 else list(kets)
    )
    return {
        name: np.outer(ket, ket.conj())
        for name, ket in zip(names, kets.values(), strict=True)
    }


def _preparations_outside(spanned: Array) -> list[str]:
    """Those that best complete the orthonormal columns of `spanned` to a basis."""
    options = standard_preparations(isqrt(len(spanned)))
    rest, names = to_coordinates(np.array(list(options.values()))), []
    rest = rest - rest @ spanned @ spanned.T
    for _ in range(len(spanned) - spanned.shape[1]):
        best = np.linalg.norm(rest, axis=1).round(1).argmax()
        names.append(list(options)[best])
        rest = rest - np.outer(rest @ rest[best], rest[best]) / (
            rest[best] @ rest[best]
        )
    return names
