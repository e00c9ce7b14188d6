"""Find the table among rows of text: where its numbers start, and what names them."""

import re
from itertools import islice

import pandas as pd

from ..._data.names import is_state_name, is_unit, parse_name
from ..._data.tables.numbers import (
    guess_decimal,
    is_missing,
    is_numeral,
    is_value,
    refuse_thousands,
)
from ..._data.tables.records import Request, Table
from ..._data.wording import arg
from ._cells import DELIMITERS, Rows, usual_width

# Commas and spaces in brackets belong to a name: "rho[0,1]", "time (us)".
_COMMENT_DELIMITERS = "\t", ";", r",(?![^(\[]{0,9}[)\]])", r"\s{2,}", r"\s+(?![(\[])"


def find_table(
    rows: Rows,
    comments: dict[int, str],
    delimiter: str | None,
    source: str,
    name: str,
    request: Request,
) -> Table:
    """The table in `rows`, without the titles around it. A sheet has no `delimiter`."""
    if request.transpose:
        comments, rows = {}, _transposed(rows, source)
    start = _first_data_row(rows, source, request)
    above = {number: row for number, row in rows.items() if number < start}
    body = {number: row for number, row in rows.items() if number >= start}
    comments = {number: text for number, text in comments.items() if number < start}
    width = widest = usual_width(body.values())
    while width > 1 and not any("".join(row[width - 1 :]) for row in body.values()):
        width -= 1
    headers = {
        number: _as_header(row, width, delimiter)
        for number, row in (above | _split_comments(comments, width, widest)).items()
    }
    header_row = _choose_header(headers, above, width, widest, source, request)
    header = headers[header_row] if header_row else None
    if header and len(header) <= widest:
        width = max(width, len(header))
    if header and len(header) != width:
        raise ValueError(
            f"{source}, row {header_row}: {len(header)} names for {width} columns. "
            f"Name each column, or give {arg('delimiter')}, or give {arg('header')} "
            "the row of the column names, or 'none'."
        )

    cells = rectangle(body, width, source)
    sample = cells.iloc[:: len(cells) // 200 + 1, :50].to_numpy().ravel()
    decimal = request.decimal or guess_decimal(sample, source)
    if request.decimal is None and decimal == "." and delimiter not in (",", None):
        refuse_thousands(cells, source, across_columns=delimiter == ";")
    separator = DELIMITERS.get(delimiter or "", repr(delimiter))
    request.note(
        (f"Read text separated by {separator}" if delimiter else "Read a sheet")
        + ", with decimal commas" * (decimal == ",")
        + (f", with names in row {header_row}." if header else ", with no header.")
    )
    if skipped := [number for number in above if number != header_row]:
        request.note(f"Skipped {len(skipped)} row(s) of text above row {start}.")
    # Instruments and Origin put a row of units under the names.
    below = headers.get(header_row + 1, []) if header_row else []
    has_units = len(below) == width and any(map(is_unit, below))
    units = [unit.strip("()[] ") for unit in below] if has_units else None
    return Table(source, name, cells, header, decimal, units=units)


def _transposed(rows: Rows, source: str) -> Rows:
    cells = rectangle(rows, usual_width(rows.values()), source)
    return dict(enumerate(cells.to_numpy().T.tolist(), 1))


def _first_data_row(rows: Rows, source: str, request: Request) -> int:
    given = request.header if isinstance(request.header, int) else 0
    numbers = [number for number in rows if number > given]
    sample = [rows[number] for number in numbers[:: len(numbers) // 50 + 1]]
    sample = [row for row in sample if any(map(is_numeral, row))]
    if not sample:
        raise ValueError(
            f"{source}: found no rows of numbers. If it holds a table, check "
            f"{arg('delimiter')}, {arg('header')} and {arg('encoding')}."
        )
    width = usual_width(sample)
    sample = [row for row in sample if len(row) == width]
    numeric = [
        position
        for position, cells in enumerate(islice(zip(*sample, strict=True), 50))
        if 2 * sum(map(is_value, cells)) >= len(cells)
    ]

    def is_data(number: int, strictly: bool) -> bool:
        row = rows[number]
        cells = [row[position] for position in numeric if position < len(row)]
        numerals = [cell for cell in cells if is_value(cell)]
        clean = all(is_value(cell) or is_missing(cell) for cell in cells)
        if parse_name(row[0]).role == "time":
            return False
        if strictly:
            return clean and 2 * len(numerals) > len(numeric)
        # A damaged row is data too, to be refused rather than skipped as a title.
        # Whole numbers also serve as names, unless the row above has those.
        above = rows.get(number - 1, [])
        is_named = len(above) == width and all(above) and not any(map(is_value, above))
        damaged = 2 * len(numerals) >= len(numeric) and (
            (is_named and not given)
            or not all(cell.strip().isdecimal() for cell in numerals)
        )
        return (clean and bool(numerals)) or (damaged and request.header != "none")

    first = next((i for i, row in enumerate(numbers) if is_data(row, True)), 0)
    while first and is_data(numbers[first - 1], False):
        first -= 1
    if request.header is None and _is_numbering([rows[n] for n in numbers[first:][:2]]):
        first += 1
    return numbers[first]


def _is_numbering(rows: list[list[str]]) -> bool:
    """Whether the first of two rows is the 0, 1, 2, ... that pandas writes as names."""
    names = rows[0][1:] if rows[0][0] == "" else rows[0]
    if len(rows) < 2 or names != [str(position) for position in range(len(names))]:
        return False
    starts_at_zero = bool(re.fullmatch(r"0(\.0*)?", rows[1][0]))
    return starts_at_zero or (len(names) > 2 and "." in "".join(rows[1]))


def _split_comments(comments: dict[int, str], width: int, widest: int) -> Rows:
    """Comments as cells. A header behind a # often has a delimiter of its own."""
    rows = {}
    for number, text in comments.items():
        splits = (re.split(pattern, text.strip()) for pattern in _COMMENT_DELIMITERS)
        cells = next(
            (own for own in splits if width <= len(own) <= widest), text.split()
        )
        rows[number] = [cell.strip().strip('"') for cell in cells]
    return rows


def _as_header(row: list[str], width: int, delimiter: str | None) -> list[str]:
    names = [cell.strip() for cell in row]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) > width:
        # Mend names that the delimiter cut: "time (us)" and "rho[0,1]".
        joined = re.sub(r"\0(?=\d+[)\]])", ",", "\0".join(names))
        if delimiter == " ":
            joined = re.sub(r"\0(?=[(\[]\D)", " ", joined)
        names = joined.split("\0")
    return names


def _choose_header(
    headers: Rows, above: Rows, width: int, widest: int, source: str, request: Request
) -> int | None:
    """The row that names the columns, among titles, units and comments."""
    if isinstance(request.header, int):
        if request.header not in headers:
            raise ValueError(
                f"{source}, row {request.header}: empty; give {arg('header')} the row "
                "of the column names, or 'none'."
            )
        return request.header
    if request.header == "none":
        return None

    def is_known(name: str) -> bool:
        return parse_name(name).role == "time" or is_state_name(name)

    def merit(number: int) -> tuple[bool, bool, int, int]:
        names = headers[number]
        n_names = len({name for name in names if not is_unit(name)})
        return number in above, any(map(is_known, names)), n_names, number

    fitting = [
        number
        for number, names in headers.items()
        if width <= len(names) <= widest
        and 2 * sum(map(bool, names)) + (not names[0]) > width
        and (number in above or not any(map(is_numeral, names)))
    ]
    if fitting:
        return max(fitting, key=merit)
    # Names that do not fit the columns are refused, not skipped as a title.
    if above and any(map(is_known, headers[max(above)])):
        return max(above)
    return None


def rectangle(rows: Rows, width: int, source: str) -> pd.DataFrame:
    """Rows as a table, in which each must have `width` cells."""
    for number, row in rows.items():
        if len(row) < width or "".join(row[width:]).strip():
            raise ValueError(
                f"{source}, row {number}: {len(row)} cell(s) where the table has "
                f"{width}. Correct or remove the row, or give {arg('delimiter')}."
            )
    cells = [row[:width] for row in rows.values()]
    return pd.DataFrame(cells, index=list(rows), dtype=object)
