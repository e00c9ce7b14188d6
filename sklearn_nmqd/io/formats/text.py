"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from .._limits import (
    MAX_COLUMNS,
    MAX_TEXT_BYTES,
    MAX_TEXT_LINES,
    require_at_most,
)
from ..tables.numbers import is_numeral
from ..tables.records import Request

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

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: Path, request: Request) -> str:
    """The text of a file, in whatever encoding it was saved."""
    require_at_most(path.stat().st_size, MAX_TEXT_BYTES, "bytes of text", str(path))
    raw = path.read_bytes()
    n_lines = max(raw.count(b"\n"), raw.count(b"\r"))
    require_at_most(n_lines, MAX_TEXT_LINES, "lines", str(path))
    encoding = request.encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else _decode_unmarked(raw, request)
    except (UnicodeError, LookupError):
        raise ValueError(
            f"{path}: the text cannot be decoded as {encoding!r}. "
            "Name its encoding with encoding=."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, row {line}: a NUL byte, so this is not a text table. Save it as "
            "CSV, .npy, .npz, .mat or HDF5, or name its encoding with encoding=."
        )
    return text.removeprefix("\ufeff")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if raw[start:8:2] == bytes(4) and all(raw[1 - start : 8 : 2]):
            return encoding
    return None


def _decode_unmarked(raw: bytes, request: Request) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        request.note(
            "The text is not UTF-8, and was read as Windows-1252. If names look "
            "wrong, give encoding=."
        )
        return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)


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
        numeric = [row for row in rows if len(row) > 1 and any(map(is_numeral, row))]
        if 4 * len(numeric) < len(rows):
            return 0
        width = usual_width(numeric)
        cells = (cell for row in numeric if len(row) == width for cell in row)
        return sum(len(cell.strip()) for cell in cells if is_numeral(cell))

    best = max(DELIMITERS, key=score)
    return best if score(best) else ","
