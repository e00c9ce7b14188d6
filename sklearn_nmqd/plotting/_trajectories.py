"""Trajectories against time: the data, the fit, the forecast and what is left over."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._core import Array
from .._input.arguments import check_count
from .._input.runs import as_trajectories
from .._layout import check_not_bare
from .._markovian_embedding import MarkovianEmbedding
from ._common import as_curves, legend_above, liveliest, step_with, use_axes


@dataclass(eq=False)
class ForecastDisplay:
    """One trajectory, with its fit, its forecast and the forecast's 95% band.

    A qubit is drawn as its Bloch vector, and a larger system as its populations.
    Of many channels, the seven that vary most are drawn.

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
        """
        run, names = pick_trajectory(X, trajectory)
        history = (
            run if n_history is None else run[: check_count(n_history, "n_history")]
        )
        if n_steps is None:
            n_steps = len(run) - len(history) or len(run)
        histories = batch_of(history)
        if not isinstance(estimator, MarkovianEmbedding):
            forecast = estimator.predict(histories, n_steps=n_steps)[0]
            return cls(run, forecast, n_history=len(history), feature_names=names).plot(
                ax
            )
        mean, std = estimator.predict(histories, n_steps, return_std=True)
        fit = estimator.denoise(histories)[0]
        return cls(
            run,
            mean[0],
            n_history=len(history),
            std=std[0],
            fit=fit,
            dt=estimator.dt,
            feature_names=names,
        ).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = use_axes(self, ax)
        curves = partial(
            as_curves,
            names=self.feature_names,
            is_complex=np.iscomplexobj(self.forecast),
        )
        data, forecast = curves(self.data), curves(self.forecast, self.std)
        split = len(self.data) if self.n_history is None else self.n_history
        times = self.start + self.dt * np.arange(
            max(len(self.data), split + len(self.forecast))
        )
        ahead = times[split : split + len(self.forecast)]

        handles: list[Any] = []
        labels = []
        for number, index in enumerate(liveliest(data.values)):
            colour = f"C{number}"
            ax.plot(
                times[: len(self.data)],
                data.values[:, index],
                ".",
                ms=3,
                color=colour,
                alpha=0.5,
            )
            if self.fit is not None:
                ax.plot(
                    times[:split], curves(self.fit).values[:, index], lw=1, color=colour
                )
            mean, margin = forecast.values[:, index], 1.96 * forecast.std[:, index]
            handles += ax.plot(
                ahead, mean, lw=1.2, color=colour, marker="o" if len(ahead) == 1 else ""
            )
            labels.append(data.labels[index])
            if self.std is not None:
                ax.fill_between(
                    ahead, mean - margin, mean + margin, color=colour, alpha=0.25, lw=0
                )
        handles += [
            Line2D([], [], ls="", marker=".", color="0.4"),
            ax.axvline(ahead[0] - self.dt / 2, color="0.4", ls=":"),
        ]
        labels += ["measured", "forecast starts"]
        if self.std is not None:
            handles.append(Patch(color="0.4", alpha=0.25, lw=0))
            labels.append("95% band")
        legend_above(ax, handles, labels)
        ax.set_xlabel("time")
        return self


@dataclass(eq=False)
class ResidualDisplay:
    """The data minus the fit. Structure here is signal that the model has missed.

    Parameters
    ----------
    residuals : list of ndarray of shape (n_times, ...)
        One for each trajectory.
    dt : float, default=1.0
    feature_names : list of str, optional
        Of observables.
    """

    residuals: Sequence[Array]
    _: KW_ONLY
    dt: float = 1.0
    feature_names: Sequence[str] = ()

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Axes | None = None) -> Self:
        """Denoise the trajectories `X` with a fitted `MarkovianEmbedding`."""
        model = step_with(estimator, "denoise", "a MarkovianEmbedding")
        data = as_trajectories(X, allow_nan=True)
        pairs = zip(data.arrays, model.denoise(X), strict=True)
        residuals = [run - fit.reshape(run.shape) for run, fit in pairs]
        return cls(residuals, dt=model.dt, feature_names=data.names).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = use_axes(self, ax)
        joined = np.concatenate(self.residuals)
        curves = as_curves(
            joined, names=self.feature_names, is_complex=np.iscomplexobj(joined)
        )
        times = self.dt * np.concatenate(
            [np.arange(len(run)) for run in self.residuals]
        )
        shown = liveliest(curves.values)
        handles = ax.plot(times, curves.values[:, shown], ".", ms=3, alpha=0.6)
        ax.axhline(0, color="0.4", lw=0.8)
        legend_above(ax, handles, [curves.labels[index] for index in shown])
        ax.set(xlabel="time since the start of the run", ylabel="measured - fitted")
        return self


def pick_trajectory(X: Any, index: int) -> tuple[Array, tuple[str, ...]]:
    """One trajectory of `X`, and the names of its channels if it has any."""
    data = as_trajectories(X, allow_nan=True)
    check_not_bare(data)
    if check_count(index, "trajectory", minimum=0) >= len(data.arrays):
        raise ValueError(
            f"trajectory={index}, but X has only {len(data.arrays)}, counted from 0."
        )
    return data.arrays[index], data.names


def batch_of(run: Array) -> Array:
    """One trajectory as an estimator's input."""
    return run[None, :, None] if run.ndim == 1 else run[None]
