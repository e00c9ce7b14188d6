"""What every report.html is made of: one file, with its pictures inside and no scripts.

Each function escapes the text that it is given, and returns HTML.
"""

import warnings
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from string import Template
from typing import NamedTuple, cast

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import __version__
from .._warnings import ReliabilityWarning
from ..plotting._text import plain

# An artist with more than these is smaller, and quicker to show, as pixels.
_MOST_MARKERS, _MOST_VERTICES = 1000, 5000
# A cell with more characters than this is prose, and may be broken across lines.
_LONGEST_VALUE = 40


class Answer(NamedTuple):
    """One result, such as ``Answer("T1", "85 ± 2 µs", "the median of 10 scans")``.

    A second line of `value` is set smaller than the first.
    """

    name: str
    value: str
    remark: str = ""

    def __str__(self) -> str:
        text = f"{self.name}: {self.value}" + f" ({self.remark})" * bool(self.remark)
        return text.replace("\n", " ")


class Report(NamedTuple):
    """The `answers` and `cautions` are text, and come before the HTML of `evidence`."""

    title: str
    answers: Sequence[Answer | str]
    cautions: Sequence[ReliabilityWarning]
    evidence: Sequence[str]
    subtitle: str = ""

    def __str__(self) -> str:
        """What a command prints of it."""
        cautions = (f"\nWarning: {each}" for each in self.cautions)
        return "\n".join(["", *map(str, self.answers), *cautions])

    def write(self, folder: Path) -> None:
        template = files(__package__).joinpath("page.html").read_text("utf-8")
        page = Template(template).substitute(
            title=escape(self.title),
            subtitle=escape(self.subtitle),
            answers="\n".join(map(_answer, self.answers)),
            warnings="\n".join(map(_caution, self.cautions)),
            evidence="\n".join(self.evidence),
            version=__version__,
        )
        (folder / "report.html").write_text(page, "utf-8", "backslashreplace")


def _answer(answer: Answer | str) -> str:
    if isinstance(answer, str):
        return tag("li", answer)
    return f'<li class="card">{" ".join(map(tag, ["span", "b", "small"], answer))}</li>'


def _caution(caution: ReliabilityWarning) -> str:
    label = f" {tag('small', f'[{caution.code}]')}" if caution.code else ""
    return f'<p class="warning"><b>Warning:</b> {escape(str(caution))}{label}</p>'


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(tag('li', item) for item in items)}</ul>"


def facts(rows: Iterable[tuple[str, str]]) -> str:
    """A name and a phrase in each row."""
    cells = (f"<tr>{tag('th', name)}{tag('td', phrase)}</tr>" for name, phrase in rows)
    return f"<table>{''.join(cells)}</table>"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """It scrolls sideways on a narrow screen."""
    lines = ["".join(tag("th", cell) for cell in header)]
    lines += ["".join(map(_cell, row)) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table>{body}</table></div>'


def _cell(text: str) -> str:
    kind = ' class="prose"' if len(text) > _LONGEST_VALUE else ""
    return f"<td{kind}>{escape(text)}</td>"


def grid(parts: Iterable[str], *, small: bool = False) -> str:
    """The HTML of `parts`, two across on a wide screen, or three if they are small."""
    cell = 16 if small else 22
    return f'<div class="grid" style="--cell: {cell}rem">{"".join(parts)}</div>'


def details(summary: str, parts: Iterable[str]) -> str:
    """The HTML of `parts`, folded away."""
    return f"<details>{tag('summary', summary)}{''.join(parts)}</details>"


def axes(width: float = 4.8, height: float = 3) -> Axes:
    """In inches. The default fits a cell of `grid`, and a phone."""
    return Figure(figsize=(width, height), layout="constrained").subplots()


def label_times(ax: Axes, label: str, factor: float) -> None:
    """Show the times along `ax` in a unit in which they are `factor` times larger."""
    ax.set_xlabel(label)
    if factor != 1:
        ax.xaxis.set_major_formatter(lambda x, _: f"{factor * x:.9g}")


def picture(plot: Axes, description: str, *, caption: str = "") -> str:
    """Its figure, as SVG whose text the browser sets, so that any script is legible."""
    figure = cast(Figure, plot.figure)
    for ax in figure.axes:
        plain(ax.xaxis.label)
        plain(ax.yaxis.label)
        for line in ax.lines:
            if line.get_linestyle() == "None" and len(line.get_path()) > _MOST_MARKERS:
                line.set_rasterized(True)
        for marks in ax.collections:
            if sum(map(len, marks.get_paths())) > _MOST_VERTICES:
                marks.set_rasterized(True)
    svg = BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "nmqd"}),
        # A glyph that is missing here may well be in the reader's fonts.
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        if layout := figure.get_layout_engine():  # savefig would draw twice for it.
            layout.execute(figure)
            figure.set_layout_engine(None)
        unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(svg, format="svg", dpi=160, metadata=unsigned)
    source = f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
    # Below this width its text would be too small to read, so it scrolls instead.
    width = figure.get_figwidth()
    style = f"min-width: {0.64 * width:.1f}in; max-width: {1.3 * width:.1f}in"
    image = f'<img alt="{escape(description)}" style="{style}" src="{source}">'
    title = tag("figcaption", caption) if caption else ""
    return f'<figure>{title}<div class="scroll">{image}</div></figure>'
