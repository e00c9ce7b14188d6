"""A check of the forecast on data that the fit has not seen."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from sklearn import clone
from sklearn.pipeline import make_pipeline

from .._core import Array
from .._data.curves import as_curves
from .._data.runs import as_trajectories, on_even_times
from .._hankel_embedder import HankelEmbedder
from .._layout import Layout
from .._markovian_embedding import MarkovianEmbedding
from .._scoring import n_scored_times
from .._transfer_tensor import TransferTensorRegressor
from ._common import legend_above, liveliest, use_axes
from ._timeline import first_rows, predict_each, times_of
from ._trajectories import pick_trajectory

_WIDEST_BASELINE_WINDOW = 1500
EMBEDDING, TENSORS, LAST_VALUE = (
    "Markovian embedding",
    "transfer tensors",
    "last value held",
)
_STYLES = ["-", "--", ":", "-."]


@dataclass(eq=False)
class BacktestDisplay:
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
        """Fit a clone without the last quarter of each trajectory, and forecast that.

        The baselines are the last value held, and transfer tensors with half of the
        rest as their memory depth and the paper's ridge. They cannot take gaps, so
        those are interpolated for them. Uneven times have no transfer tensors.
        """
        if not isinstance(estimator, MarkovianEmbedding):
            raise ValueError(
                f"This plot needs a MarkovianEmbedding; got {type(estimator).__name__}."
            )
        pick_trajectory(X, trajectory)
        data = as_trajectories(X, allow_nan=True)
        data.require_length(4, "a back-test", "Leave this trajectory out.")
        runs = [run[:, None] if run.ndim == 1 else run for run in data.arrays]
        spans = [n_scored_times(len(run)) for run in runs]
        splits = [len(run) - span for run, span in zip(runs, spans, strict=True)]
        past = first_rows(data, splits)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = clone(estimator).fit(past)
            times = times_of(model, first_rows(data, list(map(len, runs))))
            pairs = list(zip(times, splits, strict=True))
            methods = {
                EMBEDDING: predict_each(model, past, [t[split:] for t, split in pairs]),
                **_baselines(past, max(spans), model.sigma_),
            }
        return cls(
            [run[-span:] for run, span in zip(runs, spans, strict=True)],
            {
                name: [run[:span] for run, span in zip(forecasts, spans, strict=True)]
                for name, forecasts in methods.items()
            },
            trajectory=trajectory,
            dt=model.dt_,
            feature_names=data.names,
            leads=[t[split:] - t[split - 1] for t, split in pairs],
        ).plot(ax)

    @property
    def errors(self) -> dict[str, float]:
        """Each method's root-mean-square error, in the quantities that are drawn."""
        held_out, errors = np.concatenate(self.held_out), {}
        for name, forecasts in self.forecasts.items():
            with np.errstate(over="ignore", invalid="ignore"):
                measured, predicted = map(
                    self._values, (held_out, np.concatenate(forecasts))
                )
                squares = (predicted - measured)[~np.isnan(measured)] ** 2
                errors[name] = float(
                    np.nan_to_num(
                        np.sqrt(squares.sum() / squares.size), nan=np.inf, posinf=np.inf
                    )
                )
        return errors

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = use_axes(self, ax)
        run = self.held_out[self.trajectory]
        data = as_curves(run, names=self.feature_names, is_complex=np.iscomplexobj(run))
        times, shown = self._leads()[self.trajectory], liveliest(data.values)
        handles = ax.plot(times, data.values[:, shown], ".", ms=4, alpha=0.6)
        colours = [points.get_color() for points in handles]
        margin = 0.5 * np.ptp(ax.get_ylim())
        widest = np.add(ax.get_ylim(), [-margin, margin])
        for order, forecasts in enumerate(self.forecasts.values()):
            style: dict[str, Any] = {"ls": _STYLES[order % len(_STYLES)], "lw": 1.2}
            values = self._values(forecasts[self.trajectory])
            for index, colour in zip(shown, colours, strict=True):
                ax.plot(times, values[:, index], color=colour, **style)
            handles.append(Line2D([], [], color="0.3", **style))
        ax.set_ylim(*np.clip(ax.get_ylim(), *widest))  # What diverges leaves the plot.
        legend_above(
            ax, handles, [*(data.labels[index] for index in shown), *self.forecasts]
        )
        ax.set_xlabel("time since the last fitted measurement")
        return self

    def _leads(self) -> Sequence[Array]:
        return self.leads or [
            self.dt * np.arange(1, len(run) + 1) for run in self.held_out
        ]

    def _values(self, run: Array) -> Array:
        return as_curves(run, is_complex=np.iscomplexobj(self.held_out[0])).values


def _bridged(run: Array) -> Array:
    """With straight lines across its gaps; a channel that it lacks is 0."""
    rows = np.arange(len(run))
    return np.column_stack(
        [
            np.interp(rows, rows[seen], values[seen]) if seen.any() else 0 * rows
            for values, seen in zip(run.T, ~np.isnan(run.T), strict=True)
        ]
    )


def _baselines(past: list[Any], n_steps: int, sigma: float) -> dict[str, Any]:
    data = as_trajectories(past, allow_nan=True)
    layout = Layout.of(data)
    series = [_bridged(run) for run in layout.encode(data)]
    last = np.array([run[-1:] for run in series])
    held = {LAST_VALUE: layout.decode(np.repeat(last, n_steps, axis=1))}
    try:
        on_even_times(data, "X")
    except ValueError:
        return held
    depth = min(
        min(map(len, series)) // 2, max(_WIDEST_BASELINE_WINDOW // layout.n_channels, 1)
    )
    # The paper's ridge is for states, whose size is 1; other data bring their own unit.
    size = (
        1 if layout.unit_trace else np.sqrt(np.mean(abs(np.concatenate(series)) ** 2))
    )
    tensors = make_pipeline(
        HankelEmbedder(depth), TransferTensorRegressor(alpha=sigma * size)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        forecasts = tensors.fit(series, series).predict(series, n_steps=n_steps)
        return {TENSORS: layout.decode(forecasts), **held}
