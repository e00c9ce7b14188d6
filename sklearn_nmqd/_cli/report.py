"""report.html: one file, with its pictures inside and no scripts."""

import warnings
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from .. import __version__
from ..plotting import (
    ForecastDisplay,
    ResidualDisplay,
    SingularValueDisplay,
    SpectrumDisplay,
)
from .analysis import Analysis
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
footer { margin-top: 2rem; color: #667; font-size: 0.85rem }
"""


def render_report(analysis: Analysis) -> str:
    sections = (
        _findings,
        _forecasts,
        _backtest,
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
    yield _tag("p", describe(analysis.runs))
    rows = (
        f"<tr>{_tag('th', name)}{_tag('td', phrase)}</tr>"
        for name, phrase in analysis.findings()
    )
    yield f"<table>{''.join(rows)}</table>"
    for warning in analysis.warnings:
        yield f'<p class="warning"><b>Warning:</b> {escape(warning)}</p>'


def _forecasts(analysis: Analysis) -> Iterable[str]:
    runs = analysis.runs
    yield _tag("h2", "Data, fit and forecast")
    shown = (
        ""
        if len(runs.data) <= _MAX_RUNS_SHOWN
        else f" The first {_MAX_RUNS_SHOWN} runs are shown."
    )
    yield _tag(
        "p",
        "Lines are the fit, and past the dotted line the forecast. The band should "
        "hold the true signal 95% of the time; new measurements will add their "
        f"noise.{shown}",
    )
    for index, name in enumerate(runs.run_names[:_MAX_RUNS_SHOWN]):
        display = ForecastDisplay(
            runs.data[index],
            analysis.forecast[index],
            std=analysis.std[index],
            fit=analysis.denoised[index],
            dt=runs.dt,
            start=runs.times[index][0],
            feature_names=runs.feature_names,
        )
        yield _tag("h3", name)
        yield _picture(
            display, f"Data, fit and forecast of {name}", xlabel=runs.time_name
        )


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
    yield _picture(analysis.backtest, "Forecasts of the hidden measurements")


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
        "Each mode is an oscillation or a decay of the system and its environment "
        "together. The units are those of your times: microseconds give MHz. A mode's "
        "1/e time is one over its decay rate. Larger markers are stronger modes, and "
        "bars are standard errors. The table has the strongest; spectrum.csv has "
        "all. Poorly known decay rates are drawn towards the others.",
    )
    yield _picture(
        SpectrumDisplay(analysis.model.spectrum()), "Decay rates against frequencies"
    )
    modes = analysis.strongest_modes(_MAX_MODES_SHOWN).replace(r"\+/-", "±", regex=True)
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
        run - fit for run, fit in zip(runs.data, analysis.denoised, strict=True)
    ]
    yield _picture(
        ResidualDisplay(residuals, dt=runs.dt, feature_names=runs.feature_names),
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


def _picture(display: Any, description: str, xlabel: str | None = None) -> str:
    figure, png = Figure(figsize=(9, 3.1), layout="constrained"), BytesIO()
    ax = display.plot(figure.subplots()).ax_
    if xlabel:
        ax.set_xlabel(xlabel, parse_math=False)
    # A name in a script that the font lacks is no reason to alarm anyone.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
