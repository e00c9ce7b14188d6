"""Labels and legends, with a user's words as plain text."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def plain(text: Text) -> Text:
    """Show a user's words as they are: never as mathematics, and in any script."""
    words = re.sub(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]", "\ufffd", text.get_text())
    others = {_font_with(letter) for letter in words if not letter.isascii()} - {""}
    families = [*text.get_fontproperties().get_family(), *sorted(others)]
    text.set(text=words, parse_math=False, fontfamily=families)
    return text


@cache
def _font_with(letter: str) -> str:
    """An installed family that has `letter`, if any; one without serifs by choice."""
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name),
    )
    for font in fonts:
        # Matplotlib's last resort has every letter, as a box.
        is_usable = Path(font.fname).exists() and "Last Resort" not in font.name
        if is_usable and font_manager.get_font(font.fname).get_char_index(ord(letter)):
            return font.name
    return ""


def plain_legend(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], **layout: Any
) -> None:
    # Matplotlib drops a label that starts with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in labels]
    for text in ax.legend(handles, labels, fontsize="small", **layout).get_texts():
        plain(text)


def legend_above(ax: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend that hides no data."""
    # In points: an entry's key and gaps take about 28, and each letter about 5.
    room = 72 * ax.bbox.width / ax.figure.dpi
    entry = 28 + 5 * np.mean([len(label) for label in labels] or [0])
    plain_legend(
        ax,
        handles,
        labels,
        loc="lower right",  # On the left stands the axis' power of ten.
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=max(int(room / entry), 1),
        columnspacing=1.2,
        handlelength=1.6,
    )
