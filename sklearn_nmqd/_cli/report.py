"""report.html: one file, with its pictures inside and no scripts."""

import warnings
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import __version__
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
from .reading import describe

_MAX_RUNS_SHOWN = 6
_MAX_MODES_SHOWN = 12
_MAX_FILES_SHOWN = 20
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5d9e0 }
h3 { margin-bottom: 0; font-size: 1rem }
img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0 }
th { white-space: nowrap }
.warning { background: #fff4dc; border-left: 4px solid #d98b00; padding: 0.6rem 1rem }
.verdict { font-size: 1.15rem }
.lines { font-size: 1.15rem; font-weight: 600; list-style: none; padding: 0 }
footer { margin-top: 2rem; color: #667; font-size: 0.85rem }
"""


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
    body = "\n".join(part for section in sections for part in section(analysis))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Analysis of the dynamics</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n<footer>Made by sklearn_nmqd "
        f"{__version__}</footer>\n</body>\n</html>\n"
    )


def _findings(analysis: Analysis) -> Iterable[str]:
    yield _tag("h1", "Analysis of the dynamics")
    yield f'<p class="verdict">{escape(analysis.verdict.sentence)}</p>'
    for warning in analysis.warnings:
        yield f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>'
    lines = "".join(_tag("li", line) for line in headlines(analysis))
    yield f'<ul class="lines">{lines}</ul>'
    rows = (
        f"<tr>{_tag('th', name)}{_tag('td', phrase)}</tr>"
        for name, phrase in findings(analysis)
    )
    yield f"<table>{''.join(rows)}</table>"
    yield _tag("p", describe(analysis.runs))


def _forecasts(analysis: Analysis) -> Iterable[str]:
    runs, X = analysis.runs, analysis.X[:_MAX_RUNS_SHOWN]
    yield _tag("h2", "Data, fit and forecast")
    text = (
        "Lines are the fit, and past the dotted line the forecast. The band should "
        "hold the true signal 95% of the time; new measurements will add their noise."
    )
    if X[0].std is not None:
        text += " Bars are the standard errors from the files."
    if len(X) < len(analysis.X):
        text += f" The first {len(X)} runs are shown."
    yield _tag("p", text)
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
        yield _tag("h3", name)
        yield _against_time(analysis, display, f"Data, fit and forecast of {name}")


def _backtest(analysis: Analysis) -> Iterable[str]:
    if not analysis.backtest:
        return
    yield _tag("h2", "Back-test: can the forecast be trusted?")
    yield _tag(
        "p",
        "The last quarter of every run was hidden, and each method was fitted to the "
        "rest. The errors are root-mean-square differences from the hidden "
        "measurements, so they cannot fall below the noise. The picture shows the "
        "first run.",
    )
    yield _table(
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
    yield _tag("h2", "Is there memory?")
    yield _tag(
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
    yield _tag("h2", "How much stands above the noise?")
    yield _tag(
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
    yield _tag("h2", "Spectrum")
    yield _tag(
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
    yield _table(modes.columns, modes.to_numpy())


def _residuals(analysis: Analysis) -> Iterable[str]:
    runs = analysis.runs
    yield _tag("h2", "Residuals")
    yield _tag(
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
    yield _tag("h2", "How the files were read")
    for items in (analysis.runs.notes, files):
        yield f"<ul>{''.join(_tag('li', item) for item in items)}</ul>"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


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
    figure, png = Figure(figsize=(9, 3.1), layout="constrained"), BytesIO()
    for ax in np.ravel(display.plot(figure.subplots()).ax_):
        ax.set_xlabel(xlabel or ax.get_xlabel(), parse_math=False)
        ax.set_ylabel(ylabel or ax.get_ylabel(), parse_math=False)
        if xfactor != 1:
            ax.xaxis.set_major_formatter(lambda x, _: f"{xfactor * x:.9g}")
    # A name in a script that the font lacks is no reason to alarm anyone.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
