"""Measured pulse sequences against a model of them, and a designed pulse."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils import Bunch

from .._core import Array
from .._core.lindblad.schedule import Controls, make_schedule
from .._data.curves import as_curves
from .._data.experiment import as_controls
from .._lindblad.measurement import check_observables, gather_results
from ._common import Display, band, new_figure, step_with
from ._text import legend_above, plain, plain_legend

_MAX_PANELS, _N_COLUMNS = 9, 3
_KETS: dict[str, Any] = {"|0⟩": [1, 0], "|1⟩": [0, 1], "|+⟩": [1, 1], "|+i⟩": [1, 1j]}
_OTHERS = "other sequences"


@dataclass(eq=False)
class SequenceDisplay:
    """Data, the model with its 95% band, and the residuals, for each kind of sequence.

    A kind is a scan of one sequence over its total time, or one experiment of many
    times. Of more than nine kinds, those with the largest residuals are drawn.

    Parameters
    ----------
    table : DataFrame
        A row per value: ``sequence``, ``channel``, ``time``, ``measured``,
        ``predicted``, and the ``std`` of the prediction.

    Examples
    --------
    >>> from sklearn_nmqd import LindbladRegressor, sequences
    >>> from sklearn_nmqd.datasets import make_pulsed_qubit
    >>> from sklearn_nmqd.plotting import SequenceDisplay
    >>> X = sequences.ramsey(range(40)) + sequences.echo(range(40))
    >>> y = make_pulsed_qubit(None, experiments=X, random_state=0).data
    >>> model = LindbladRegressor(equation="none").fit(X, y)
    >>> SequenceDisplay.from_estimator(model, X, y).sequences
    ['from |+⟩, free', 'from |+⟩, 1 pulse']
    """

    table: pd.DataFrame

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, y: Any, *, ax: Any = None) -> Self:
        """From a fitted `LindbladRegressor`, and any experiments with their results."""
        model = step_with(estimator, "observables", "a LindbladRegressor")
        experiments = as_controls(X := list(X) if np.iterable(X) else X)
        dim = len(experiments[0].state)
        observables = check_observables(model.observables, dim)
        results, _ = gather_results(y, experiments, dim, observables)
        measured = as_curves(results)
        mean, std = map(np.concatenate, model.predict(X, return_std=True))
        predicted = as_curves(mean, std)
        count = len(measured.labels)
        columns = {
            "sequence": _kinds(experiments).repeat(count),
            "channel": measured.labels * len(results),
            "time": np.concatenate([one.times for one in experiments]).repeat(count),
            "measured": measured.values.ravel(),
            "predicted": predicted.values.ravel(),
            "std": predicted.std.ravel(),
        }
        return cls(pd.DataFrame(columns)).plot(ax)

    @property
    def sequences(self) -> list[str]:
        """Those that are drawn."""
        squares = (self.table["measured"] - self.table["predicted"]) ** 2
        means = squares.groupby(self.table["sequence"], sort=False).mean().fillna(0)
        return list(means.index[means.index.isin(means.nlargest(_MAX_PANELS).index)])

    def plot(self, ax: Any = None) -> Self:
        """Draw on axes of shape (2, n_sequences), residuals last, or on new ones."""
        names = self.sequences
        axes = _panels(len(names)) if ax is None else np.array(ax, dtype=object)
        if axes.size != 2 * len(names):
            raise ValueError(
                f"ax must hold 2 x {len(names)} axes, for the data and the residuals "
                f"of {names}; it has {axes.size}."
            )
        self.ax_ = axes.reshape(2, -1)
        self.figure_ = self.ax_[0, 0].figure
        channels, points = list(self.table["channel"].unique()), []
        for name, upper, lower in zip(names, *self.ax_, strict=True):
            rows = self.table[self.table["sequence"] == name].sort_values("time")
            for index, channel in enumerate(channels):
                own, color = rows[rows["channel"] == channel], f"C{index}"
                time, measured, mean = own["time"], own["measured"], own["predicted"]
                points += upper.plot(time, measured, ".", ms=3.5, color=color)
                if name == _OTHERS:
                    upper.plot(time, mean, "_", color=color)
                else:
                    band(upper, time, mean, own["std"], lw=1, color=color)
                lower.plot(time, measured - mean, ".", ms=3, color=color)
            plain(upper.set_title(name, fontsize="medium"))
            lower.axhline(0, color="0.3", lw=0.8)
            lower.set(xlabel="time", ylabel="residual")
        plain_legend(self.ax_[0, 0], points[: len(channels)], channels)
        return self


def _panels(count: int) -> Array:
    n_columns, n_rows = min(count, _N_COLUMNS), -(-count // _N_COLUMNS)
    figure = new_figure((3.4 * n_columns + 1, 3.6 * n_rows))
    grid = figure.add_gridspec(2 * n_rows, n_columns, height_ratios=[3, 1] * n_rows)
    axes = np.empty((2, count), object)
    for index in range(count):
        row, column = divmod(index, n_columns)
        axes[0, index] = upper = figure.add_subplot(grid[2 * row, column])
        axes[1, index] = figure.add_subplot(grid[2 * row + 1, column], sharex=upper)
        upper.tick_params(labelbottom=False)
    return axes


def _kinds(experiments: Sequence[Controls]) -> Array:
    """The name of each reading's kind of sequence."""
    counts = np.array([len(one.times) for one in experiments])
    owners = np.arange(len(experiments)).repeat(counts)
    latest = max(one.times.max() for one in experiments)
    order, links = make_schedule(experiments, latest or 1).chains
    kinds = np.where(counts[owners] == 1, links[np.argsort(order)], -1 - owners)
    for end, (this, following) in zip(
        counts.cumsum(), pairwise(experiments), strict=False
    ):
        # At time 0 all pulses of a scan coincide, which hides its kind.
        if not this.times.any() and _describe(this) == _describe(following):
            kinds[end - 1] = kinds[end]
    names = np.full(len(kinds), _OTHERS, object)
    for kind in dict.fromkeys(kinds):
        if len(members := owners[kinds == kind]) > 2:
            name = _describe(experiments[members[-1]])
            is_taken = name in names
            names[kinds == kind] = f"{name} (X[{members[0]}])" if is_taken else name
    return names


def _describe(experiment: Controls) -> str:
    count, state = len(experiment.pulse_times), experiment.state
    starts = [
        f"from {name}"
        for name, ket in _KETS.items()
        if len(state) == 2
        and np.vdot(ket, state @ ket).real > 0.999 * np.vdot(ket, ket).real
    ]
    actions = [f"{count} pulse{'s' * (count > 1)}"] if count else []
    actions += ["driven"] if experiment.hamiltonians.any() else []
    return ", ".join([*starts, *(actions or ["free"])])


@dataclass(eq=False)
class PulseDisplay(Display):
    """The amplitude of each control against time, and the predicted infidelity.

    Parameters
    ----------
    pulse : Bunch
        As `LindbladRegressor.optimize_drive` returns it.
    labels : list of str, optional
        A name for each control.
    """

    pulse: Bunch
    labels: Sequence[str] | None = None

    def _draw(self, ax: Axes) -> None:
        pulse, count = self.pulse, len(self.pulse.amplitudes)
        labels = list(self.labels or (f"control {index}" for index in range(count)))
        if len(labels) != count:
            raise ValueError(f"labels has {len(labels)} names, for {count} controls.")
        handles = [
            ax.stairs(row, pulse.times, baseline=None, lw=1.8)
            for row in pulse.amplitudes
        ]
        ax.axhline(0, color="0.3", lw=0.8)
        infidelity = f"{pulse.infidelity:.3g} ± {pulse.infidelity_stderr:.2g}"
        ax.set(xlabel=f"time\npredicted infidelity {infidelity}", ylabel="amplitude")
        legend_above(ax, handles, labels)
