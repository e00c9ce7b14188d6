"""Whether a simulation has run long enough, and the spectrum that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._core import Array
from .._data.curves import as_curves
from .._markovian_embedding import MarkovianEmbedding, result_of
from ..model_selection import convergence_curve
from ..physics import lineshape
from ._common import Display, band, liveliest
from ._text import legend_above, plain


@dataclass(eq=False)
class ConvergenceDisplay(Display):
    """How far the forecast still moves, and its band, against the length of the runs.

    Parameters
    ----------
    curve : DataFrame
        As `model_selection.convergence_curve` returns it.
    """

    curve: pd.DataFrame

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        times: Any,
        *,
        n_times: Any = None,
        ax: Axes | None = None,
    ) -> Self:
        """With the arguments of `model_selection.convergence_curve`."""
        return cls(convergence_curve(estimator, X, times, n_times=n_times)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        curve = self.curve
        handles, labels = [], []
        for column, label in ("change", "move of the forecast"), ("std", "its band"):
            if curve[column].notna().any():
                handles += ax.plot(curve["n_times"], curve[column], "o-", ms=4)
                labels.append(label)
        if (curve[["change", "std"]] > 0).any(axis=None):
            ax.set_yscale("log")
        ax.set(xlabel="states fitted", ylabel="root mean square")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if handles:
            legend_above(ax, handles, labels)


@dataclass(eq=False)
class LineshapeDisplay(Display):
    """The absorptive line shape of one run: the real part, with its 95% band.

    Parameters
    ----------
    frequencies : ndarray of shape (n,)
    values, std : ndarray of shape (n, ...)
        One run's part of what `physics.lineshape` returns.
    names : list of str, optional
        Of the channels.
    time_unit : str, optional
    """

    frequencies: Array
    values: Array
    std: Array
    names: Sequence[str] = ()
    time_unit: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: MarkovianEmbedding,
        X: Any,
        frequencies: Any,
        *,
        run: int = 0,
        ax: Axes | None = None,
    ) -> Self:
        """With the arguments of `physics.lineshape`, and the index of the `run`."""
        values, std = lineshape(estimator, X, frequencies, return_std=True)
        if run not in range(-len(values), len(values)):
            raise ValueError(f"X has {len(values)} run(s), so there is no run={run!r}.")
        fitted = result_of(estimator)
        parts = values[run], std[run], fitted.layout.names, fitted.clock.unit
        return cls(np.atleast_1d(frequencies), *parts).plot(ax)

    def _draw(self, ax: Axes) -> None:
        order = np.argsort(self.frequencies)
        along = np.asarray(self.frequencies)[order]
        values, std = np.real(self.values)[order], np.asarray(self.std)[order]
        if values.ndim == 3:  # The entries below the diagonal are mirror images.
            rows, columns = np.triu_indices(values.shape[1])
            values, std = values[:, rows, columns], std[:, rows, columns]
            labels = [f"entry {j}, {k}" for j, k in zip(rows, columns, strict=True)]
        else:
            labels, values, std = as_curves(values, std, self.names)
        shown, unit = liveliest(values), self.time_unit or "unit of time"
        handles = [band(ax, along, values[:, k], std[:, k]) for k in shown]
        plain(ax.set_xlabel(f"frequency (cycles per {unit})"))
        ax.set_ylabel("line shape, real part")
        if len(labels) > 1 or self.names:
            legend_above(ax, handles, [labels[index] for index in shown])
