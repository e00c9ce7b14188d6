"""The evidence in the report of one analysis, section by section."""

import re
import warnings

import numpy as np
from matplotlib.axes import Axes

from .. import plotting
from .._markovian_embedding import result_of
from ..model_selection._backtest import LAST_VALUE
from ..plotting._common import Display
from . import page
from .analysis import Analysis
from .findings import findings, verdict
from .page import axes, grid, picture, table, tag
from .quantities import Units, with_error

_MAX_RUNS, _MAX_MODES = 6, 12


def evidence(analysis: Analysis) -> list[str]:
    sections = _forecasts, _convergence, _memory, _backtest, _fit, _modes, _input
    # The analysis has already collected whatever the model has to say.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [section(analysis) for section in sections]


def _forecasts(analysis: Analysis) -> str:
    X, pictures = analysis.X[:_MAX_RUNS], []
    for run, name in zip(X, analysis.runs.run_names, strict=False):
        ax = axes() if len(X) > 1 else axes(5.4, 2.9)
        plotting.ForecastDisplay.from_estimator(
            analysis.model, [run], n_steps=analysis.n_steps, ax=ax
        )
        pictures.append(picture(_timed(analysis, ax), "The forecast", caption=name))
    text = """Lines are the fit, and past the dotted line the forecast. The band should
        hold the true signal 95% of the time; new measurements will add their noise."""
    if X[0].std is not None:
        text += " Bars are the standard errors from the files."
    if len(X) < len(analysis.X):
        text += f" These are the first {len(X)} runs of {len(analysis.X)}."
    return _section("Data, fit and forecast", text, *pictures)


def _convergence(analysis: Analysis) -> str:
    if (curve := analysis.convergence) is None:
        return ""
    text = """The same times were forecast from ever longer parts of the runs. You can
        stop once both the move of the forecast and its standard error are below the
        error that you can accept. For times further ahead, raise --forecast."""
    rows = [
        (str(length), "" if np.isnan(change) else f"{change:.2g}", f"{std:.2g}")
        for length, change, std in curve.itertuples(index=False)
    ]
    numbers = table(["states fitted", "move", "standard error"], rows)
    plot = picture(_draw(plotting.ConvergenceDisplay(curve)), "The stopping rule")
    return _section("Has the simulation run long enough?", text, plot, numbers)


def _memory(analysis: Analysis) -> str:
    if isinstance(analysis.memory, str):
        return ""
    curves, (unit, factor) = analysis.memory.curves, analysis.time_scale
    scaled = curves.rates / factor, curves.rates_std / factor
    display = plotting.NonMarkovianityDisplay(curves.times, *scaled, *curves[3:])
    rates, distances = display.plot([axes(), axes()]).ax_
    rates.set_ylabel(f"canonical rate (1 / {unit or 'time'})")
    text = """Without memory, two states never grow more distinguishable, and no rate of
        the time-local master equation is negative. The pair of states that is shown has
        the largest backflow. Where the band of a rate is wide, the states have come too
        close together to tell."""
    left = picture(_timed(analysis, distances), "The trace distance of two states")
    right = picture(_timed(analysis, rates), "The canonical rates")
    return _section("Is there memory?", text, left, right)


def _backtest(analysis: Analysis) -> str:
    title, runs = "Can the forecast be trusted?", analysis.runs
    if not (backtest := analysis.backtest):
        return _section(title, verdict(analysis))
    pairs = zip(backtest.held_out, backtest.forecasts[LAST_VALUE], strict=True)
    liveliest = int(np.argmax([np.nansum(abs(run - held)) for run, held in pairs]))
    display = plotting.BacktestDisplay(
        **backtest._asdict(), trajectory=liveliest, feature_names=runs.feature_names
    )
    ax = _timed(analysis, _draw(display), " since the last fitted point")
    plot = picture(ax, "The back-test", caption=runs.run_names[liveliest])
    text = """The last fifth of the record was hidden, and each method was fitted to the
        rest. The errors are root-mean-square differences from the hidden measurements
        of all runs, so they cannot fall below the noise. Once a signal has died away,
        no method can beat its last value."""
    errors = [(method, f"{error:.3g}") for method, error in backtest.errors.items()]
    numbers = f"<div>{tag('p', text)}{table(['method', 'error'], errors)}</div>"
    return _section(title, verdict(analysis), plot, numbers)


def _fit(analysis: Analysis) -> str:
    residuals, times, scree = [], [], axes()
    rows = zip(analysis.X, analysis.denoised, analysis.set_aside, strict=True)
    for run, fit, outliers in rows:
        residuals.append((np.asarray(run.values) - fit)[~outliers.any(axis=1)])
        times.append(run.times[~outliers.any(axis=1)])
    names = analysis.runs.feature_names
    display = plotting.ResidualDisplay(residuals, feature_names=names, times=times)
    left = _timed(analysis, _draw(display))
    plotting.SingularValueDisplay.from_estimator(analysis.model, ax=scree)
    text = """The residuals should look like featureless noise. Waves or steps point to
        drift, to calibration points, or to modes that were missed. Each singular value
        is an independent pattern in the data. A clear drop at the threshold means that
        all were found; a steady slope, that weaker ones hide in the noise. The fit
        tests each mode again, so its rank can differ from this count."""
    plots = picture(left, "Residuals"), picture(scree, "Singular values")
    facts = page.facts(findings(analysis))
    return _section("How good is the fit?", text, *plots) + facts


def _modes(analysis: Analysis) -> str:
    fitted, (unit, factor) = result_of(analysis.model), analysis.time_scale
    modes, keys = analysis.model.spectrum(), ["frequency", "decay_rate", "amplitude"]
    modes[modes.filter(regex="frequency|rate").columns] /= factor
    titles = f"frequency ({Units(unit).cycles})", f"decay rate (1 / {unit or 'time'})"
    ax = _draw(plotting.SpectrumDisplay(modes))
    ax.set(xlabel=titles[0], ylabel=titles[1])
    modes = modes[1:][fitted.layout.is_complex | (modes["frequency"][1:] >= 0)]
    widths = 2 * modes["decay_rate"] + 1 / (factor * fitted.duration)
    modes = modes.loc[(modes["amplitude"] ** 2 / widths).nlargest(_MAX_MODES).index]
    cells = [map(with_error, modes[key], modes[f"{key}_stderr"]) for key in keys]
    numbers = table([*titles, "amplitude"], zip(*cells, strict=True))
    text = """The model is a sum of exponential decays and damped oscillations; a line
        of another shape takes several. Larger markers are stronger modes, and bars are
        standard errors. Poorly known decay rates are drawn towards the others. The
        table has the strongest modes, and spectrum.csv has all."""
    return _section("Modes", text, picture(ax, "The modes"), numbers)


def _input(analysis: Analysis) -> str:
    files = page.details("The files", [page.bullets(map(str, analysis.runs.files))])
    notes = page.bullets(analysis.runs.notes)
    return tag("h2", "How the files were read") + notes + files


def _section(title: str, text: str, *parts: str) -> str:
    body = grid(parts) if len(parts) > 1 else "".join(parts)
    return tag("h2", title) + tag("p", " ".join(text.split())) + body


def _draw(display: Display) -> Axes:
    return display.plot(axes()).ax_


def _timed(analysis: Analysis, ax: Axes, since: str = "") -> Axes:
    unit, factor = analysis.time_scale
    # A column that is no time, such as a drive's amplitude, keeps its own name.
    name = re.sub(r"^(column \d+)?$", "time", analysis.runs.time_name or "")
    page.label_times(ax, (f"time ({unit})" if unit else name) + since, factor)
    return ax
