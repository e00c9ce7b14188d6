"""Weighted least squares for lines whose number and shapes are given.

    signal[run, channel](t) = offset + sum_k amplitude[run, channel, k] wave_k(t)
    wave(t) = exp(i turning t - decay t - spread t^(2 + stretch))

The amplitudes and offsets are linear, and are projected out (variable projection).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._core import Array
from .signal import Signal

TURNING, DECAY, SPREAD, STRETCH = range(4)
# A power below 1 is left to several decays, of which it is a mixture.
_BOUNDS = np.array([[-np.inf, 0, 0, -1], [np.inf, np.inf, np.inf, 2]])
# A share of the energy that is not worth a parameter, however clean the data.
NEGLIGIBLE = 1e-9
_RIDGE = 1e-13


class Line(NamedTuple):
    """The parameters of a wave; those that are not `free` are 0.

    No line has both `decay` and `stretch`.
    """

    turning: float
    decay: float
    spread: float
    stretch: float
    free: tuple[int, ...]

    @property
    def lifetime(self) -> float:
        """The time at which the envelope is 1/e."""
        root = self.spread ** (1 / (2 + self.stretch))
        return 2 / max(self.decay + np.hypot(self.decay, 2 * root), 1e-12)

    @property
    def lifetime_slopes(self) -> Array:
        """Its derivatives by the four parameters."""
        time, power = self.lifetime, 2 + self.stretch
        terms = [0, time, time**power, self.spread * time**power * np.log(time)]
        return np.array(terms) / ((power - 1) * self.decay - power / time)

    @property
    def shape(self) -> str:
        """Whichever is nearer to the power of t in the exponent, at the lifetime."""
        excess = (1 + self.stretch) * self.spread * self.lifetime ** (2 + self.stretch)
        return "gaussian" if excess > 0.5 else "exponential"


@dataclass(frozen=True, eq=False)
class LineFit:
    """The best amplitudes of `lines`, with offsets that the runs share or do not."""

    signal: Signal
    lines: tuple[Line, ...]
    shares_offsets: bool = True

    @cached_property
    def free(self) -> tuple[Array, Array]:
        """The line and the kind of each nonlinear parameter."""
        pairs = [(k, kind) for k, line in enumerate(self.lines) for kind in line.free]
        owners, kinds = np.array(pairs, dtype=int).reshape(-1, 2).T
        return owners, kinds

    @cached_property
    def parameters(self) -> Array:
        """As (n_lines, 4)."""
        return np.array([line[:4] for line in self.lines], dtype=float).reshape(-1, 4)

    @cached_property
    def phases(self) -> Array:
        """(n_lines, n_columns): complex amplitudes are this times the real ones."""
        has_phase = [
            self.signal.is_complex or TURNING in line.free for line in self.lines
        ]
        unit = np.eye(len(self.lines))
        return np.hstack([unit, 1j * unit[:, has_phase]])

    @property
    def n_offsets(self) -> int:
        n_runs, n_channels, _ = self.signal.values.shape
        per_channel = 1 if self.shares_offsets else n_runs
        return n_channels * per_channel * (1 + self.signal.is_complex)

    @property
    def n_parameters(self) -> int:
        n_series = self.signal.values[..., 0].size
        return self.n_offsets + n_series * self.phases.shape[1] + len(self.free[0])

    @property
    def amplitudes(self) -> Array:
        """Complex, at the origin: (n_runs, n_channels, n_lines)."""
        return self._solution[0][..., 0] @ self.phases.T

    @property
    def residual(self) -> Array:
        return self._solution[1].ravel()

    @cached_property
    def misfit(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def freedom(self) -> int:
        return max(self.signal.n_values - self.n_parameters, 1)

    @cached_property
    def correlation_length(self) -> float:
        """How many values of the residual are worth one: 1 + 2 Σ autocorrelation².

        It exceeds 1 where the noise is slow, or the signal is no sum of these lines.
        """
        series = self.residual.reshape(-1, self.signal.times.shape[-1])
        powers = abs(np.fft.fft(series)) ** 2
        levels = powers.mean(axis=1)
        # The periodogram of white noise has a mean square of twice its squared mean.
        length = np.mean(powers**2) / (2 * np.mean(levels**2) or 1)
        return length if length > 1 + 4 * np.sqrt(2 / self.signal.n_values) else 1.0

    @property
    def noise(self) -> float:
        """The variance of white noise that would mislead as much as the residual."""
        return self.correlation_length * (self.misfit / self.freedom + NEGLIGIBLE)

    @cached_property
    def jacobian(self) -> Array:
        """Of the residual, in Kaufman's approximation."""
        return -self._response[1].reshape(len(self.residual), -1)

    @cached_property
    def covariance(self) -> Array:
        """Of the nonlinear parameters, for noise of variance 1."""
        return _inverse_gram(self.jacobian)

    @property
    def expected_gain(self) -> float:
        """By how much one step of Gauss and Newton would lower the misfit."""
        gradient = self.residual @ self.jacobian
        return float(gradient @ self.covariance @ gradient)

    def variance_along(self, gradient: Array, slopes: Array | float = 0.0) -> float:
        """Of ``sum(gradient.conj() * amplitudes).real``, for noise of variance 1.

        A quantity that also depends on the nonlinear parameters has those `slopes`.
        """
        weights = (gradient.conj() @ self.phases).real[..., None]
        influence = self._columns @ (self._inverse @ weights)
        by_offsets = self._pooled(self._offsets.swapaxes(2, 3) @ influence)
        by_parameters = np.sum(weights * self._response[0], axis=(0, 1, 2)) - slopes
        return float(
            np.sum(influence**2)
            + np.sum(by_offsets * (self._offset_inverse @ by_offsets))
            + by_parameters @ self.covariance @ by_parameters
        )

    def strength(self, index: int) -> tuple[float, float]:
        """The norm of what one line adds to the offsets, and its standard error."""
        wave, amplitudes = self._waves[..., [index]], self.amplitudes[..., [index]]
        own = self.signal.as_rows(amplitudes[..., None] * wave)
        offsets, across = self._offsets, self._offsets.swapaxes(2, 3)
        totals = self._pooled(np.sum(across**2, axis=3, keepdims=True))
        own -= offsets @ (self._pooled(across @ own) / totals.clip(min=1e-300))
        size = float(np.linalg.norm(own))
        unit = own.swapaxes(2, 3) / (size or 1)

        gradient = np.zeros_like(self.amplitudes)
        by_parts = unit @ self.signal.as_rows(wave * [1, 1j])
        gradient[..., index] = by_parts[:, :, 0] @ [1, 1j]
        slopes = (unit @ self._slopes).sum(axis=(0, 1, 2)) * (self.free[0] == index)
        return size, np.sqrt(abs(self.noise * self.variance_along(gradient, slopes)))

    def refined(self, max_evaluations: int = 30) -> "LineFit":
        """With the nonlinear parameters at their best values."""
        if not self.lines:
            return self
        start = self.parameters[self.free]
        latest = {start.tobytes(): self}

        def at(values: Array) -> LineFit:
            if values.tobytes() not in latest:
                latest.clear()
                latest[values.tobytes()] = self._with(values)
            return latest[values.tobytes()]

        result = optimize.least_squares(
            lambda values: at(values).residual,
            start,
            lambda values: at(values).jacobian,
            bounds=_BOUNDS[:, self.free[1]],
            ftol=0.01 * self.correlation_length / max(len(self.residual), 100),
            gtol=1e-15,
            x_scale="jac",
            max_nfev=max_evaluations,
        )
        return at(result.x)

    def _with(self, values: Array) -> "LineFit":
        parameters = self.parameters.copy()
        parameters[self.free] = values
        pairs = zip(parameters, self.lines, strict=True)
        lines = (Line._make([*own, line.free]) for own, line in pairs)
        return replace(self, lines=tuple(lines))

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """What `spread` multiplies in each exponent, and its derivative by `stretch`.

        The time in it counts from the preparation.
        """
        start, powers = self.signal.head_start, 2 + self.parameters[:, STRETCH]
        times = start + self.signal.times[..., None]
        now, then = times**powers, start**powers
        return now - then, special.xlogy(now, times) - special.xlogy(then, start)

    @cached_property
    def _waves(self) -> Array:
        turning, decay, spread, _ = self.parameters.T
        exponents = (1j * turning - decay) * self.signal.times[..., None]
        exponents -= spread * self._bends[0]
        # Arithmetic on denormal numbers is very slow.
        return np.exp(exponents, where=exponents.real > -60, out=0 * exponents)

    @cached_property
    def _columns(self) -> Array:
        return self.signal.as_rows(self._waves @ self.phases)

    @cached_property
    def _inverse(self) -> Array:
        return _inverse_gram(self._columns)

    @cached_property
    def _offsets(self) -> Array:
        units = [1, 1j] if self.signal.is_complex else [1]
        return self.signal.as_rows(np.ones_like(self.signal.times)[..., None] * units)

    @cached_property
    def _offset_parts(self) -> tuple[Array, Array]:
        return self._by_lines(self._offsets)

    @cached_property
    def _offset_inverse(self) -> Array:
        rest = self._offset_parts[1]
        scale = self._pooled(np.sum(self._offsets**2, axis=(2, 3), keepdims=True))
        ridge = (_RIDGE * scale + 1e-300) * np.eye(rest.shape[-1])
        return np.linalg.inv(self._pooled(rest.swapaxes(2, 3) @ rest) + ridge)

    def _pooled(self, sums: Array) -> Array:
        return sums.sum(axis=0, keepdims=True) if self.shares_offsets else sums

    def _by_lines(self, targets: Array) -> tuple[Array, Array]:
        amplitudes = self._inverse @ (self._columns.swapaxes(2, 3) @ targets)
        return amplitudes, targets - self._columns @ amplitudes

    def _solve(self, targets: Array) -> tuple[Array, Array]:
        """The real amplitudes that fit `targets` (..., n_rows, k), and what is left."""
        amplitudes, rest = self._by_lines(targets)
        shared, own = self._offset_parts
        offsets = self._offset_inverse @ self._pooled(own.swapaxes(2, 3) @ rest)
        return amplitudes - shared @ offsets, rest - own @ offsets

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        return self._solve((self.signal.roots * self.signal.values)[..., None])

    @cached_property
    def _slopes(self) -> Array:
        """The derivatives of the weighted signal by the nonlinear parameters."""
        owners, kinds = self.free
        times, (bends, by_stretch) = self.signal.times[..., None], self._bends
        terms = 1j * times, -times, -bends, -self.parameters[:, SPREAD] * by_stretch
        slopes = np.stack([term * self._waves for term in terms], axis=-1)
        slopes = slopes[..., owners, kinds]
        return self.signal.as_rows(self.amplitudes[..., None, owners] * slopes)

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        return self._solve(self._slopes)


def _inverse_gram(columns: Array) -> Array:
    """It stays finite, and is huge, along what the `columns` do not determine."""
    gram = columns.swapaxes(-1, -2) @ columns
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += _RIDGE * diagonal + 1e-24 * diagonal.max(initial=0) + 1e-100
    return np.linalg.inv(gram)
