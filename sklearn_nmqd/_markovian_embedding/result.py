"""All that a fit leaves behind: every answer about the fit is read from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core import Array
from .._core.modal.diagnostics.signs import is_unitary
from .._core.modal.fit.driver import Found
from .._core.modal.forecast.backtest import Backtest
from .._core.modal.forecast.driver import forecast, training_runs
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
        None if the runs were too short for a back-test.
    layout : Layout
    clock : Clock
    singular_values, threshold
        Of the windows from which the modes were first guessed.
    sigma, memory_depth, chi_squared
        As the estimator shows them.
    is_unitary : bool
        Whether the states stay pure, so that the modes are those of a drive.
    populations : {"closed", "leaky", ""}
    backtest : Backtest or None
        It is about the training runs, so a model file does not hold it.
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

    @classmethod
    def of(
        cls,
        found: Found,
        model: Model,
        ensemble: Ensemble | None,
        backtest: Backtest | None,
        layout: Layout,
        clock: Clock,
    ) -> Self:
        data, subspace, populations = found.fit.data, found.windows.subspace, ""
        if not layout.is_hermitian:
            series = np.where(data.kept, data.values * data.scales, np.nan).swapaxes(
                0, 1
            )
            populations = kind_of_populations(
                list(series), found.sigma, as_prepared=True
            )
        return cls(
            model,
            ensemble,
            layout,
            clock,
            subspace.singular_values,
            subspace.cut.threshold,
            found.sigma,
            found.windows.hankel.depth,
            found.chi_squared,
            layout.unit_trace and is_unitary(found.fit, layout.shape[0]),
            populations,
            backtest,
        )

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

    def training_runs(
        self, steps: Array, *, with_variance: bool = False
    ) -> tuple[Array, Array]:
        """What `forecast` gives for them: means and variances (n_runs, n_steps, c)."""
        every = np.arange(len(self.model.modes.amplitudes))
        return training_runs(self.model, self.ensemble, steps, every, with_variance)

    def without_outliers(self, runs: Sequence[Run]) -> list[Run]:
        """`runs` as a forecast uses them: with NaN for their outliers."""
        return [own.run for own in self.forecast(runs, [run.times[:1] for run in runs])]

    def decode(self, forecasts: Sequence[RunForecast]) -> list[Array]:
        """In the form of the training data, and within the bounds that those obey."""
        series = [own.mean for own in forecasts]
        values = decode(np.concatenate(series), self.layout)
        histories = [own.run.values for own in forecasts]
        if self.populations:
            values = self.bounded(values, kind_of_populations(histories, self.sigma))
        return np.split(values, np.cumsum([len(run) for run in series[:-1]], dtype=int))

    def bounded(self, values: Array, kind: str) -> Array:
        """Within the bounds that both the training runs and this `kind` of run obey."""
        if not (kind and self.populations):
            return values
        is_closed = kind == self.populations == "closed"
        return nearest_populations(values, "closed" if is_closed else "leaky")
