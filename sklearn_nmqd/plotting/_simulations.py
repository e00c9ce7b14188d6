"""Whether a simulation has run long enough, and the spectrum that it gives."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..model_selection import convergence_curve
from ._common import legend_above, use_axes


@dataclass(eq=False)
class ConvergenceDisplay:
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

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax, curve = use_axes(self, ax), self.curve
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
        return self
