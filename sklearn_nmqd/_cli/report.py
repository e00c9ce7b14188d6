"""The report of one analysis."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..plotting import (
    ForecastDisplay,
    NonMarkovianityDisplay,
    ResidualDisplay,
    SingularValueDisplay,
    SpectrumDisplay,
)
from ..plotting._timeline import finer, predict_each
from .analysis import Analysis
from .findings import (
    findings,
    headlines,
    memory_sentence,
    scaled_spectrum,
    strongest_modes,
)
from .page import bullets, facts, picture, render_page, table, tag
from .reading import describe

_MAX_RUNS_SHOWN = 6
_MAX_MODES_SHOWN = 12
_MAX_FILES_SHOWN = 20


def render_report(analysis: Analysis) -> str:
    sections = (
        _findings,
        _forecasts,
        _backtest,
        _memory,
        _singular_values,
        _spectrum,
        _residuals,
        _input,
    )
    evidence = (part for section in sections for part in section(analysis))
    return render_page(
        "Analysis of the dynamics", headlines(analysis), analysis.warnings, evidence
    )


def _findings(analysis: Analysis) -> Iterable[str]:
    yield facts(findings(analysis))
    yield tag("p", analysis.verdict.sentence)
    yield tag("p", describe(analysis.runs))


def _forecasts(analysis: Analysis) -> Iterable[str]:
    runs, X = analysis.runs, analysis.X[:_MAX_RUNS_SHOWN]
    yield tag("h2", "Data, fit and forecast")
    text = (
        "Lines are the fit, and past the dotted line the forecast. The band should "
        "hold the true signal 95% of the time; new measurements will add their noise."
    )
    if X[0].std is not None:
        text += " Bars are the standard errors from the files."
    if len(X) < len(analysis.X):
        text += f" The first {len(X)} runs are shown."
    yield tag("p", text)
    fine = [finer(run.times) for run in X]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        curves = predict_each(analysis.model, X, fine)
    for index, (run, name) in enumerate(zip(X, runs.run_names, strict=False)):
        display = ForecastDisplay(
            np.asarray(run.values),
            analysis.forecast[index],
            std=analysis.std[index],
            dt=analysis.model.dt_,
            feature_names=runs.feature_names,
            times=run.times,
            curve=(fine[index], curves[index]),
            data_std=run.std,
            set_aside=analysis.set_aside[index],
        )
        yield tag("h3", name)
        yield _against_time(analysis, display, f"Data, fit and forecast of {name}")


def _backtest(analysis: Analysis) -> Iterable[str]:
    if not analysis.backtest:
        return
    yield tag("h2", "Back-test: can the forecast be trusted?")
    yield tag(
        "p",
        "The last quarter of every run was hidden, and each method was fitted to the "
        "rest. The errors are root-mean-square differences from the hidden "
        "measurements, so they cannot fall below the noise. The picture shows the "
        "first run.",
    )
    yield table(
        ["method", "error"],
        [(name, f"{error:.3g}") for name, error in analysis.backtest.errors.items()],
    )
    yield _against_time(
        analysis,
        analysis.backtest,
        "Forecasts of the hidden measurements",
        " since the last fitted measurement",
    )


def _memory(analysis: Analysis) -> Iterable[str]:
    if isinstance(analysis.memory, str):
        return
    curves, (unit, factor) = analysis.memory.curves, analysis.time_scale
    curves = curves._replace(
        rates=curves.rates / factor, rates_std=curves.rates_std / factor
    )
    yield tag("h2", "Is there memory?")
    yield tag(
        "p",
        f"{memory_sentence(analysis)} Without memory, no rate of the time-local master "
        "equation is negative, and two states never grow more distinguishable. The "
        "pair that is shown has the largest backflow. The rates are in 1 / "
        f"{unit or 'time'}; where their band is wide, the states have "
        "come too close together to tell.",
    )
    yield _against_time(
        analysis,
        NonMarkovianityDisplay(*curves),
        "Canonical rates, and the trace distance of two states",
    )


def _singular_values(analysis: Analysis) -> Iterable[str]:
    yield tag("h2", "How much stands above the noise?")
    yield tag(
        "p",
        "Each point is an independent pattern in the data. A clear drop at the "
        "threshold means that all were found; a steady slope, that weaker ones hide "
        "in the noise. The final fit tests each mode again, so its rank can differ "
        "from this count.",
    )
    yield _picture(
        SingularValueDisplay(*analysis.model._scree),
        "Singular values and the threshold",
    )


def _spectrum(analysis: Analysis) -> Iterable[str]:
    yield tag("h2", "Spectrum")
    yield tag(
        "p",
        "Each mode is an exponential decay or a damped oscillation. A line of another "
        "shape takes several. A mode's 1/e time is one over its decay rate. Larger "
        "markers are stronger modes, and bars are standard errors. The table has the "
        "strongest; spectrum.csv has all. Poorly known decay rates are drawn towards "
        "the others.",
    )
    unit = analysis.time_scale[0] or "unit of time"
    yield _picture(
        SpectrumDisplay(scaled_spectrum(analysis)),
        "Decay rates against frequencies",
        xlabel=f"frequency (cycles per {unit})",
        ylabel=f"decay rate (per {unit})",
    )
    modes = strongest_modes(analysis, _MAX_MODES_SHOWN)
    yield table(modes.columns, modes.to_numpy())


def _residuals(analysis: Analysis) -> Iterable[str]:
    runs = analysis.runs
    yield tag("h2", "Residuals")
    yield tag(
        "p",
        "What the fit leaves over, in all runs. It should look like featureless noise. "
        "Waves or steps point to drift, to calibration points, or to modes that were "
        "missed.",
    )
    residuals = [
        run.values - fit
        for run, fit in zip(runs.trajectories, analysis.denoised, strict=True)
    ]
    times = [run.times for run in analysis.X]
    yield _against_time(
        analysis,
        ResidualDisplay(residuals, feature_names=runs.feature_names, times=times),
        "Residuals",
    )


def _input(analysis: Analysis) -> Iterable[str]:
    files = [str(file) for file in analysis.runs.files]
    if len(files) > _MAX_FILES_SHOWN:
        files[_MAX_FILES_SHOWN:] = [f"and {len(files) - _MAX_FILES_SHOWN} more"]
    yield tag("h2", "How the files were read")
    for items in (analysis.runs.notes, files):
        yield bullets(items)


def _against_time(
    analysis: Analysis, display: Any, description: str, since: str = ""
) -> str:
    unit, factor = analysis.time_scale
    # A column that is no time, such as a drive's amplitude, keeps its own name.
    name = f"time ({unit})" if unit else analysis.runs.time_name or "time"
    return _picture(display, description, xlabel=name + since, xfactor=factor)


def _picture(
    display: Any,
    description: str,
    *,
    xlabel: str = "",
    ylabel: str = "",
    xfactor: float = 1.0,
) -> str:
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    for ax in np.ravel(display.plot(figure.subplots()).ax_):
        ax.set_xlabel(xlabel or ax.get_xlabel(), parse_math=False)
        ax.set_ylabel(ylabel or ax.get_ylabel(), parse_math=False)
        if xfactor != 1:
            ax.xaxis.set_major_formatter(lambda x, _: f"{xfactor * x:.9g}")
    return picture(figure, description)
