"""One analysis: the fit, the forecast, the back-test, the physics and the warnings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._core import Array
from .._core.stats.contest import Contest
from .._data.trajectory import Trajectory
from .._markovian_embedding import MarkovianEmbedding, result_of
from .._warnings import ReliabilityWarning, notice, warn
from ..model_selection._backtest import Comparison, compare_with_baselines
from ..model_selection._convergence import convergence_of
from ..physics._lines import LineTable, line_table, single_exponential
from ..physics._memory import Memory, memory_of, training_times
from ..plotting._timeline import set_aside_by
from .quantities import Units
from .reading import named_runs, naming_runs

_MOST_DEFAULT_STEPS = 2000
# Noise below this share of the signal would take millions of shots: it is a solver's.
_CLEAN = 1e-3
# The shares of the runs that the stopping rule fits. Three more fits cost about one.
_SHARES = np.array([0.4, 0.6, 0.8, 1])


@dataclass
class Analysis:
    """`X` is what was fitted. `memory` is the reason, if it could not be tested.

    `usual_lifetime` is that of the usual fit to a decay, where `lines` say otherwise.
    `convergence` is the stopping rule over the times of the forecast, for clean data.
    """

    runs: Bunch
    X: list[Trajectory]
    model: MarkovianEmbedding
    denoised: Any
    set_aside: list[Array]
    forecast: Array
    std: Array
    backtest: Comparison | None
    convergence: pd.DataFrame | None
    lines: LineTable
    usual_lifetime: dict[str, float] | None
    memory: Memory | str
    warnings: list[ReliabilityWarning]

    @property
    def units(self) -> Units:
        return Units(self.runs.time_unit)

    @property
    def time_scale(self) -> tuple[str, float]:
        """The unit of plots and tables, and the factor to convert the times to it."""
        return self.units.handy(max(np.ptp(run.times) for run in self.X))

    @property
    def n_set_aside(self) -> int:
        count = sum(int(run.sum()) for run in self.set_aside)
        return count // (1 + result_of(self.model).layout.is_complex)

    @property
    def codes(self) -> list[str]:
        return [warning.code for warning in self.warnings]

    @property
    def contests(self) -> dict[str, Contest]:
        return self.backtest.contests(self.model.sigma_) if self.backtest else {}


def analyse(
    runs: Bunch,
    model: MarkovianEmbedding,
    n_steps: int | None = None,
    *,
    with_errors: bool = True,
) -> Analysis:
    """Fit `model` to `runs`, and collect every warning on the way."""
    X = _estimator_input(runs, with_errors)
    with naming_runs(runs) as caught:
        model.fit(X)
        result = result_of(model)
        model._keep(replace(result, clock=result.clock._replace(unit=runs.time_unit)))
        n_steps = n_steps or _half_a_run(X, model.dt_)
        mean, std = model.predict(X, n_steps, return_std=True)
        denoised, set_aside = model.denoise(X), set_aside_by(model, X)
        if (backtest := compare_with_baselines(model, X)) is None:
            warn("no_backtest", "The runs are too short for a back-test.")
        convergence = _convergence(model, X, n_steps)
        lines, memory = line_table(model, X), _memory(model)
        usual = _usual_lifetime(model, X, lines.table)
    doubts = [*runs.get("notices", []), *(notice(getattr(w, "code", ""), str(w)) for w in caught)]  # INTERIM
    return Analysis(
        runs,
        X,
        model,
        denoised,
        set_aside,
        mean,
        std,
        backtest,
        convergence,
        lines,
        usual,
        memory,
        doubts,
    )


def _estimator_input(runs: Bunch, with_errors: bool) -> list[Trajectory]:
    X = [run if with_errors else replace(run, std=None) for run in named_runs(runs)]
    starts = [run.times[0] for run in X]
    if max(starts) <= min(run.times[-1] for run in X):
        return X
    # Times that one run reaches only after another has ended are a wall clock's.
    runs.notes.append("The runs do not overlap in time, so each counts from its start.")
    return [replace(run, times=run.times - run.times[0]) for run in X]


def _half_a_run(X: list[Trajectory], dt: float) -> int:
    longest = max(np.ptp(run.times) for run in X)
    most = max(max(map(len, X)) // 2, _MOST_DEFAULT_STEPS)
    return int(np.clip((round(longest / dt) + 1) // 2, 1, most))


def _convergence(
    model: MarkovianEmbedding, X: list[Trajectory], n_steps: int
) -> pd.DataFrame | None:
    fit = result_of(model).model
    if X[0].std is not None or fit.noise > _CLEAN**2 * fit.power:
        return None
    ahead = np.linspace(1, n_steps, min(n_steps, 200))
    times = max(run.times[-1] for run in X) + model.dt_ * ahead
    lengths = np.ceil(_SHARES * max(map(len, X))).astype(int)
    try:
        return convergence_of(model, X, times, lengths)
    except ValueError as error:  # Such as a --rank that shorter runs cannot hold.
        warn("no_convergence", f"The stopping rule needs to fit shorter runs: {error}")
        return None


def _usual_lifetime(
    model: MarkovianEmbedding, X: list[Trajectory], lines: pd.DataFrame
) -> dict[str, float] | None:
    if (
        lines.empty
        or lines["frequency"].any()
        or result_of(model).layout.n_channels > 1
    ):
        return None
    main = lines.iloc[0]
    lifetime, error = single_exponential(model, X, main["lifetime"])
    if error < lifetime / 2 and abs(lifetime - main["lifetime"]) > error:
        return {"lifetime": lifetime, "lifetime_stderr": error}
    return None


def _memory(model: MarkovianEmbedding) -> Memory | str:
    if not result_of(model).layout.is_hermitian:
        return "It needs whole density matrices: for a qubit, X, Y and Z."
    if result_of(model).is_unitary:
        return "The states stay pure, so nothing is lost that could come back."
    try:
        return memory_of(model, training_times(model))
    except (ValueError, MemoryError) as error:
        return str(error)
