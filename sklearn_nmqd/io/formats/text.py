"""Tables of text, from any program or spreadsheet."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..._data.limits import MAX_TEXT_BYTES, MAX_TEXT_LINES, require_at_most
from ..._data.tables.numbers import join_complex
from ..._data.tables.records import Request, Table
from ..._data.wording import arg
from . import _qudi, stored
from ._cells import COMMENT, guess_delimiter, split_lines, split_rows, usual_width
from ._header import find_table

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".out")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def recognises(path: Path, start: bytes) -> bool:
    return True


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    text, source = _read_text(path, request), str(path)
    if table := stored.find_csv(text, source):
        yield table
        return
    if len(re.findall(r"^# (name|ndims): ", text, re.M)) > 1 and "# type: " in text:
        raise ValueError(
            f"{source}: this is Octave's text format, with more than one table. In "
            "Octave, load it and write it again with: save -v7"
        )
    lines = split_lines(join_complex(text))
    comments = {}
    for number, line in enumerate(lines, 1):
        if match := COMMENT.match(line):
            comments[number] = line[match.end() :].rstrip("\r\n")
            lines[number - 1] = ""
    delimiter = request.delimiter or guess_delimiter(lines)
    rows = split_rows(lines, delimiter, source)
    width = usual_width(rows.values())
    comments = {row: _qudi.with_names(own, width) for row, own in comments.items()}
    if text.startswith("# Created by Octave"):
        comments = {}  # None of them names the columns.
    table = find_table(rows, comments, delimiter, source, name, request)
    yield replace(table, labels=_qudi.stamp(comments))


def _read_text(path: Path, request: Request) -> str:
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
            f"Name its encoding with {arg('encoding')}."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, row {line}: a NUL byte, so this is not a text table. Save it as "
            f"CSV, netCDF or HDF5, or name its encoding with {arg('encoding')}."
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
            f"wrong, give {arg('encoding')}."
        )
        return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)
