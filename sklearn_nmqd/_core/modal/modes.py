"""Runs as sums of damped oscillations that they share: the modal model.

    y(t)[run, k] = sum_j exp(exponents[j] t) amplitudes[run, j] readout[k, j]

Time is continuous, and counted in typical steps from the origin. Mode 0 is the
stationary state: its exponent is 0, and its amplitudes are 1.
"""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Self

import numpy as np

from .. import Array

# Waves are cut off at exp(-90), since arithmetic on denormal numbers is very slow.
_FADED = -90
# Past this many runs times channels times modes, a signal is summed one time at a time.
_LARGEST_PRODUCT = 2**20
# Up to this many multiplications, a shortcut costs more to set up than it saves.
_SMALL_PRODUCT = 2**16


def waves_at(exponents: Array, times: Array) -> Array:
    """``exp(exponents t)``, as (n_times, n_modes)."""

    def directly(times: Array) -> Array:
        phases = times[:, None] * exponents
        zeros = np.zeros(phases.shape, phases.dtype)
        return np.exp(phases, where=phases.real > _FADED, out=zeros)

    if len(times) < 64 or (times[1:] - times[:-1] != 1).any():
        return directly(times)
    # The fast path of even grids: each wave is a product of two short ones.
    block = isqrt(len(times)) + 1
    short = directly(np.concatenate([np.arange(block), times[::block]]))
    products = short[block:, None] * short[:block]
    return products.reshape(len(products) * block, len(exponents))[: len(times)]


def exponents_of(eigenvalues: Array) -> Array:
    """The exponents of one step's `eigenvalues`, of which 0 is a very fast decay."""
    return np.log(abs(eigenvalues).clip(min=1e-30)) + 1j * np.angle(eigenvalues)


def without_growth(exponents: Array) -> Array:
    return np.minimum(exponents.real, 0) + 1j * exponents.imag


@dataclass(frozen=True)
class Modes:
    """The parameters of the modal model; the last axis of each counts modes.

    For real data the modes are real or come in adjacent conjugate pairs. `mirror`
    is then the offset of each mode's conjugate: 0, 1 or -1. For complex data it is
    all 0 and unused. On an even grid, a mode that alternates in sign is real too.
    """

    exponents: Array
    amplitudes: Array
    readout: Array
    mirror: Array
    is_real: bool

    def __len__(self) -> int:
        return len(self.exponents)

    @property
    def partner(self) -> Array:
        return np.arange(len(self)) + self.mirror

    def combine(self, waves: Array, weights: Array) -> Array:
        """``waves @ weights``, where the rows of `weights` pair up as the modes do.

        Given one row fewer than there are modes, the stationary mode is left out.
        """
        if not self.is_real or waves.shape[-2] * weights.size <= _SMALL_PRODUCT:
            return self.as_data(waves @ weights)
        # The first mode of a pair stands for both, so real arithmetic is enough.
        mirror = self.mirror[len(self) - waves.shape[-1] :]
        own, pairs = mirror >= 0, mirror > 0
        left = [waves.real[..., own] * (1 + mirror[own]), -2 * waves.imag[..., pairs]]
        right = [weights.real[..., own, :], weights.imag[..., pairs, :]]
        return np.concatenate(left, axis=-1) @ np.concatenate(right, axis=-2)

    def signal(self, waves: Array, runs: Array | slice = np.s_[:]) -> Array:
        """The `runs` at the times of `waves`: (n_times, n_runs, n_channels)."""
        amplitudes = self.amplitudes[runs]
        shape = len(waves), len(amplitudes), len(self.readout)
        if amplitudes.size * len(self.readout) > _LARGEST_PRODUCT:
            rows = [self.combine(wave * amplitudes, self.readout.T) for wave in waves]
            return np.reshape(rows, shape)
        weights = (amplitudes[:, None] * self.readout).reshape(
            shape[1] * shape[2], len(self)
        )
        return self.combine(waves, weights.T).reshape(shape)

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
        if not self.is_real:
            return values
        return 0.5 * (values + values.take(self.partner, axis=-1).conj())

    def normalized(self) -> "Modes":
        """The same model, with each mode's amplitudes of root-mean-square 1."""
        amplitudes = self.symmetrized(self.amplitudes)
        sizes = np.sqrt((abs(amplitudes) ** 2).sum(axis=0) / len(amplitudes))
        is_idle = sizes == 0
        amplitudes = (amplitudes + is_idle) / (sizes + is_idle)
        readout = self.symmetrized(self.readout) * sizes
        return Modes(self.exponents, amplitudes, readout, self.mirror, self.is_real)

    def rescaled(self, factors: Array) -> Self:
        """With each channel multiplied by its factor."""
        return replace(self, readout=self.readout * factors[:, None])

    def select(self, keep: Array) -> "Modes":
        parts = self.exponents, self.amplitudes, self.readout, self.mirror
        exponents, amplitudes, readout, mirror = (part[..., keep] for part in parts)
        return Modes(exponents, amplitudes, readout, mirror, self.is_real)

    @property
    def order(self) -> Array:
        """The stationary mode, then the longest-lived; positive frequencies first."""
        first = np.minimum(np.arange(len(self)), self.partner)[1:]
        moving = self.exponents[1:]
        return np.append(0, 1 + np.lexsort((-moving.imag, first, -moving.real)))

    def by_lifetime(self) -> "Modes":
        order = self.order
        # A pair whose modes change places is still a pair.
        mirror = self.mirror[np.minimum(order, self.partner[order])].copy()
        mirror[np.flatnonzero(mirror)[1::2]] = -1
        return replace(self.select(order), mirror=mirror)

    def extended(self, exponents: Array, amplitudes: Array, readout: Array) -> "Modes":
        """With more modes, of which conjugates must be adjacent."""
        mirror = np.zeros(len(exponents), dtype=int)
        if self.is_real:
            paired = np.flatnonzero(exponents.imag % np.pi)
            mirror[paired[::2]], mirror[paired[1::2]] = 1, -1
        return Modes(
            np.append(self.exponents, exponents),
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
        return cls(0 * one[0], one, readout, np.zeros(1, int), np.isrealobj(state))
