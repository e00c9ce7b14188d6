"""What the two regressors share: reading `X` and `y`, forecasting and scoring."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from ._core import Array
from ._core.hankel.windows import Hankel
from ._data.arguments import check_n_steps
from ._data.features import read_windows
from ._data.runs import Trajectories, as_even_trajectories
from ._layout import Layout
from ._scoring import forecast_score, n_scored_times, refuse_weights, unscorable
from ._warnings import warn


class Forecaster(RegressorMixin, BaseEstimator, ABC):
    """A regressor that continues trajectories, or maps the rows of a table."""

    __metadata_request__predict: ClassVar = {"n_steps": True}

    @abstractmethod
    def _fit_trajectories(
        self, rows: list[Array], hankel: Hankel, targets: list[Array], layout: Layout
    ) -> None:
        """Learn from the rows of `X` and the series of `y`, which end together."""

    @abstractmethod
    def _fit_table(self, table: Array, targets: Array) -> None:
        """Learn to map each row to its target."""

    @abstractmethod
    def _forecast(self, last_rows: Array, n_steps: int) -> Array:
        """The channels (n_rows, n_steps, n_channels) that follow `last_rows`."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the dynamics.

        Parameters
        ----------
        X : array-like of shape (n_trajectories, n_rows, n_features)
            What the previous step of the pipeline returns. A 2-D array is a table
            of snapshots, and `y` then holds what follows each of them.
        y : trajectories
            On the same clock as `X`, and ending at the same time: usually the
            pipeline's own input.
        """
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is "
                "None. The target is the signal itself: call fit(X, X)."
            )
        data, hankel = read_windows(self, X, reset=True)
        if data.table is not None:
            targets = check_array(y, ensure_2d=False, dtype=float, input_name="y")
            check_consistent_length(data.table, targets)
            self._fit_table(data.table, targets.reshape(len(targets), -1))
            self._layout = Layout(targets.shape[1:], is_complex=False)
        else:
            data.require_length(2, "learning a step", "Lower memory_depth.")
            target_data = _read_targets(y, data)
            layout = Layout.of(target_data, keep_entries=hankel.is_complex)
            series = layout.encode(target_data, "y")
            self._fit_trajectories(data.arrays, hankel, series, layout)
            self._layout = layout
        self._fitted_on_table = data.table is not None
        return self

    def predict(self, X: Any, n_steps: int = 1) -> Array:
        """Forecast what follows the end of each history.

        Parameters
        ----------
        X : array-like of shape (n_histories, n_rows, n_features)
            Histories, after the previous steps of the pipeline; or a table.
        n_steps : int, default=1

        Returns
        -------
        ndarray of shape (n_histories, n_steps, ...)
            In the form of `y`. One step from a table has no time axis.
        """
        check_is_fitted(self)
        data = self._read_histories(X)
        n_channels = self._layout.n_channels
        n_steps = check_n_steps(n_steps, len(data.arrays) * n_channels)
        if self._fitted_on_table and n_steps > 1 and n_channels != self.n_features_in_:
            raise ValueError(
                f"n_steps={n_steps} feeds predictions back in, so the tables X and y "
                "must be equally wide. Fit on snapshot pairs, or on trajectories."
            )
        last_rows = data.table
        if last_rows is None:
            last_rows = np.array([run[-1] for run in data.arrays])
        with np.errstate(over="ignore", invalid="ignore"):
            forecast = self._layout.decode(self._forecast(last_rows, n_steps))
        if not np.isfinite(forecast).all():
            warn(
                "unstable",
                "The forecast diverged and overflowed. Use a stabilised model, or "
                "forecast fewer steps.",
            )
        return forecast[:, 0] if data.table is not None and n_steps == 1 else forecast

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R**2 of a forecast of the last quarter of `y` from what precedes it.

        The scored span does not depend on the memory depth. A forecast that
        diverges gets -1e100, as does a memory depth that reaches into that span.
        For a table this is the usual R**2, and only then is `sample_weight` taken.
        """
        check_is_fitted(self)
        data = self._read_histories(X)
        if data.table is not None:
            return float(r2_score(y, self.predict(X), sample_weight=sample_weight))
        refuse_weights(sample_weight)
        targets = self._layout.encode(_read_targets(y, data), "y")
        spans = [n_scored_times(len(run)) for run in targets]
        runs = list(zip(data.arrays, spans, strict=True))
        if any(len(rows) <= span for rows, span in runs):
            return unscorable(
                "No whole window precedes the last quarter of a trajectory: keep "
                "memory_depth within three quarters of its length."
            )
        last_rows = np.array([rows[-span - 1] for rows, span in runs])
        with np.errstate(over="ignore", invalid="ignore"):
            forecasts = self._forecast(last_rows, max(spans))
        return forecast_score(
            targets,
            [ahead[:span] for ahead, span in zip(forecasts, spans, strict=True)],
        )

    def _read_histories(self, X: Any) -> Trajectories:
        data, _ = read_windows(self, X, reset=False)
        if data.table is not None and not self._fitted_on_table:
            raise ValueError(
                "X is a 2-D table, but the fit was on trajectories. If it is a single "
                "history, pass X[None] or [X]."
            )
        return data

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_layout")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _read_targets(y: Any, data: Trajectories) -> Trajectories:
    targets = as_even_trajectories(y, name="y")
    if len(targets.arrays) != len(data.arrays):
        raise ValueError(
            f"X has {len(data.arrays)} trajectories and y has {len(targets.arrays)}. "
            "They must describe the same runs, as in fit(X, X)."
        )
    return targets
