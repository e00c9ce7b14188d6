"""One analysis: the fit, the forecast, the back-test and the warnings."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.utils import Bunch

from .. import __version__
from .._core import Array
from .._markovian_embedding import MarkovianEmbedding
from .._warnings import ReliabilityWarning
from ..plotting import BacktestDisplay
from .reading import as_estimator_input, naming_runs

FORMAT = "sklearn_nmqd summary"
_VERSION = 1


@dataclass
class Analysis:
    runs: Bunch
    model: MarkovianEmbedding
    denoised: Any
    forecast: Array
    std: Array
    backtest: BacktestDisplay | None
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        errors = self.backtest.errors if self.backtest else {}
        return {
            "format": FORMAT,
            "format_version": _VERSION,
            "package_version": __version__,
            "rank": self.model.rank_,
            "effective_dimension": self.model.effective_dimension_,
            "sigma": self.model.sigma_,
            "dt": self.runs.dt,
            "time_unit": self.runs.time_unit or None,
            "memory_depth": self.model.memory_depth_,
            "n_runs": len(self.runs.data),
            "n_forecast_steps": self.forecast.shape[1],
            "backtest_errors": {
                name: error if np.isfinite(error) else None
                for name, error in errors.items()
            },
            "files": [str(file) for file in self.runs.files],
            "notes": self.runs.notes,
            "warnings": self.warnings,
        }

    def findings(self) -> list[tuple[str, str]]:
        """The main results, each as a name and a phrase."""
        model = self.model
        if model.effective_dimension_ is None:
            size = "unknown, since the data are not full density matrices"
        elif model.rank_ == 1:
            size = "unknown, since no signal was found"
        elif model.effective_dimension_ == 1:
            size = "1, as for a system without memory"
        else:
            size = f"{model.effective_dimension_}-level environment"
        source = "estimated from the data" if model.sigma == "auto" else "as given"
        if self.denoised[0].shape[1:] == (2, 2):
            source += f" ({np.sqrt(2) * model.sigma_:.3g} in each of X, Y and Z)"
        findings = [
            ("Effective dimension", size),
            ("Rank", f"{model.rank_} mode(s), the steady state included"),
            ("Noise (sigma)", f"{model.sigma_:.3g}, {source}"),
        ]
        if self.backtest:
            errors = ", ".join(
                f"{name} {error:.3g}" for name, error in self.backtest.errors.items()
            )
            findings.append(("Back-test error", errors))
        return findings

    def strongest_modes(self, count: int) -> pd.DataFrame:
        """Those that carry most of the signal, as text; a conjugate pair once."""
        modes = self.model.spectrum().iloc[1:]
        if self.denoised[0].ndim == 3 or np.isrealobj(self.denoised[0]):
            modes = modes[modes["frequency"] >= 0]
        duration = self.runs.dt * max(map(len, self.runs.data))
        energies = modes["amplitude"] ** 2 / (2 * modes["decay_rate"] + 1 / duration)
        modes = modes.loc[energies.nlargest(count).index]
        unit = self.runs.time_unit or "time"
        titles = {
            "frequency": f"frequency (cycles / {unit})",
            "decay_rate": f"decay rate (1 / {unit})",
            "amplitude": "amplitude",
        }
        return pd.DataFrame(
            {
                title: list(map(_with_error, modes[key], modes[f"{key}_stderr"]))
                for key, title in titles.items()
            }
        )


def analyse(runs: Bunch, model: MarkovianEmbedding, n_steps: int) -> Analysis:
    """Fit `model` to `runs`, and collect every warning on the way."""
    X, backtest = as_estimator_input(runs), None
    with naming_runs(runs) as caught:
        mean, std = model.fit(X).predict(X, n_steps, return_std=True)
        denoised = model.denoise(X)
        try:
            backtest = BacktestDisplay.from_estimator(model, X, ax=Figure().subplots())
        except ValueError as error:
            warnings.warn(
                "There is no back-test, which fits on three quarters of each run: "
                f"{error}",
                ReliabilityWarning,
                stacklevel=1,
            )
    doubts = [
        note.removeprefix("Warning: ")
        for note in runs.notes
        if note.startswith("Warning:")
    ]
    model._fitted = model._fitted._replace(time_unit=runs.time_unit)
    return Analysis(runs, model, denoised, mean, std, backtest, doubts + caught)


def _with_error(value: float, error: float) -> str:
    if error == 0:
        return f"{value:.6g}"
    digits = np.floor(np.log10(max(abs(value), error))) - np.floor(np.log10(error)) + 2
    return f"{value:.{int(min(digits, 8))}g} +/- {error:.2g}"
