"""One analysis: the fit, the forecast, the back-test, the physics and the warnings."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._data.trajectory import Trajectory
from .._markovian_embedding import MarkovianEmbedding, result_of
from .._warnings import warn
from ..model_selection._backtest import NO_BACKTEST, compare_with_baselines
from ..model_selection._convergence import convergence_of
from ..physics._lines import line_table, single_exponential
from ..physics._memory import Memory, memory_of, training_times
from ..plotting._timeline import set_aside_by
from .quantities import Units
from .reading import collecting, named_runs

_MOST_DEFAULT_STEPS = 2000
# Noise below this share of the signal would take millions of shots: it is a solver's.
_CLEAN = 1e-3
# The shares of the runs that the stopping rule fits. Three more fits cost about one.
_SHARES = np.array([0.4, 0.6, 0.8, 1])


class Analysis:
    """Fit `model` to `runs`, and collect every result and warning on the way.

    `X` is what was fitted. `memory` is the reason, if it could not be tested.
    `usual_lifetime` is that of the usual fit to a decay, where `lines` say otherwise.
    `convergence` is the stopping rule over the times of the forecast, for clean data.
    `time_scale` is the unit of plots, and the factor to convert the times to it.
    """

    def __init__(
        self,
        runs: Bunch,
        model: MarkovianEmbedding,
        n_steps: int | None = None,
        *,
        with_errors: bool = True,
    ) -> None:
        self.runs, self.model, self.units = runs, model, Units(runs.time_unit)
        self.X = X = _estimator_input(runs, with_errors)
        self.time_scale = self.units.handy(max(np.ptp(run.times) for run in X))
        with collecting(runs.run_names) as caught:
            model.fit(X)
            self.n_steps = n_steps or _half_a_run(X, model.dt_)
            self.forecast, self.std = model.predict(X, self.n_steps, return_std=True)
            self.denoised, self.set_aside = model.denoise(X), set_aside_by(model, X)
            self.backtest = compare_with_baselines(model, X)
            if self.backtest is None:
                warn("no_backtest", NO_BACKTEST)
            spread = np.concatenate(self.denoised).std(axis=0).max()
            is_clean = X[0].std is None and model.sigma_ < _CLEAN * spread
            self.convergence = (
                _convergence(model, X, self.n_steps) if is_clean else None
            )
            self.lines, self.memory = line_table(model, X), _memory(model)
            self.usual_lifetime = _usual_lifetime(model, X, self.lines.table)
        self.contests = self.backtest.contests(model.sigma_) if self.backtest else {}
        n_crosses = sum(int(run.sum()) for run in self.set_aside)
        self.n_set_aside = n_crosses // (1 + result_of(model).layout.is_complex)
        self.warnings = [*runs.notices, *caught]
        self.warnings.sort(key=lambda each: each.code != "backtest")
        self.codes = [each.code for each in self.warnings]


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
    n_channels = result_of(model).layout.n_channels
    if lines.empty or lines["frequency"].any() or n_channels > 1:
        return None
    lifetime, error = single_exponential(model, X)
    if error < lifetime / 2 and abs(lifetime - lines["lifetime"][0]) > error:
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
