"""The report of one analysis: the answers, the warnings, and then the evidence."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import plotting
from .._markovian_embedding import result_of
from ..model_selection._backtest import LAST_VALUE
from ..plotting._common import plain
from .analysis import Analysis
from .findings import answers, findings, verdict
from .page import (
    bullets,
    details,
    facts,
    figure,
    grid,
    picture,
    render_page,
    table,
    tag,
)
from .quantities import Units, with_error
from .reading import describe

_MAX_RUNS, _MAX_MODES, _MAX_FILES = 6, 12, 20


def render_report(analysis: Analysis, about: str = "") -> str:
    sections = _forecasts, _convergence, _memory, _backtest, _fit, _spectrum, _input
    # The analysis has already collected whatever the model has to say.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        evidence = [part for section in sections for part in section(analysis)]
    return render_page(
        "Analysis of the dynamics",
        answers(analysis),
        analysis.warnings,
        evidence,
        subtitle=about or describe(analysis.runs),
    )


def _forecasts(analysis: Analysis) -> Iterator[str]:
    X, n_steps = analysis.X[:_MAX_RUNS], analysis.forecast.shape[1]
    yield tag("h2", "Data, fit and forecast")
    pictures = []
    for run, name in zip(X, analysis.runs.run_names, strict=False):
        canvas = figure() if len(X) > 1 else figure(7.5, 3.4)
        plotting.ForecastDisplay.from_estimator(
            analysis.model, [run], n_steps=n_steps, ax=canvas.subplots()
        )
        _label_times(analysis, canvas)
        pictures.append(picture(canvas, "Data, fit and forecast", caption=name))
    yield grid(pictures) if len(X) > 1 else pictures[0]
    text = (
        "Lines are the fit, and past the dotted line the forecast. The band should "
        "hold the true signal 95% of the time; new measurements will add their noise."
    )
    if X[0].std is not None:
        text += " Bars are the standard errors from the files."
    if len(X) < len(analysis.X):
        text += f" These are the first {len(X)} runs of {len(analysis.X)}."
    yield tag("p", text)


def _convergence(analysis: Analysis) -> Iterator[str]:
    if (curve := analysis.convergence) is None:
        return
    yield tag("h2", "Has the simulation run long enough?")
    yield tag(
        "p",
        "The same times were forecast from ever longer parts of the runs. You can stop "
        "once both the move of the forecast and its standard error are below the error "
        "that you can accept. Both are root mean squares. For times further ahead, "
        "raise --forecast.",
    )
    rows = [
        (str(length), "" if np.isnan(change) else f"{change:.2g}", f"{std:.2g}")
        for length, change, std in curve.itertuples(index=False)
    ]
    yield grid(
        [
            picture(_draw(plotting.ConvergenceDisplay(curve)), "The stopping rule"),
            table(["states fitted", "move", "standard error"], rows),
        ]
    )


def _memory(analysis: Analysis) -> Iterator[str]:
    if isinstance(analysis.memory, str):
        return
    curves, (unit, factor) = analysis.memory.curves, analysis.time_scale
    curves = curves._replace(
        rates=curves.rates / factor, rates_std=curves.rates_std / factor
    )
    yield tag("h2", "Is there memory?")
    yield tag(
        "p",
        "Without memory, two states never grow more distinguishable, and no rate of "
        "the time-local master equation is negative. The pair of states that is shown "
        "has the largest backflow. Where the band of a rate is wide, the states have "
        "come too close together to tell.",
    )
    rates, distances = figure(), figure()
    axes = [rates.subplots(), distances.subplots()]
    plotting.NonMarkovianityDisplay(*curves).plot(axes)
    plain(axes[0].set_ylabel(f"canonical rate (1 / {unit or 'time'})"))
    yield grid(
        picture(_label_times(analysis, canvas), name)
        for canvas, name in [(distances, "Trace distance"), (rates, "Canonical rates")]
    )


def _backtest(analysis: Analysis) -> Iterator[str]:
    yield tag("h2", "Can the forecast be trusted?")
    yield tag("p", verdict(analysis))
    if not (backtest := analysis.backtest):
        return
    pairs = zip(backtest.held_out, backtest.forecasts[LAST_VALUE], strict=True)
    liveliest = int(np.argmax([np.nansum(abs(run - held)) for run, held in pairs]))
    display = plotting.BacktestDisplay(
        backtest.held_out,
        backtest.forecasts,
        trajectory=liveliest,
        feature_names=analysis.runs.feature_names,
        leads=backtest.leads,
    )
    canvas = _label_times(analysis, _draw(display), " since the last fitted point")
    name = analysis.runs.run_names[liveliest]
    errors = [(method, f"{error:.3g}") for method, error in backtest.errors.items()]
    words = tag(
        "p",
        "The last fifth of the record was hidden, and each method was fitted to the "
        "rest. The errors are root-mean-square differences from the hidden "
        "measurements of all runs, so they cannot fall below the noise. Once a signal "
        "has died away, no method can beat its last value.",
    )
    yield grid(
        [
            picture(canvas, "Forecasts of the hidden measurements", caption=name),
            f"<div>{words}{table(['method', 'error'], errors)}</div>",
        ]
    )


def _fit(analysis: Analysis) -> Iterator[str]:
    runs = analysis.runs
    yield tag("h2", "How good is the fit?")
    yield facts(findings(analysis))
    yield tag(
        "p",
        "The residuals of all runs should look like featureless noise. Waves or steps "
        "point to drift, to calibration points, or to modes that were missed. Each "
        "singular value is an independent pattern in the data. A clear drop at the "
        "threshold means that all were found; a steady slope, that weaker ones hide in "
        "the noise. The fit tests each mode again, so its rank can differ from this "
        "count.",
    )
    is_kept = [~outliers.any(axis=1) for outliers in analysis.set_aside]
    rows = list(zip(runs.trajectories, analysis.denoised, is_kept, strict=True))
    residuals = plotting.ResidualDisplay(
        [(run.values - fit)[kept] for run, fit, kept in rows],
        feature_names=runs.feature_names,
        times=[run.times[kept] for run, kept in zip(analysis.X, is_kept, strict=True)],
    )
    scree = figure()
    plotting.SingularValueDisplay.from_estimator(analysis.model, ax=scree.subplots())
    yield grid(
        [
            picture(_label_times(analysis, _draw(residuals)), "Residuals"),
            picture(scree, "Singular values and the threshold"),
        ]
    )


def _spectrum(analysis: Analysis) -> Iterator[str]:
    fitted, (unit, factor) = result_of(analysis.model), analysis.time_scale
    modes = analysis.model.spectrum()
    modes[modes.filter(regex="frequency|rate").columns] /= factor
    titles = {
        "frequency": f"frequency ({Units(unit).cycles})",
        "decay_rate": f"decay rate (1 / {unit or 'time'})",
        "amplitude": "amplitude",
    }
    canvas = _draw(plotting.SpectrumDisplay(modes))
    plain(canvas.axes[0].set_xlabel(titles["frequency"]))
    plain(canvas.axes[0].set_ylabel(titles["decay_rate"]))
    modes = modes[1:][fitted.layout.is_complex | (modes["frequency"][1:] >= 0)]
    widths = 2 * modes["decay_rate"] + 1 / (factor * fitted.duration)
    modes = modes.loc[(modes["amplitude"] ** 2 / widths).nlargest(_MAX_MODES).index]
    cells = [map(with_error, modes[key], modes[f"{key}_stderr"]) for key in titles]
    yield tag("h2", "Modes")
    yield tag(
        "p",
        "The model is a sum of exponential decays and damped oscillations; a line of "
        "another shape takes several. Larger markers are stronger modes, and bars are "
        "standard errors. Poorly known decay rates are drawn towards the others. The "
        "table has the strongest modes, and spectrum.csv has all.",
    )
    yield grid(
        [
            picture(canvas, "Decay rates against frequencies"),
            table(titles.values(), zip(*cells, strict=True)),
        ]
    )


def _input(analysis: Analysis) -> Iterator[str]:
    files = [str(file) for file in analysis.runs.files]
    if len(files) > _MAX_FILES:
        files[_MAX_FILES:] = [f"and {len(files) - _MAX_FILES} more"]
    yield tag("h2", "How the files were read")
    yield bullets(analysis.runs.notes)
    yield details("The files", [bullets(files)])


def _draw(display: Any) -> Figure:
    return display.plot(figure().subplots()).figure_


def _label_times(analysis: Analysis, canvas: Figure, since: str = "") -> Figure:
    (ax,), (unit, factor) = canvas.axes, analysis.time_scale
    # A column that is no time, such as a drive's amplitude, keeps its own name.
    name = f"time ({unit})" if unit else analysis.runs.time_name or "time"
    plain(ax.set_xlabel(name + since))
    if factor != 1:
        ax.xaxis.set_major_formatter(lambda x, _: f"{factor * x:.9g}")
    return canvas
