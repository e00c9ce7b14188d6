"""A noise spectrum, and the decays that it was fitted to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core import Array
from .._core.lindblad.schedule import Controls
from .._core.stats.propagation import Z_95
from .._data.curves import as_curves
from .._data.experiment import Experiment
from .._lindblad.measurement import gather_results
from .._noise_spectrum.estimator import as_sequences
from ._common import Display, step_with
from ._text import legend_above, plain
from ._timeline import finer

_DECAY_POINTS = 100


@dataclass(eq=False)
class NoiseSpectrumDisplay(Display):
    """S against frequency on log axes, with its 95% band.

    Parameters
    ----------
    frequencies, spectrum, std : ndarray
        As `NoiseSpectrumRegressor.spectrum` takes and gives them.
    frequency_range : (float, float)
        Outside it the plot is grey.
    true_spectrum : callable, optional
    """

    frequencies: Array
    spectrum: Array
    std: Array
    frequency_range: tuple[float, float]
    true_spectrum: Callable[[Array], Any] | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, true_spectrum: Any = None, ax: Axes | None = None
    ) -> Self:
        """From a fitted `NoiseSpectrumRegressor`, to a little beyond its range."""
        model = step_with(estimator, "frequency_range_", "a NoiseSpectrumRegressor")
        frequencies = model._fit.grid()
        mean, std = model.spectrum(frequencies, return_std=True)
        display = cls(frequencies, mean, std, model.frequency_range_, true_spectrum)
        return display.plot(ax)

    def _draw(self, ax: Axes) -> None:
        x, mean = self.frequencies, self.spectrum
        factor = 1 + Z_95 * self.std / mean
        area = ax.fill_between(x, mean / factor, mean * factor, alpha=0.3, lw=0)
        handles: list[Any] = [(*ax.loglog(x, mean), area)]
        for span in zip((x.min(), x.max()), self.frequency_range, strict=True):
            shade = ax.axvspan(*span, color="0.92", lw=0, zorder=0)
        handles.append(shade)
        if self.true_spectrum is not None:
            handles += ax.plot(x, self.true_spectrum(x) + 0 * x, "k--", lw=1)
        ax.set(xlim=(x.min(), x.max()), ylim=(mean.min() / 3, mean.max() * 3))
        ax.set(xlabel="frequency (cycles per unit of time)", ylabel="S (rad² / time)")
        legend_above(ax, handles, ["S, 95% band", "uncertain", "true"][: len(handles)])


@dataclass(eq=False)
class DecayDisplay(Display):
    """Decays and their fits, with a colour for each number of pulses.

    Parameters
    ----------
    times, n_pulses, measured, fitted : ndarray of shape (n_results,)
    label : str, default="signal"
    curves : dict, optional
        For each number of pulses, finer times and the fit at them, which are drawn in
        place of `fitted`.
    """

    times: Array
    n_pulses: Array
    measured: Array
    fitted: Array
    label: str = "signal"
    curves: dict[int, tuple[Array, Array]] | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, ax: Axes | None = None
    ) -> Self:
        """From a fitted `NoiseSpectrumRegressor`, for the quantity that varies most."""
        model = step_with(estimator, "frequency_range_", "a NoiseSpectrumRegressor")
        runs = as_sequences(X)
        results, _ = gather_results(y, runs, 2, model._measurement.observables)
        measured, fitted = map(as_curves, (results, np.concatenate(model.predict(X))))
        k = fitted.values.std(axis=0).argmax()
        times = np.concatenate([run.times for run in runs])
        counts = np.array([sum(r.pulse_times <= t) for r in runs for t in r.times])
        label = measured.labels[k] if len(measured.labels) > 1 else "signal"
        owners, curves = [run for run in runs for _ in run.times], {}
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            rows = rows[np.argsort(times[rows])]
            fine = finer(times[rows], _DECAY_POINTS)
            following = rows[np.searchsorted(times[rows], fine)]
            scan = [
                _ended_at(time, owners[row], times[row])
                for time, row in zip(fine, following, strict=True)
            ]
            curves[count] = fine, as_curves(model.predict(scan)[:, 0]).values[:, k]
        points = measured.values[:, k], fitted.values[:, k]
        return cls(times, counts, *points, label, curves).plot(ax)

    def _draw(self, ax: Axes) -> None:
        counts, lines = np.unique(self.n_pulses), []
        colors = colormaps["viridis"](np.linspace(0, 0.85, len(counts)))
        for count, color in zip(counts, colors, strict=True):
            rows = np.flatnonzero(self.n_pulses == count)
            rows = rows[np.argsort(self.times[rows])]
            ax.plot(self.times[rows], self.measured[rows], ".", ms=4, color=color)
            coarse = self.times[rows], self.fitted[rows]
            curve = self.curves[count] if self.curves else coarse
            lines += ax.plot(*curve, lw=1, color=color)
        # An outlier must not flatten the decays.
        low, high, span = self.fitted.min(), self.fitted.max(), np.ptp(self.fitted)
        ax.set_ylim(*np.clip(ax.get_ylim(), low - span - 1e-9, high + span + 1e-9))
        ax.set_xlabel("total time")
        plain(ax.set_ylabel(self.label))
        shown = range(0, len(counts), -(-len(counts) // 6))
        legend_above(ax, [lines[k] for k in shown], [f"{counts[k]} π" for k in shown])


def _ended_at(time: float, run: Controls, end: float) -> Experiment:
    """The sequence of `run` up to `end`, squeezed so that it ends at `time`."""
    moments = run.pulse_times / end * time if end else run.pulse_times
    pulses = zip(moments, run.unitaries, strict=True)
    return Experiment(run.state, [time], pulses=pulses)
