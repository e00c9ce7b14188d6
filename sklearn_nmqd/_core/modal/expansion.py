"""A run's forecast as a sum over the model's poles, and its Fourier transform.

Time counts steps from the origin, and `angles` are angular frequencies per step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Array
from .model import Model
from .modes import waves_at

# A mode is followed for this many lifetimes, or else for this many radians.
_LIFETIMES, _MOST_RADIANS = 16, 2000
# Straight lines between points this many radians apart follow a wave to 1%.
_SPACING = 0.3
_TINY = 1e-150


@dataclass(frozen=True)
class Expansion:
    """The forecast `mean` and its `std`, both (n_times, n_channels), until it settles.

    `times` join the `measured` times of the run with the model's `settling_times`.
    """

    model: Model
    measured: Array
    times: Array
    mean: Array
    std: Array

    @cached_property
    def residues(self) -> Array:
        """(n_modes, n_channels): true to the run, and to its future as far as known."""
        modes, times = self.model.modes, self.times
        is_own, doubts = np.isin(times, self.measured), np.linalg.norm(self.std, axis=1)
        least = doubts[is_own].max() + _TINY
        weights = (
            (is_own | (times > self.measured[-1])) * least / doubts.clip(min=least)
        )
        is_free = (modes.exponents != 0) | modes.readout.any(axis=0)
        residues = np.zeros(modes.readout.T.shape, dtype=complex)
        residues[is_free] = self._fit(modes.exponents[is_free], weights)
        return modes.symmetrized(residues.T).T

    def residue_errors(self, start: float) -> Array:
        """Draws (n_draws, n_modes, n_channels), for the residues at time `start`."""
        heights, tilts = self._parameter_errors
        is_own = np.isin(self.times, self.measured)
        widening = self._widening[is_own].mean(axis=0).clip(min=1)
        waves = np.exp(self.model.modes.exponents * start)[:, None]
        return widening * (heights + start * tilts) * waves

    def transform(self, angles: Array, start: float) -> Array:
        """∫ (mean - limit) exp(-iω (t - start)) dt from `start`, for each channel.

        The poles take all that they can of the whole forecast, in closed form.
        """
        exponents, turns = self.model.modes.exponents, 1j * angles[:, None]
        moving = exponents[exponents != 0]
        shares = self._fit(np.append(0, moving), np.sqrt(np.gradient(self.times)))
        rest = self.mean - waves_at(moving, self.times) @ shares[1:]
        whole = 1 / _nonzero(turns - moving) @ shares[1:]
        whole += transform_of_samples(rest, self.times, angles)
        # Between the origin and the start there is only the sum over the poles.
        gaps = _nonzero(exponents - turns)
        before = (np.expm1(gaps * start) / gaps) @ self.residues
        before += np.expm1(-_nonzero(turns) * start) / _nonzero(turns) * rest[-1]
        return (whole - before) * np.exp(turns * start)

    def transform_errors(self, angles: Array, start: float) -> Array:
        """Draws (n_draws, n_angles, n_channels)."""
        times = np.union1d(np.linspace(start, max(start, 0), 32), self.times)
        times = times[times >= start]
        rows = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        curves = self._error_curves(times)
        errors = (curves - curves[:, -1:]) * self._widening[rows]
        by_time = errors.swapaxes(0, 1).reshape(len(times), -1)
        transformed = transform_of_samples(by_time, times - start, angles)
        return transformed.reshape(len(angles), len(errors), -1).swapaxes(0, 1)

    def _fit(self, exponents: Array, weights: Array) -> Array:
        design = waves_at(exponents, self.times) * weights[:, None]
        norms = np.linalg.norm(design, axis=0) + _TINY
        solution = np.linalg.lstsq(design / norms, self.mean * weights[:, None], 1e-15)
        return solution[0] / norms[:, None]

    @cached_property
    def _parameter_errors(self) -> tuple[Array, Array]:
        """Draws of the weights of exp(s t) and t exp(s t), for the nearest run."""
        errors = self.model.uncertainty
        modes = self.model.modes.rescaled(self.model.scales)
        early = np.flatnonzero(self.times <= self.model.duration)
        rows = early[:: len(early) // 8 + 1]
        signals = modes.signal(waves_at(modes.exponents, self.times[rows]))
        run = np.sum(abs(signals - self.mean[rows, None]) ** 2, axis=(0, 2)).argmin()
        heights = errors.readout * self.model.scales[:, None] * modes.amplitudes[run]
        heights += modes.readout * errors.amplitudes[:, run, None]
        tilts = errors.exponents[:, None] * modes.readout * modes.amplitudes[run]
        return heights.swapaxes(1, 2), tilts.swapaxes(1, 2)

    def _error_curves(self, times: Array) -> Array:
        modes, (heights, tilts) = self.model.modes, self._parameter_errors
        waves = waves_at(modes.exponents, times)
        return modes.as_data(waves @ heights + (times[:, None] * waves) @ tilts)

    @cached_property
    def _widening(self) -> Array:
        """The parameters give an error its shape, and the band gives it its size."""
        squares = np.mean(abs(self._error_curves(self.times)) ** 2, axis=0)
        return self.std / (np.sqrt(squares) + _TINY)


def settling_times(model: Model) -> Array:
    """From 0 until all modes have faded, as close as the living ones need."""
    exponents = model.modes.exponents
    # The ensemble may drift on after the best fit has settled.
    exponents = np.append(exponents[exponents != 0], -1 / model.duration)
    speeds = abs(exponents)
    ends = _LIFETIMES / np.maximum(-exponents.real, speeds * _LIFETIMES / _MOST_RADIANS)
    order = np.argsort(ends)
    fastest = np.maximum.accumulate(speeds[order][::-1])[::-1]
    knots = np.append(0, ends[order])
    radians = np.append(0, np.cumsum(np.diff(knots) * fastest))
    count = int(radians[-1] / _SPACING) + 2
    return np.interp(np.linspace(0, radians[-1], count), radians, knots)


def transform_of_samples(values: Array, times: Array, angles: Array) -> Array:
    """∫ (v(t) - v(end)) exp(-iωt) dt, for straight lines through `values` (n_times, n).

    This is Filon's rule, integrated by parts. It is exact at any frequency.
    """
    middles, halves = (times[1:] + times[:-1]) / 2, np.diff(times) / 2
    rises, pieces = np.diff(values, axis=0), []
    for piece in np.array_split(angles[:, None], len(angles) * len(times) // 2**20 + 1):
        turns = _nonzero(1j * piece)
        damping = np.sinc(piece * halves / np.pi)
        kernel = damping * np.expm1(-turns * middles) + (damping - 1)
        pieces.append(kernel / turns @ rises)
    return np.concatenate(pieces)


def _nonzero(values: Array) -> Array:
    """For a quotient that has a limit at 0."""
    return np.where(abs(values) < _TINY, _TINY, values)
