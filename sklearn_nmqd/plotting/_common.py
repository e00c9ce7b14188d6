"""What the Displays share: their axes, their bands, and what to draw."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from .._core import Array
from .._core.stats.propagation import Z_95

MAX_CURVES = 7
BAND_KEY = Patch(color="0.4", alpha=0.25, lw=0)


class Display(ABC):
    """A plot on one set of axes."""

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        self.ax_ = new_figure().subplots() if ax is None else ax
        self.figure_ = self.ax_.figure
        self._draw(self.ax_)
        return self

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


def new_figure(size: tuple[float, float] | None = None) -> Figure:
    """One that pyplot shows. A report draws without, and so needs no screen."""
    from matplotlib import pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def two_axes(ax: Axes | Sequence[Axes] | None) -> Array:
    """The two that are given, the halves of one, or new ones."""
    if ax is None:
        return new_figure((9, 3.4)).subplots(1, 2)
    if isinstance(ax, Axes) and (place := ax.get_subplotspec()) is not None:
        halves = place.subgridspec(1, 2)
        ax.set_subplotspec(halves[0])
        ax = [ax, ax.figure.add_subplot(halves[1])]
    if len(axes := np.ravel(np.array(ax, dtype=object))) != 2:
        raise ValueError(f"ax must hold two axes, or one subplot; it has {len(axes)}.")
    return axes


def band(ax: Axes, x: Any, mean: Any, std: Any, **style: Any) -> Line2D:
    """A line, within its 95% band unless `std` is None."""
    (line,) = ax.plot(x, mean, **style)
    if std is not None:
        low, high = mean - Z_95 * std, mean + Z_95 * std
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, lw=0)
    return line


def step_with(estimator: Any, attribute: str, kinds: str) -> Any:
    """`estimator`, or the step of that pipeline, which has a fitted `attribute`."""
    check_is_fitted(estimator)
    for _, step in getattr(estimator, "steps", [("", estimator)]):
        if hasattr(step, attribute):
            return step
    raise ValueError(f"This plot needs {kinds}; got {type(estimator).__name__}.")


def liveliest(values: Array) -> Array:
    """The indices of the curves that vary most, as many as one plot can show."""
    spreads = np.ma.masked_invalid(values).std(axis=0).filled(0)
    return np.sort(np.argsort(-spreads, kind="stable")[:MAX_CURVES])
