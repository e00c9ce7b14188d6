"""The results of `model_selection`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._common import Display, new_figure, step_with
from ._text import legend_above, plain_legend

_LOG_SPACED = ("dt", "sigma", "dissipation")


@dataclass(eq=False)
class RankCurveDisplay(Display):
    """The rank against the memory depth, or against the number of trajectories.

    Parameters
    ----------
    curve : DataFrame
        As `model_selection.rank_curve` returns it.

    Examples
    --------
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.model_selection import rank_curve
    >>> from sklearn_nmqd.plotting import RankCurveDisplay
    >>> X = make_random_lindblad(random_state=0).data
    >>> RankCurveDisplay(rank_curve(X)).plot().ax_.get_xlabel()
    'memory_depth'
    """

    curve: pd.DataFrame

    def _draw(self, ax: Axes) -> None:
        along, across = sorted(
            ["memory_depth", "n_trajectories"],
            key=lambda key: -self.curve[key].nunique(),
        )
        handles, labels = [], []
        for value, line in self.curve.sort_values(along).groupby(across):
            handles += ax.plot(line[along], line["rank"], "o-", ms=4)
            labels.append(f"{across}={value}")
        ax.set(xlabel=along, ylabel="rank")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        legend_above(ax, handles, labels)


@dataclass(eq=False)
class SweepDisplay:
    """Each method's error and its confidence interval, in a panel per parameter.

    Parameters
    ----------
    marginals : DataFrame
        As `model_selection.ComparisonSweep.marginals` returns it.
    """

    marginals: pd.DataFrame

    @classmethod
    def from_estimator(
        cls, sweep: Any, *, ax: Axes | Sequence[Axes] | None = None
    ) -> Self:
        """From a fitted `model_selection.ComparisonSweep`."""
        marginals = step_with(sweep, "marginals", "a ComparisonSweep").marginals()
        return cls(marginals).plot(ax)

    @property
    def parameters(self) -> list[str]:
        """Those that get a panel: the ones that vary, or else the first."""
        counts = self.marginals.groupby("parameter", sort=False)["value"].nunique()
        return list(counts.index[counts > 1]) or list(counts.index[counts == 1][:1])

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Self:
        """Draw on one axes per parameter, or on a new figure; ``ax_`` is an array."""
        count = len(self.parameters)
        axes = np.ravel(np.array(_panels(count) if ax is None else ax, dtype=object))
        if len(axes) < count:
            raise ValueError(
                f"ax must hold axes for each of {self.parameters}; it has {len(axes)}."
            )
        for unused in axes[count:]:
            unused.set_axis_off()
        for panel, parameter in zip(axes, self.parameters, strict=False):
            rows = self.marginals[self.marginals["parameter"] == parameter]
            for method, line in rows.groupby("method", sort=False):
                panel.plot(line["value"], line["distance"], "o-", ms=4, label=method)
                panel.fill_between(
                    line["value"], line["low"], line["high"], alpha=0.15, lw=0
                )
            panel.set(xlabel=parameter, yscale="log")
            if parameter in _LOG_SPACED and rows["value"].min() > 0:
                panel.set_xscale("log")
            elif rows["value"].nunique() <= 6:
                panel.set_xticks(rows["value"].unique())
        axes[0].set_ylabel("geometric-mean error")
        plain_legend(axes[0], axes[0].lines, rows["method"].unique())
        self.ax_, self.figure_ = axes[:count], axes[0].figure
        return self


def _panels(count: int) -> Any:
    n_columns, n_rows = min(count, 4), -(-count // 4)
    figure = new_figure((3 * n_columns + 0.6, 2.8 * n_rows))
    return figure.subplots(n_rows, n_columns, sharey=True)
