"""A check of the forecast on data that the fit has not seen."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from sklearn import clone

from .._core import Array
from .._data.curves import as_curves
from .._markovian_embedding import MarkovianEmbedding
from ..model_selection._backtest import NO_BACKTEST, Comparison, compare_with_baselines
from ._common import Display, liveliest
from ._text import legend_above
from ._trajectories import pick_trajectory

_STYLES = ["-", "--", ":", "-."]


@dataclass(eq=False)
class BacktestDisplay(Display):
    """Forecasts of held-out measurements, method by method.

    Parameters
    ----------
    held_out : list of ndarray of shape (n_steps, ...)
        The measurements that were kept from the fit, by trajectory.
    forecasts : dict
        From each method's name to its forecasts, in the form of `held_out`.
    trajectory : int, default=0
        Which one to draw.
    dt : float, default=1.0
    feature_names : list of str, optional
        Of observables.
    leads : list of ndarray of shape (n_steps,), optional
        The times of `held_out` since the last fitted one, in place of even steps.

    Examples
    --------
    >>> from sklearn_nmqd import MarkovianEmbedding
    >>> from sklearn_nmqd.datasets import make_random_lindblad
    >>> from sklearn_nmqd.plotting import BacktestDisplay
    >>> X = make_random_lindblad(env_dim=2, random_state=0).data
    >>> errors = BacktestDisplay.from_estimator(MarkovianEmbedding(), X).errors
    >>> min(errors, key=errors.get)
    'Markovian embedding'
    """

    held_out: Sequence[Array]
    forecasts: dict[str, Sequence[Array]]
    _: KW_ONLY
    trajectory: int = 0
    dt: float = 1.0
    feature_names: Sequence[str] = ()
    leads: Sequence[Array] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: MarkovianEmbedding,
        X: Any,
        *,
        trajectory: int = 0,
        ax: Axes | None = None,
    ) -> Self:
        """Fit a clone to `X`, and draw the back-test that this fit makes of itself.

        That forecasts the last fifth of the record from the rest. The baselines are
        the last value held, and transfer tensors with half of the rest as their memory
        depth and the paper's ridge. They cannot take gaps, so those are interpolated
        for them. Uneven times have no transfer tensors.
        """
        if not isinstance(estimator, MarkovianEmbedding):
            raise ValueError(
                f"This plot needs a MarkovianEmbedding; got {type(estimator).__name__}."
            )
        names = pick_trajectory(X, trajectory).names
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = clone(estimator).fit(X)
            comparison = compare_with_baselines(model, X)
        if comparison is None:
            raise ValueError(NO_BACKTEST)
        options = {"trajectory": trajectory, "dt": model.dt_, "feature_names": names}
        return cls(**comparison._asdict() | options).plot(ax)

    @property
    def errors(self) -> dict[str, float]:
        """Each method's root-mean-square error, in the quantities that are drawn."""
        return Comparison(self.held_out, self.forecasts, self._leads()).errors

    def _draw(self, ax: Axes) -> None:
        run = self.held_out[self.trajectory]
        ax.set_xlabel("time since the last fitted measurement")
        if not len(run):
            ax.set_title("This run has no part in the back-test")
            return
        data = as_curves(run, names=self.feature_names)
        times, shown = self._leads()[self.trajectory], liveliest(data.values)
        handles = ax.plot(times, data.values[:, shown], ".", ms=4, alpha=0.6)
        colours = [points.get_color() for points in handles]
        margin = 0.5 * np.ptp(ax.get_ylim())
        widest = np.add(ax.get_ylim(), [-margin, margin])
        for order, forecasts in enumerate(self.forecasts.values()):
            style: dict[str, Any] = {"ls": _STYLES[order % len(_STYLES)], "lw": 1.2}
            style["marker"] = "x+_1"[order % 4] * (len(times) == 1)
            values = as_curves(forecasts[self.trajectory], like=run).values
            for index, colour in zip(shown, colours, strict=True):
                ax.plot(times, values[:, index], color=colour, **style)
            handles.append(Line2D([], [], color="0.3", **style))
        ax.set_ylim(*np.clip(ax.get_ylim(), *widest))  # What diverges leaves the plot.
        legend_above(ax, handles, [*(data.labels[k] for k in shown), *self.forecasts])

    def _leads(self) -> Sequence[Array]:
        return self.leads or [
            self.dt * np.arange(1, len(run) + 1) for run in self.held_out
        ]
