"""One analysis: the fit, the forecast, the back-test, the physics and the warnings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.utils import Bunch

from .. import __version__
from .._core import Array
from .._data.trajectory import Trajectory
from .._markovian_embedding import MarkovianEmbedding, result_of
from .._warnings import warn
from ..physics._lines import LineTable, line_table, single_exponential
from ..physics._memory import Memory, memory_of, training_times
from ..plotting import BacktestDisplay
from ..plotting._timeline import set_aside_by
from .quantities import Units
from .reading import named_runs, naming_runs
from .verdict import Verdict, judge

FORMAT = "sklearn_nmqd summary"
_VERSION = 2
_MOST_DEFAULT_STEPS = 2000


@dataclass
class Analysis:
    """`X` is what was fitted. `memory` is the reason, if it could not be tested.

    `usual_lifetime` is that of the usual fit to a decay, where `lines` say otherwise.
    """

    runs: Bunch
    X: list[Trajectory]
    model: MarkovianEmbedding
    denoised: Any
    set_aside: list[Array]
    forecast: Array
    std: Array
    backtest: BacktestDisplay | None
    verdict: Verdict
    lines: LineTable
    usual_lifetime: dict[str, float] | None
    memory: Memory | str
    warnings: list[str]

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

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        errors = self.backtest.errors if self.backtest else {}
        memory = None if isinstance(self.memory, str) else self.memory.measures
        return {
            "format": FORMAT,
            "format_version": _VERSION,
            "package_version": __version__,
            "verdict": self.verdict.sentence,
            "lines": list(map(_as_json, self.lines.table.to_dict("records"))),
            "single_exponential": self.usual_lifetime,
            "non_markovianity": memory and _as_json(memory),
            "rank": self.model.rank_,
            "effective_dimension": self.model.effective_dimension_,
            "sigma": self.model.sigma_,
            "chi_squared": self.model.chi_squared_,
            "n_set_aside": self.n_set_aside,
            "dt": self.model.dt_,
            "time_unit": self.runs.time_unit or None,
            "memory_depth": self.model.memory_depth_,
            "n_runs": len(self.X),
            "n_forecast_steps": self.forecast.shape[1],
            "backtest_errors": _as_json(errors),
            "backtest_horizon": self.verdict.horizon,
            "files": [str(file) for file in self.runs.files],
            "notes": self.runs.notes,
            "warnings": self.warnings,
        }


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
        backtest, memory = _backtest(model, X), _memory(model)
        lines = line_table(model, X)
        usual_lifetime = _usual_lifetime(model, X, lines.table)
    # The back-test of a qubit is on its Bloch vector.
    noise = model.sigma_ * (np.sqrt(2) if mean.shape[2:] == (2, 2) else 1)
    verdict = judge(backtest, noise, Units(runs.time_unit))
    doubts = [
        note.removeprefix("Warning: ")
        for note in runs.notes
        if note.startswith("Warning:")
    ]
    # The fit makes a back-test of its own, and may have said the same.
    losses = [message for message in caught if "last value" in message]
    first = losses or filter(None, [verdict.warning])
    messages = list(dict.fromkeys([*first, *doubts, *caught]))
    return Analysis(
        runs,
        X,
        model,
        denoised,
        set_aside,
        mean,
        std,
        backtest,
        verdict,
        lines,
        usual_lifetime,
        memory,
        messages,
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


def _backtest(model: MarkovianEmbedding, X: list[Trajectory]) -> BacktestDisplay | None:
    try:
        return BacktestDisplay.from_estimator(model, X, ax=Figure().subplots())
    except ValueError as error:
        warn(
            "no_backtest",
            f"There is no back-test, which fits on three quarters of each run: {error}",
        )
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
        return "That needs whole density matrices: for a qubit, X, Y and Z."
    if result_of(model).is_unitary:
        return "The states stay pure, so nothing is lost that could come back."
    try:
        return memory_of(model, training_times(model))
    except (ValueError, MemoryError) as error:
        return str(error)


def _as_json(record: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity and no NaN."""
    return {
        key: None if isinstance(value, float) and not np.isfinite(value) else value
        for key, value in record.items()
    }
