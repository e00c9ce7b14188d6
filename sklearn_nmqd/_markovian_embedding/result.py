"""All that a fit leaves behind: every answer about the fit is read from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Array
from .._core.modal.forecast.backtest import Backtest
from .._core.modal.forecast.driver import forecast
from .._core.modal.forecast.ensemble import Ensemble
from .._core.modal.forecast.run_forecast import RunForecast
from .._core.modal.model import Model
from .._core.modal.observations import Run
from .._core.populations import kind_of_populations, nearest_populations
from .._data.runs import as_trajectories
from .._layout import Layout, check_not_bare
from .checks import require_unit_trace, warn_about_clock
from .codec import Clock, decode, encode


@dataclass(frozen=True)
class Result:
    """The best fit, the ensemble around it, and the way from the user's runs to both.

    Attributes
    ----------
    model : Model
    ensemble : Ensemble or None
        None if the back-test confirmed the best fit.
    layout : Layout
    clock : Clock
    singular_values, threshold
        Of the windows from which the modes were first guessed.
    sigma, memory_depth, chi_squared
        As the estimator shows them.
    is_unitary : bool
        Whether the states stay pure, so that the modes are those of a drive.
    populations : {"closed", "leaky", ""}
    """

    model: Model
    ensemble: Ensemble | None
    layout: Layout
    clock: Clock
    singular_values: Array
    threshold: float
    sigma: float
    memory_depth: int
    chi_squared: float | None = None
    is_unitary: bool = False
    populations: str = ""
    backtest: Backtest | None = None

    @property
    def duration(self) -> float:
        """Of a typical training run, in the units of its times."""
        return self.model.duration * self.clock.dt

    def read(self, X: Any, *, skip_early: bool = False) -> list[Run]:
        """The user's runs as the core's, on the fit's clock."""
        data = as_trajectories(X, allow_nan=True)
        runs = encode(data, self.layout, self.clock, skip_early=skip_early)
        if data.table is not None:
            check_not_bare(data)
        if data.times:
            warn_about_clock(self.layout, self.clock)
        if self.layout.unit_trace:
            require_unit_trace(data, self.sigma)
        return runs

    def forecast(
        self,
        runs: Sequence[Run],
        steps: Sequence[Array],
        *,
        with_variance: bool = False,
    ) -> list[RunForecast]:
        """The clean signal of each run, at its own `steps` from the origin."""
        return forecast(
            self.model, self.ensemble, runs, steps, with_variance=with_variance
        )

    def without_outliers(self, runs: Sequence[Run]) -> list[Run]:
        """`runs` as a forecast uses them: with NaN for their outliers."""
        return [own.run for own in self.forecast(runs, [run.times[:1] for run in runs])]

    def decode(self, forecasts: Sequence[RunForecast]) -> list[Array]:
        """In the form of the training data, and within the bounds that those obey."""
        series = [own.mean for own in forecasts]
        values = decode(np.concatenate(series), self.layout)
        histories = [own.run.values for own in forecasts]
        if self.populations and (kind := kind_of_populations(histories, self.sigma)):
            is_closed = kind == self.populations == "closed"
            values = nearest_populations(values, "closed" if is_closed else "leaky")
        return np.split(values, np.cumsum([len(run) for run in series[:-1]], dtype=int))
