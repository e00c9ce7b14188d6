"""A run's forecast as a sum over the model's poles, and its Fourier transform.

Time counts steps from the origin, and `angles` are angular frequencies per step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import Array
from ..stats.propagation import root_mean_square
from .forecast.ensemble import Ensemble
from .forecast.run_forecast import training_variance
from .model import Model
from .modes import waves_at
from .observations import Run

# A mode is followed for this many lifetimes, or else for this many radians.
_LIFETIMES, _MOST_RADIANS = 16, 2000
# Straight lines between points this many radians apart follow a wave to 1%.
_SPACING = 0.3
_TINY = 1e-150


@dataclass(frozen=True)
class Expansion:
    """The forecast `mean` and its `std`, both (n_times, n_channels), until it settles.

    `times` join the times of the `run` with the model's `settling_times`.
    """

    model: Model
    run: Run
    times: Array
    mean: Array
    std: Array

    @cached_property
    def residues(self) -> Array:
        """(n_modes, n_channels): the fit's own, if it has seen this run.

        Those of another are true to the run, and to its future as far as that is known.
        """
        modes, times = self.model.modes.rescaled(self.model.scales), self.times
        if (index := self.model.index_of(self.run)) >= 0:
            return (modes.amplitudes[index] * modes.readout).T
        is_own, errors = (
            np.isin(times, self.run.times),
            np.linalg.norm(self.std, axis=1),
        )
        least = errors[is_own].max() + _TINY
        weights = (
            (is_own | (times > self.run.times[-1])) * least / errors.clip(min=least)
        )
        is_free = (np.arange(len(modes)) > 0) | self.model.has_intercept
        residues = np.zeros(modes.readout.T.shape, dtype=complex)
        residues[is_free] = self._fit(modes.exponents[is_free], weights)
        return modes.symmetrized(residues.T).T

    def residue_errors(self, start: float) -> Array:
        """Draws (n_draws, n_modes, n_channels), for the residues at time `start`.

        They are the fit's own, widened as much as the band is within each lifetime.
        """
        model, errors, run = self.model, self.model.uncertainty, self._nearest_run
        modes = model.modes.rescaled(model.scales)
        amplitudes = modes.amplitudes[run]
        changes = (
            errors.amplitudes[:, run] + amplitudes * start * errors.exponents[:, None]
        )
        draws = (
            errors.readout * model.scales[:, None] * amplitudes
            + modes.readout * changes
        )
        lifetimes = 1 / (_TINY - modes.exponents.real)
        rows = np.searchsorted(self.times[:-1], lifetimes)
        own = np.sqrt(training_variance(model, self.times[rows], run)[0])
        widening = (self.std[rows] / (own + _TINY)).clip(min=1)
        return (
            draws.swapaxes(1, 2) * widening * np.exp(modes.exponents * start)[:, None]
        )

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
        """Draws (n_draws, n_angles, n_channels).

        The parameters give an error its shape in time, and the band gives it its size.
        """
        before = np.linspace(start, max(start, 0), 32)
        times = np.union1d(before, self.times[self.times > start])
        errors = np.concatenate(list(self.model.errors(times, self._nearest_run)))
        sizes = root_mean_square(errors)[np.searchsorted(times, times.clip(min=0))]
        errors *= self.std[np.searchsorted(self.times[:-1], times)] / (sizes + _TINY)
        by_time = errors.swapaxes(0, 1).reshape(len(times), -1)
        transformed = transform_of_samples(by_time, times - start, angles)
        return transformed.reshape(len(angles), len(errors), -1).swapaxes(0, 1)

    def _fit(self, exponents: Array, weights: Array) -> Array:
        design = waves_at(exponents, self.times) * weights[:, None]
        norms = np.linalg.norm(design, axis=0) + _TINY
        solution = np.linalg.lstsq(design / norms, self.mean * weights[:, None], 1e-15)
        return solution[0] / norms[:, None]

    @cached_property
    def _nearest_run(self) -> Array:
        """The training run that is most like this one, as an array of one index."""
        early = np.flatnonzero(self.times <= self.model.duration)
        rows = early[:: len(early) // 8 + 1]
        gaps = self.model.signal(self.times[rows]) - self.mean[rows]
        return np.linalg.norm(gaps, axis=(1, 2)).argmin(keepdims=True)


def settling_times(model: Model, ensemble: Ensemble | None) -> Array:
    """From 0 until all modes have faded, as close as the living ones need."""
    exponents = model.modes.exponents
    # The ensemble moves on after the best fit has settled.
    if ensemble and np.isfinite(ensemble.settling):
        exponents = np.append(exponents, -_LIFETIMES / (4 * ensemble.settling))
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
