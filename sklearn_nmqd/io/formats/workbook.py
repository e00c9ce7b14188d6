"""Excel's .xlsx workbooks, read like the same tables in CSV."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from fnmatch import fnmatchcase
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..._data.limits import MAX_CELLS, MAX_TEXT_BYTES, MAX_TEXT_LINES, require_at_most
from ..._data.names import parse_name
from ..._data.tables.numbers import guess_decimal, is_numeral
from ..._data.tables.records import Request, Table, listing
from ..._data.wording import arg
from ._cells import COMMENT, Rows
from ._datasets import explaining_damage
from ._header import find_table

SUFFIXES = (".xlsx", ".xlsm")


def recognises(path: Path, start: bytes) -> bool:
    if not start.startswith(b"PK"):
        return False
    with explaining_damage(path), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    """A table for each sheet of measurements. Sheets with the same columns are runs."""
    with explaining_damage(path), zipfile.ZipFile(path) as archive:
        size = sum(
            m.file_size for m in archive.infolist() if "/media/" not in m.filename
        )
    require_at_most(size, MAX_TEXT_BYTES, "unpacked bytes", str(path))
    sheets = _read_sheets(path, request, results=False)
    formulas = {title: _formulas(rows) for title, rows in sheets.items()}
    if any(formulas.values()):
        sheets = _read_sheets(path, request, results=True)

    numeric = {title: rows for title, rows in sheets.items() if _has_table(rows)}
    timed = {title: rows for title, rows in numeric.items() if _names_a_time(rows)}
    chosen = (sheets if request.dataset else timed) or numeric or sheets
    if skipped := [title for title in sheets if title not in chosen]:
        request.note(f"Skipped the sheet(s) {listing(skipped)}, as not time series.")
    tables = []
    for title, rows in chosen.items():
        source = f"{path}, sheet {title!r}"
        for number, position in formulas[title]:
            if rows.get(number, [])[position:][:1] in ([], [None]):
                raise ValueError(
                    f"{source}, row {number}: a formula has no stored result, and is "
                    "never run. Open it in a spreadsheet program, and save it."
                )
        label = f"{name}/{title}" if len(chosen) > 1 else name
        tables.append(_table(rows, source, label, request))
        tables[-1].labels = {"sheet": title} if len(chosen) > 1 else {}
    headers = {frozenset(map(str.casefold, table.names)) for table in tables}
    if len(headers) > 1 and not (
        request.dataset or request.columns or request.wants_traces
    ):
        raise ValueError(
            f"{path}: its sheets have different columns. Choose with {arg('dataset')} "
            f"from {listing(chosen)}."
        )
    if len(tables) > 1:
        request.note(f"Each of the sheets {listing(chosen)} is a run.")
    yield from tables


def _read_sheets(
    path: Path, request: Request, *, results: bool
) -> dict[str, dict[int, list[Any]]]:
    """The rows that are not empty, with formulas or with their stored `results`."""
    from openpyxl import load_workbook

    sheets: dict[str, dict[int, list[Any]]] = {}
    n_cells, wanted = 0, request.dataset
    with (
        path.open("rb") as file,
        explaining_damage(path),
        warnings.catch_warnings(action="ignore"),  # About styles that it would drop.
        closing(
            load_workbook(file, read_only=True, data_only=results, keep_links=False)
        ) as book,
    ):
        titles = [sheet.title for sheet in book.worksheets]
        for sheet in book.worksheets:
            if wanted is None and sheet.sheet_state != "visible":
                request.note(f"Skipped the hidden sheet {sheet.title!r}.")
            elif wanted in (None, sheet.title) or fnmatchcase(sheet.title, str(wanted)):
                sheet.reset_dimensions()  # Some programs state them wrongly.
                rows, width = sheets.setdefault(sheet.title, {}), 0
                for number, cells in enumerate(sheet.iter_rows(), 1):
                    if any(cell.value is not None for cell in cells):
                        rows[number] = list(map(_value, cells))
                    width = max(width, len(cells))
                    n_values = n_cells + width * len(rows)
                    require_at_most(n_values, MAX_CELLS, "cells", str(path))
                    require_at_most(number, MAX_TEXT_LINES, "rows", str(path))
                n_cells += width * len(rows)
    if not sheets:
        raise ValueError(
            f"{path}: no sheet was chosen. Give {arg('dataset')} one of "
            f"{listing(titles)}."
        )
    return sheets


def _value(cell: Any) -> Any:
    if cell.data_type == "f":
        return ...
    # A formula whose result is empty text does have a result.
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _formulas(rows: dict[int, list[Any]]) -> list[tuple[int, int]]:
    return [
        (number, position)
        for number, row in rows.items()
        for position, value in enumerate(row)
        if value is ...
    ]


def _text(value: Any, decimal: str = ".") -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from looking like thousands.
        return str(value) if decimal == "." else f"{value:.16e}".replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {value % datetime.timedelta(days=1)}"
    return "" if value is None else str(int(value) if type(value) is bool else value)


def _has_table(rows: dict[int, list[Any]]) -> bool:
    return sum(any(is_numeral(_text(v)) for v in row) for row in rows.values()) > 1


def _names_a_time(rows: dict[int, list[Any]]) -> bool:
    """Whether a row of names has a time in it, unlike a list of parameters."""
    for row in rows.values():
        names = [value for value in row if isinstance(value, str)]
        is_header = sum(not is_numeral(name) for name in names) > 1 and (
            len(names) == sum(value is not None for value in row)
        )
        if is_header and any(parse_name(name).role == "time" for name in names):
            return True
    return False


def _table(
    sheet: dict[int, list[Any]], source: str, name: str, request: Request
) -> Table:
    width = max(map(len, sheet.values()), default=0)
    # Only numbers that are stored as text have a decimal mark. The others get theirs.
    texts = (value for row in sheet.values() for value in row if isinstance(value, str))
    decimal = request.decimal or guess_decimal(islice(texts, 10_000), source)
    rows: Rows = {
        number: [_text(value, decimal) for value in row] + [""] * (width - len(row))
        for number, row in sheet.items()
    }
    comments = {
        number: "\t".join(filter(None, row))[match.end() :]
        for number, row in rows.items()
        if (match := COMMENT.match("".join(row)))
    }
    rows = {number: row for number, row in rows.items() if number not in comments}
    used = _table_columns(rows, source, request)
    rows = {
        number: [row[position] for position in used] for number, row in rows.items()
    }
    rows = {number: row for number, row in rows.items() if "".join(row).strip()}
    return find_table(rows, comments, None, source, name, request)


def _table_columns(rows: Rows, source: str, request: Request) -> list[int]:
    """The columns that are mostly filled, and those with numbers that adjoin them.

    The others are margins, which may hold a title, remarks or results of a fit. But a
    scan with its own times is no margin, however much longer the curve beside it.
    """
    from openpyxl.utils import get_column_letter

    numeric = [row for row in rows.values() if any(map(is_numeral, row))]
    columns = list(zip(*numeric, strict=True))
    is_full = [
        2 * sum(bool(c.strip()) for c in cells) > len(cells) for cells in columns
    ]
    is_candidate = [
        full or any(map(is_numeral, cells))
        for full, cells in zip(is_full, columns, strict=True)
    ]
    used = []
    for is_block, group in groupby(range(len(columns)), is_candidate.__getitem__):
        block = list(group)
        if any(is_full[position] for position in block) or _is_scan(rows, block):
            used += block
        elif is_block:
            letters = listing(get_column_letter(position + 1) for position in block)
            request.note(f"Ignored the few numbers in column(s) {letters} of {source}.")
    return used


def _is_scan(rows: Rows, block: list[int]) -> bool:
    """Whether columns hold more than a few rows of numbers, and the first rises."""
    cells = [row[block[0]] for row in rows.values() if is_numeral(row[block[-1]])]
    times = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce")
    times = times.dropna()
    return len(block) > 1 and len(times) > 5 and times.is_monotonic_increasing
