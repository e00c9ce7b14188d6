"""Runs as sums of damped oscillations that they share: the modal model.

    y[t, run, channel] = sum_j eigenvalues[j]**t amplitudes[run, j] readout[channel, j]

Mode 0 is the stationary state: its eigenvalue and its amplitudes are 1.
"""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Self

import numpy as np

from .. import Array


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def powers(eigenvalues: Array, n_times: int, start: int = 0) -> Array:
    """``eigenvalues**t`` for `n_times` times from `start`: (n_times, n_modes)."""
    block = isqrt(n_times) + 1
    with np.errstate(under="ignore"):
        within = np.vander(eigenvalues, block + 1, increasing=True).T
        starts = eigenvalues**start * np.vander(within[-1], block, increasing=True).T
    for factors in within, starts:  # Arithmetic on denormal products is very slow.
        factors[abs(factors) < 1e-40] = 0
    products = np.multiply(starts[:, None], within[:-1], order="C")
    return products.reshape(block**2, len(eigenvalues))[:n_times]


def powers_at(eigenvalues: Array, times: Array) -> Array:
    """`powers` at increasing `times`."""
    return powers(eigenvalues, times[-1] - times[0] + 1, times[0])[times - times[0]]


def power_slopes_at(eigenvalues: Array, times: Array) -> Array:
    """The derivatives of `powers_at` with respect to the eigenvalues."""
    return times[:, None] * powers_at(eigenvalues, np.maximum(times - 1, 0))


def superpose(waves: Array, amplitudes: Array, readout: Array) -> Array:
    """The sum over modes, as (n_times, n_runs, n_channels)."""
    weights = (amplitudes[:, None] * readout).reshape(-1, waves.shape[1])
    return (waves @ weights.T).reshape(len(waves), len(amplitudes), len(readout))


@dataclass(frozen=True)
class Modes:
    """The parameters of the modal model; the last axis of each counts modes.

    For real data the modes are real or come in adjacent conjugate pairs. `mirror`
    is then the offset of each mode's conjugate: 0, 1 or -1. For complex data it is
    all 0 and unused.
    """

    eigenvalues: Array
    amplitudes: Array
    readout: Array
    mirror: Array
    is_real: bool

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    def partner(self) -> Array:
        return np.arange(len(self)) + self.mirror

    def signal(self, n_times: int) -> Array:
        """The modelled runs, as (n_times, n_runs, n_channels)."""
        waves = powers(self.eigenvalues, n_times)
        if not self.is_real:
            return superpose(waves, self.amplitudes, self.readout)
        # One mode of each pair stands for both, which halves the work.
        own = self.mirror >= 0
        doubled = self.readout[:, own] * (1 + self.mirror[own])
        return superpose(waves[:, own], self.amplitudes[:, own], doubled).real

    def as_data(self, values: Array) -> Array:
        """`values` without the imaginary rounding error, if the data are real."""
        return np.ascontiguousarray(values.real) if self.is_real else values

    def real_basis(self) -> Array:
        """A unitary B such that amplitudes ``B @ x`` of real data have real x."""
        basis = np.eye(len(self), dtype=complex)
        for first in np.flatnonzero(self.mirror == 1):
            pair = slice(first, first + 2)
            basis[pair, pair] = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
        return basis

    def symmetrized(self, values: Array) -> Array:
        """`values` without the rounding that would part conjugate modes."""
        return (
            (values + values[..., self.partner].conj()) / 2 if self.is_real else values
        )

    def normalized(self) -> Self:
        """The same model, with each mode's amplitudes of root-mean-square 1."""
        amplitudes = self.symmetrized(self.amplitudes)
        sizes = np.sqrt(np.mean(abs(amplitudes) ** 2, axis=0))
        amplitudes = np.where(sizes > 0, amplitudes, 1) / np.where(sizes > 0, sizes, 1)
        return replace(
            self,
            eigenvalues=self.symmetrized(self.eigenvalues),
            amplitudes=amplitudes,
            readout=self.symmetrized(self.readout) * sizes,
        )

    def select(self, keep: Array) -> "Modes":
        parts = self.eigenvalues, self.amplitudes, self.readout, self.mirror
        eigenvalues, amplitudes, readout, mirror = (part[..., keep] for part in parts)
        return Modes(eigenvalues, amplitudes, readout, mirror, self.is_real)

    def by_lifetime(self) -> "Modes":
        """The stationary mode, then the longest-lived; conjugates stay adjacent."""
        order = np.argsort(-abs(self.eigenvalues[1:]), kind="stable")
        return self.select(np.append(0, order + 1))

    def extended(
        self, eigenvalues: Array, amplitudes: Array, readout: Array
    ) -> "Modes":
        """With more modes, of which conjugates must be adjacent, positive first."""
        mirror = np.sign(eigenvalues.imag).astype(int) * self.is_real
        return Modes(
            np.append(self.eigenvalues, eigenvalues),
            np.hstack([self.amplitudes, amplitudes]),
            np.hstack([self.readout, readout]),
            np.append(self.mirror, mirror),
            self.is_real,
        )

    @classmethod
    def stationary(cls, state: Array, n_runs: int) -> Self:
        """The model in which nothing moves."""
        one = np.ones((n_runs, 1), dtype=complex)
        readout = state[:, None].astype(complex)
        return cls(one[0], one, readout, np.zeros(1, dtype=int), np.isrealobj(state))
