"""Trajectories against time: the data, the fit, the forecast and what is left over."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._core import Array
from .._data.arguments import check_count
from .._data.curves import Curves, as_curves
from .._data.runs import Trajectories, as_trajectories
from .._layout import check_not_bare
from .._markovian_embedding import MarkovianEmbedding
from ._common import BAND_KEY, Display, band, liveliest, step_with
from ._text import legend_above
from ._timeline import finer, first_rows, scale_time_axis, set_aside_by, times_of

# More error bars than this hide the points.
_MAX_ERROR_BARS = 1000


@dataclass(eq=False)
class ForecastDisplay(Display):
    """One trajectory, with its fit, its forecast and the forecast's 95% band.

    A qubit is drawn as its Bloch vector, and a larger system as its populations.
    Of many channels, the seven that vary most are drawn. Log-spaced times get a
    logarithmic axis.

    Parameters
    ----------
    data : ndarray of shape (n_times, ...)
        The measurements. They may go on past the history.
    forecast : ndarray of shape (n_steps, ...)
    n_history : int, optional
        The time index at which the forecast starts; by default the end of `data`.
    std : ndarray of the shape of `forecast`, optional
    fit : ndarray of shape (n_history, ...), optional
        The denoised history.
    dt : float, default=1.0
    start : float, default=0.0
        The time of the first measurement.
    feature_names : list of str, optional
        Of observables.
    times : ndarray of shape (n_times,), optional
        Of `data`, in place of `start` and even steps.
    forecast_times : ndarray of shape (n_steps,), optional
        By default steps of `dt` from the end of the history.
    curve : tuple of (times, values), optional
        The fit at finer times, which is drawn in place of `fit`.
    data_std : ndarray of the shape of `data`, optional
        The measured error bars.
    set_aside : bool ndarray of shape (n_history, n_quantities), optional
        The outliers in each quantity that can be drawn. They are crossed out, at the
        edge of the plot if they lie far beyond the other values.

    Examples
    --------
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.plotting import ForecastDisplay
    >>> X = make_random_lindblad(5, env_dim=2, random_state=0).data
    >>> model = MarkovianEmbedding(dt=0.2).fit(X[:4])
    >>> display = ForecastDisplay.from_estimator(model, X[4:], n_history=50)
    >>> display.forecast.shape
    (150, 2, 2)
    """

    data: Array
    forecast: Array
    _: KW_ONLY
    n_history: int | None = None
    std: Array | None = None
    fit: Array | None = None
    dt: float = 1.0
    start: float = 0.0
    feature_names: Sequence[str] = ()
    times: Array | None = None
    forecast_times: Array | None = None
    curve: tuple[Array, Array] | None = None
    data_std: Array | None = None
    set_aside: Array | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_steps: int | None = None,
        n_history: int | None = None,
        trajectory: int = 0,
        ax: Axes | None = None,
    ) -> Self:
        """Forecast ``X[trajectory]`` with a fitted pipeline or `MarkovianEmbedding`.

        The history is its first `n_history` times, by default all. `n_steps` is by
        default the rest of the trajectory, or else as long as the history.
        A `Trajectory` is drawn at its times, with its error bars.
        """
        data = pick_trajectory(X, trajectory)
        run = data.arrays[0]
        split = len(run) if n_history is None else check_count(n_history, "n_history")
        split = min(split, len(run))
        history = first_rows(data, [split])
        count = (len(run) - split or len(run)) if n_steps is None else n_steps
        if not isinstance(estimator, MarkovianEmbedding):
            forecast = estimator.predict(history, n_steps=count)[0]
            display = cls(run, forecast, n_history=split, feature_names=data.names)
            return display.plot(ax)

        (times,) = times_of(estimator, first_rows(data, [len(run)]))
        if n_steps is None and data.times:
            end = times[-1] if split < len(run) else 2 * times[-1] - times[0]
            ahead = finer(np.append(times[split - 1 :], end))
            mean, std = estimator.predict(history, return_std=True, times=ahead)
        else:
            mean, std = estimator.predict(history, count, return_std=True)
            ahead = times[split - 1] + estimator.dt_ * np.arange(1, count + 1)
        fine = finer(np.append(times[:split], ahead[0]))
        return cls(
            run,
            mean[0],
            n_history=split,
            std=std[0],
            fit=estimator.denoise(history)[0],
            dt=estimator.dt_,
            start=times[0],
            feature_names=data.names,
            times=times,
            forecast_times=ahead,
            curve=(fine, estimator.predict(history, times=fine)[0]),
            data_std=data.std[0] if data.std else None,
            set_aside=set_aside_by(estimator, history)[0],
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        data = self._curves(self.data, self.data_std)
        forecast = self._curves(self.forecast, self.std)
        split = len(self.data) if self.n_history is None else self.n_history
        times, ahead = self.times, self.forecast_times
        if times is None:
            times = self.start + self.dt * np.arange(len(self.data))
        end = times[:split][-1] + self.dt * max(split - len(times), 0)
        if ahead is None:
            ahead = end + self.dt * np.arange(1, len(self.forecast) + 1)
        fit_times, fit = self.curve or (times[:split], self.fit)

        is_outlier = np.zeros(data.values.shape, bool)
        if self.set_aside is not None:
            is_outlier[: len(self.set_aside)] = self.set_aside
        kept = np.ma.masked_invalid(np.where(is_outlier, np.nan, data.values))
        shown, legend = liveliest(kept.data), list[tuple[Any, str]]()
        low, high = kept[:, shown].min(), kept[:, shown].max()
        points = data.values.clip(low - (high - low) / 4, high + (high - low) / 4)
        size, marker = 3 if len(times) > 60 else 6, "o" * (len(ahead) == 1)
        for number, index in enumerate(shown):
            color, values, errors = f"C{number}", points[:, index], data.std[:, index]
            ax.plot(times, values, ".", ms=size, alpha=0.5, color=color)
            if self.data_std is not None and len(times) <= _MAX_ERROR_BARS:
                ends = values - errors, values + errors
                ax.vlines(times, *ends, lw=0.7, alpha=0.6, color=color)
            if fit is not None:
                ax.plot(fit_times, self._curves(fit).values[:, index], color, lw=1)
            mean = forecast.values[:, index]
            std = None if self.std is None else forecast.std[:, index]
            line = band(ax, ahead, mean, std, lw=1.2, marker=marker, color=color)
            legend.append((line, data.labels[index]))
        legend.append((Line2D([], [], ls="", marker=".", color="0.4"), "measured"))
        rows, columns = np.nonzero(is_outlier[:, shown])
        if len(rows):
            (crosses,) = ax.plot(times[rows], points[rows, shown[columns]], "kx")
            legend.append((crosses, "set aside"))
        divide = ax.axvline((end + ahead[0]) / 2, color="0.4", ls=":")
        legend.append((divide, "forecast starts"))
        if self.std is not None:
            legend.append((BAND_KEY, "95% band"))
        legend_above(ax, *zip(*legend, strict=True))
        ax.set_xlabel("time")
        scale_time_axis(ax, times)

    def _curves(self, run: Array, std: Array | None = None) -> Curves:
        return as_curves(run, std, self.feature_names, like=self.forecast)


@dataclass(eq=False)
class ResidualDisplay(Display):
    """The data minus the fit. Structure here is signal that the model has missed.

    Parameters
    ----------
    residuals : list of ndarray of shape (n_times, ...)
        One for each trajectory.
    dt : float, default=1.0
    feature_names : list of str, optional
        Of observables.
    times : list of ndarray of shape (n_times,), optional
        Of each trajectory, in place of even steps.
    """

    residuals: Sequence[Array]
    _: KW_ONLY
    dt: float = 1.0
    feature_names: Sequence[str] = ()
    times: Sequence[Array] | None = None

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Axes | None = None) -> Self:
        """Denoise the trajectories `X` with a fitted `MarkovianEmbedding`."""
        model = step_with(estimator, "denoise", "a MarkovianEmbedding")
        data = as_trajectories(X, allow_nan=True)
        pairs = zip(data.arrays, model.denoise(X), strict=True)
        residuals = [run - fit.reshape(run.shape) for run, fit in pairs]
        return cls(
            residuals, dt=model.dt_, feature_names=data.names, times=times_of(model, X)
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        joined = np.concatenate(self.residuals)
        curves = as_curves(joined, names=self.feature_names)
        times = np.concatenate(
            self.times or [self.dt * np.arange(len(run)) for run in self.residuals]
        )
        shown = liveliest(curves.values)
        handles = ax.plot(times, curves.values[:, shown], ".", ms=3, alpha=0.6)
        ax.axhline(0, color="0.4", lw=0.8)
        legend_above(ax, handles, [curves.labels[index] for index in shown])
        label = "time" if times.min() else "time since the start of the run"
        ax.set(xlabel=label, ylabel="measured - fitted")
        scale_time_axis(ax, times)


def pick_trajectory(X: Any, index: int) -> Trajectories:
    """One trajectory of `X`, with its names, its times and its errors."""
    data = as_trajectories(X, allow_nan=True)
    check_not_bare(data)
    if check_count(index, "trajectory", minimum=0) >= len(data.arrays):
        raise ValueError(
            f"trajectory={index}, but X has only {len(data.arrays)}, counted from 0."
        )
    by_run = "arrays", "times", "std", "labels", "own_times"
    own: Any = {name: getattr(data, name)[index : index + 1] for name in by_run}
    return replace(data, **own)
