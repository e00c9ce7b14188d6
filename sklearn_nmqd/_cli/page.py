"""What every report.html is made of: one file, with its pictures inside and no scripts.

Each function escapes the text that it is given, and returns HTML.
"""

import warnings
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from io import BytesIO
from string import Template

from matplotlib.figure import Figure

from .. import __version__


def render_page(
    title: str, answers: Iterable[str], cautions: Iterable[str], evidence: Iterable[str]
) -> str:
    """The `answers` and `cautions` are text, and come before the HTML of `evidence`."""
    template = Template(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(title),
        answers="".join(tag("li", answer) for answer in answers),
        warnings="\n".join(
            f'<p class="warning"><b>Warning:</b> {escape(text)}</p>'
            for text in cautions
        ),
        evidence="\n".join(evidence),
        version=__version__,
    )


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
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table>{body}</table></div>'


def picture(figure: Figure, description: str, *, dpi: int = 130) -> str:
    png = BytesIO()
    # A name in a script that the font lacks is no reason to alarm anyone.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'
