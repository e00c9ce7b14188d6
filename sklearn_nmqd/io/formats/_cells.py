"""From lines of text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from typing import Any

from ..._data.limits import MAX_COLUMNS, require_at_most
from ..._data.tables.numbers import is_value

Rows = dict[int, list[str]]

# In order of preference. A space stands for any run of white space.
DELIMITERS = {
    ";": "semicolons",
    "\t": "tabs",
    ",": "commas",
    "|": "bars",
    " ": "spaces",
}
# A spreadsheet's error values, such as #N/A and #DIV/0!, start no comment.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)+")


def split_lines(text: str) -> list[str]:
    """Lines with their ends. Unlike `str.splitlines`, splits only at line ends."""
    return io.StringIO(text, newline="").readlines()


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_rows(lines: Iterable[str], delimiter: str, source: str) -> Rows:
    """The cells of each row that has any, by the number of its first line."""
    reader = _reader(chain(lines, ["\n"]), delimiter)
    rows, number = {}, 1
    try:
        for cells in reader:
            require_at_most(len(cells), MAX_COLUMNS, "columns", source)
            if "".join(cells).strip():
                rows[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{source}, row {number}: {error}. Look there for an unclosed quote."
        ) from None
    if cells:  # The blank line added at the end was swallowed.
        raise ValueError(
            f"{source}, row {max(rows, default=1)}: a quote is never closed. "
            "Close or remove it."
        )
    return rows


def usual_width(rows: Iterable[list[str]]) -> int:
    """The commonest number of cells in a row; the largest, in a tie."""
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def guess_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most text in numbers, in rows of one width."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: len(filled) // 50 + 1]]

    def score(delimiter: str) -> int:
        rows = [next(_reader([line], delimiter)) for line in sample]
        numeric = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
        if 4 * len(numeric) < len(rows):
            return 0
        width = usual_width(numeric)
        cells = (cell for row in numeric if len(row) == width for cell in row)
        return sum(len(cell.strip()) for cell in cells if is_value(cell))

    best = max(DELIMITERS, key=score)
    return best if score(best) else ","
