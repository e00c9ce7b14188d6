"""Parts of the data that have lines of their own, and the names of those lines."""

from typing import Any

import numpy as np

from .. import Array
from ..coordinates import main_axis
from ..stats.medians import upper_median
from ..stats.outliers import gross_outliers
from ..stats.selection import critical_gain
from .candidates import is_fringe, local_rate
from .criterion import contributions, false_alarm, leaves_noise
from .estimates import Part, describe
from .fit import Fit, Known
from .search import MOST_LINES, find_lines, with_shared_offsets
from .signal import Series, Signal

# The share of a line's power that must lie along an axis, or across it, to count so.
_ALIGNED = 0.9
# A path with less of its power across it is straight, but for a flaw of the read-out.
_THIN = 0.005
# A channel with more lines than this is no single qubit's.
_MOST_OWN = 2


class Finder:
    """The lines of each kind of data.

    `modes` are exponents that describe the data, if a model has found some. Runs of one
    model `end_alike`, as a rule; traces that merely share their lines do not.
    """

    def __init__(
        self, known: Known, modes: Array | None = None, *, end_alike: bool = False
    ) -> None:
        self.known, self.modes, self.end_alike = known, modes, end_alike

    def fit(self, series: Series, most: int = MOST_LINES, turn: complex = 1) -> Fit:
        """All series share their lines."""
        signal, modes = Signal.of(series, self.known.offset, turn), self.modes
        if modes is not None and not signal.is_complex:
            modes = np.unique(modes.real + 1j * abs(modes.imag))
        fit = find_lines(signal, self.known, modes, most)
        return with_shared_offsets(fit) if self.end_alike else fit

    def observables(self, series: Series) -> list[Part]:
        """Channels share their lines, unless each has its own, as several qubits do."""
        n_channels = series.values.shape[1]
        if n_channels == 1:
            return self.signal(series)
        alone, own = Finder(self.known, end_alike=self.end_alike), []
        n_rich = 0
        for channel in range(n_channels):
            parts = alone.signal(series.channels([channel]), _MOST_OWN)
            own += [_with(part, channel=channel) for part in parts]
            fit = parts[0].fit
            n_rich += len(fit.lines) >= _MOST_OWN and not leaves_noise(fit)
            if n_rich > n_channels // 4:
                return self.signal(series)
        kinds = {tuple(line.turns for line in part.fit.lines) for part in own} - {()}
        if not kinds:
            return self.signal(series)
        finder = self
        if len(kinds) == 1 and len(kind := next(iter(kinds))) == 1:
            # Several shared lines would be mere mixtures of those of the channels.
            frequency = self.known.frequency if kind[0] else 0
            one = self.known._replace(n_lines=1, frequency=frequency)
            finder = Finder(one, end_alike=self.end_alike)
        shared = finder.signal(series)
        (deviance, count), (own_deviance, own_count) = map(_deviance, (shared, own))
        chance, saved = false_alarm(shared[0].fit), own_count - count
        allowed = critical_gain(max(saved, 1), chance) + 2 * min(saved, 0)
        return shared if deviance - own_deviance < allowed else own

    def signal(self, series: Series, most: int = MOST_LINES) -> list[Part]:
        """A read-out's I + iQ moves to and fro on a straight path: it is then real."""
        if not np.iscomplexobj(series.values):
            return [describe(self.fit(series, most))]
        known = self.known
        centred = _centred(series.values, known.offset)
        axes = main_axis(centred, axis=2)
        # The axis points to where the signal starts.
        axes *= np.where(np.nan_to_num(centred / axes)[..., :1].real < 0, -1, 1)
        real = Finder(known._replace(offset=known.offset and 0.0), self.modes)
        origin, variances = known.offset or 0, series.variances.real

        def seen_along(turn: Array) -> Series:
            values = ((series.values - origin) * turn).real
            return Series(series.times, values, variances * abs(turn) ** 2)

        main = real.fit(seen_along(1 / axes), most)
        tilt, tilt_errors, slope = _tilt(main, (centred / axes).imag)
        axes = axes * np.exp(1j * np.arctan(tilt))
        rest = Finder(Known(), self.modes).fit(seen_along(-1j / axes), most)
        has_fringe = any(abs(line.omega) > np.pi for line in _fringes(main))
        # Beside a fringe, what moves across the path is drift; else it may be an arc.
        if has_fringe and _share_a_fringe(main, rest):
            has_fringe = _motion(rest) < _THIN * _motion(main)
            rest = rest.with_lines([]) if has_fringe else rest
        if rest.lines and not has_fringe:
            noise = (main.residual + 1j * rest.residual) * axes.reshape(-1, 1)
            turn = main_axis(noise).conj().item()
            return [describe(self.fit(series, most, turn))]
        # The noise across the path tells part of that along it.
        turn = (1 + 1j * slope * (not rest.lines)) / axes
        if abs(tilt).max() > 0.01 or slope.any():
            main = real.fit(seen_along(turn), most)
        across = np.nan_to_num(upper_median(((series.values - origin) / axes).imag, 2))
        part = describe(main)
        for index, line in enumerate(part.lines):
            at = np.unravel_index(line.series, axes.shape)
            along = line.offset + (turn * axes)[at].imag * across[at]
            line = line._replace(offset=origin + axes[at] * (along + 1j * across[at]))
            if not line.frequency and known.phase is None:
                phase = np.angle(axes[at] * np.exp(1j * line.phase))
                line = line._replace(phase=phase, phase_stderr=tilt_errors[at])
            part.lines[index] = line
        return [part, describe(rest)] if rest.lines and not known.n_lines else [part]

    def qubit(self, bloch: Series, is_driven: bool = False) -> list[Part]:
        """Z and X + iY have lines of their own, unless one turns into the other."""
        # Many modes tell of a drive or a neighbour, which mixes all three.
        if is_driven or (self.modes is not None and len(self.modes) > MOST_LINES):
            joint = self.fit(bloch)
            if is_driven or _mixes_axes(joint):  # Under a drive, no decay is T1 or T2*.
                return [_by_direction(describe(joint), is_named=not is_driven)]
        times, values, variances = bloch
        joined = (part[:, :1] + 1j * part[:, 1:2] for part in (values, variances))
        along, across = self.fit(bloch.channels([2])), self.fit(Series(times, *joined))
        if _share_a_fringe(along, across):
            return [_by_direction(describe(self.fit(bloch)), is_named=True)]
        if self.known.frequency is None:
            # A detuning is wanted with its error, however small it is.
            lines = [line._replace(turns=True) for line in across.lines]
            across = across.with_lines(lines).refined()
        z = _with(describe(along), channel="Z")
        z.lines[:] = [e._replace(name="" if e.frequency else "T1") for e in z.lines]
        return [z, _with(describe(across), channel="X+iY", name="T2*")]


def _with(part: Part, **cells: Any) -> Part:
    return part._replace(lines=[line._replace(**cells) for line in part.lines])


def _deviance(parts: list[Part]) -> tuple[float, int]:
    """With a noise level for each series; and the number of parameters."""
    total = 0.0
    for fit, _, _ in parts:
        signal, counts = fit.signal, fit.signal.measured.sum(axis=1)
        squares = np.sum(fit.residual**2, axis=1) + counts * signal.floor
        precision = np.sum(abs(signal.roots) ** 2, axis=1)
        total += counts @ np.log((squares + 1e-300) / (precision + 1e-300))
    return total, sum(part.fit.signal.n_values - part.fit.dof for part in parts)


def _centred(values: Array, offset: complex | None) -> Array:
    """Complex series about their means, with NaN for gross outliers."""
    is_gross = gross_outliers(values.real.T).T | gross_outliers(values.imag.T).T
    values = np.where(is_gross, np.nan, values)
    counts = np.sum(~np.isnan(values), axis=2, keepdims=True).clip(min=1)
    mean = np.nansum(values, axis=2, keepdims=True) / counts
    return values - (mean if offset is None else offset)


def _tilt(fit: Fit, across: Array) -> tuple[Array, Array, Array]:
    """The slope of `across` against the fitted signal, with its standard error.

    The third result is the slope of the fit's residual against what is left across,
    where the two are clearly correlated, and else 0.
    """
    kept = fit.signal.kept.reshape(across.shape) & ~np.isnan(across)
    counts = kept.sum(axis=2, keepdims=True).clip(min=3)

    def dot(one: Array, other: Array) -> Array:
        return np.sum(one * other, axis=2, keepdims=True) + 1e-300

    misses = fit.misses.reshape(across.shape) * kept
    fitted = fit.signal.values.reshape(across.shape) * kept - misses
    fitted, across = (
        np.where(kept, part - dot(np.nan_to_num(part), kept) / counts, 0)
        for part in (fitted, across)
    )
    tilt = dot(across, fitted) / dot(fitted, fitted) * bool(fit.lines)
    left = across - tilt * fitted
    errors = np.sqrt(dot(left, left) / (counts - 2)) / np.sqrt(dot(fitted, fitted))
    slope = dot(misses, left) / dot(left, left)
    is_clear = slope * dot(misses, left) / dot(misses, misses) > 9 / counts
    return tilt, errors, np.where(is_clear & (errors > 1e-6), slope, 0)


def _motion(fit: Fit) -> float:
    return np.sum((contributions(fit) / fit.signal.weights[:, None]) ** 2)


def _fringes(fit: Fit) -> list:
    return [line for line in fit.lines if is_fringe(fit, line)]


def _share_a_fringe(one: Fit, other: Fit) -> bool:
    """Whether a fringe of `one` is in `other` too, within half its width."""
    return any(
        abs(abs(a.omega) - abs(b.omega)) < (local_rate(one, a) + np.pi) / 2
        for a in one.lines
        for b in other.lines
        if a.turns and b.turns
    )


def _shares_along_z(fit: Fit) -> Array:
    powers = np.sum(
        abs(fit.amplitudes.reshape(fit.signal.n_runs, 3, len(fit.lines))) ** 2, axis=0
    )
    return powers[2] / (powers.sum(axis=0) + 1e-300)


def _mixes_axes(fit: Fit) -> bool:
    is_mixed = abs(_shares_along_z(fit) - 0.5) < _ALIGNED - 0.5
    return (
        sum(is_mixed & [is_fringe(fit, line) for line in fit.lines]) > 1
        if fit.lines
        else False
    )


def _by_direction(part: Part, is_named: bool) -> Part:
    """Lines of the Bloch vector, with the name and the sign of their direction."""
    fit, lines, covariance = part
    signs, along = np.ones(len(lines)), _shares_along_z(fit)
    if lines and is_named:  # A spin that mainly tunnels has no T1 or T2* either.
        main = np.argmax([line.strength for line in lines])
        is_named = abs(along[main] - 0.5) > _ALIGNED - 0.5
    for index, line in enumerate(lines):
        x, y, _ = fit.amplitudes[:, index].reshape(-1, 3).T
        line = line._replace(channel="XYZ"[line.channel])
        if is_named and along[index] > _ALIGNED and not line.frequency:
            line = line._replace(name="T1")
        elif is_named and along[index] < 1 - _ALIGNED:
            signs[index] = sign = -1 if np.vdot(x, y).imag > 0 else 1
            frequency, phase = sign * line.frequency, sign * line.phase
            line = line._replace(name="T2*", frequency=frequency, phase=phase)
        lines[index] = line
    return Part(fit, lines, covariance * np.outer(signs, signs))
