"""Numbers as programs and people spell them."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import filterfalse, islice

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ..._core import Array
from ..units import in_seconds
from ..wording import arg
from .records import Table

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "none", "null", "missing", "-"})

_REAL = r"[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eEdD][-+]?\d{1,4})?"
_PAIR = re.compile(rf"\((?<![\w\]]\() *({_REAL}) *, *({_REAL}) *\)")
_SPACED_SUM = re.compile(rf" (?<=[\d.] )([-+]) (?={_REAL}(?:im|[ij])\b)")
PLUS_MINUS = re.compile(r"(?<=[\d.]) ?(?:±|\+/-) ?(?=[\d.])")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:d(?=[-+]?\d)|(?=[-+]\d{3}$))")
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|i)(?=\)?$)")
_NUMERALS = re.compile(r"[-+(\u2212]?(\d{1,3}([.,\s]\d{3})+|\d+)([.,]\d+)?[-)%]?")
_MONTH = r"(?i:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2|(\d\d?[- ]{_MONTH}|{_MONTH} \d\d?,?)[- ])\d{{1,4}}"
    r"([ T]\d\d?:\d\d.*)?"
)
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+(?:[{}]\d*)?"


def join_complex(text: str) -> str:
    """Respell ``(1,2)``, ``1 + 2i`` and ``1 ± 2``, so that no delimiter cuts them."""
    if "±" in text or "+/-" in text:
        text = PLUS_MINUS.sub("±", text)
    text = _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2]}j".replace("+-", "-"), text)
    return _SPACED_SUM.sub(r"\1", text)


def parse_number(cell: str, decimal: str = ".", grouped: bool = False) -> complex:
    """The value of a cell; NaN if it is missing, a ValueError if it is no number.

    Thousands separators other than spaces need a decimal mark, or `grouped`.
    """
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("\u2212", "-")
    if text in MISSING:
        return np.nan
    other = "," if decimal == "." else "."
    separators = " " + other * (grouped or decimal in text)
    if re.fullmatch(_GROUPED.format(separators, decimal), text):
        text = re.sub(f"[{separators}]", "", text)
    if other in text or "_" in text or not re.search(r"\d|inf|nan", text):
        raise ValueError(f"{cell!r} is not a number")
    text = _FORTRAN_EXPONENT.sub("e", text.replace(",", "."))
    text = _IMAGINARY_UNIT.sub("j", text)
    return complex(text) if "j" in text else float(text)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


@lru_cache(maxsize=4096)
def is_numeral(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that cannot be read."""
    if "±" in cell or "+/-" in cell:
        cell = PLUS_MINUS.split(cell)[0]
    if _NUMERALS.fullmatch(cell.strip()):
        return True
    with suppress(ValueError):
        parse_number(cell.replace(",", "."))
        return not is_missing(cell)
    return False


def is_date(cell: str) -> bool:
    """Whether a cell is a date, a time of day or a duration."""
    text = cell.strip()
    return bool(_DATE.fullmatch(text) or _DURATION.fullmatch(text))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so no name."""
    return is_numeral(cell) or is_date(cell)


def guess_decimal(cells: Iterable[str], source: str) -> str:
    """The decimal mark of a table, from a sample of its cells."""
    numerals = [cell.strip() for cell in cells if is_numeral(cell)]
    commas = [cell for cell in numerals if cell.rfind(",") > cell.rfind(".")]
    points = [cell for cell in numerals if cell.rfind(".") > cell.rfind(",")]
    is_grouped = re.compile(_GROUPED.format(".", ",")).fullmatch
    if len(commas) <= len([cell for cell in points if not is_grouped(cell)]):
        return "."
    if all(re.fullmatch(_GROUPED.format(",", "."), cell) for cell in commas):
        raise ValueError(
            f"{source}: the comma in {commas[0]!r} may mark decimals or thousands. "
            f"Give the decimal mark with {arg('decimal')}."
        )
    return ","


def refuse_thousands(cells: pd.DataFrame, source: str, *, across_columns: bool) -> None:
    """Ask whether 3.100 is 3100, if it stands beside 689 and no point is a decimal."""
    sample = cells.iloc[:: len(cells) // 200 + 1, 1:50].to_numpy()
    for column in [sample.ravel()] if across_columns else sample.T:
        points = [cell.strip() for cell in column if "." in cell and is_numeral(cell)]
        if (
            points
            and all(re.fullmatch(_GROUPED.format(".", ","), cell) for cell in points)
            and not any("." in cell for cell in cells[0][:200] if is_numeral(cell))
            and any(re.fullmatch(r"[1-9]\d\d?", cell.strip()) for cell in column)
        ):
            raise ValueError(
                f"{source}: the point in {points[0]!r} may mark decimals or thousands. "
                f"Give {arg('decimal', '.')} or {arg('decimal', ',')} as the decimal "
                "mark."
            )


def as_text(cells: pd.Series) -> pd.Series:
    """Cells as trimmed text, empty where they are missing."""
    codes, distinct = pd.factorize(cells)
    texts = [unicodedata.normalize("NFKC", str(cell)).strip() for cell in distinct]
    return pd.Series(np.array([*texts, ""], object)[codes], cells.index, dtype=object)


def content(cells: pd.Series) -> str:
    """What a column mostly holds: "numbers", "dates", "text" or "nothing"."""
    present = cells.dropna()
    if cells.dtype.kind in "biufc":
        return "numbers" if len(present) else "nothing"
    if cells.dtype.kind in "mM":
        return "dates" if len(present) else "nothing"
    sample = list(islice(filterfalse(is_missing, map(str, present)), 100))
    if not sample:
        return "nothing"
    if 2 * sum(map(is_date, sample)) > len(sample):
        return "dates"
    return "numbers" if 2 * sum(map(is_numeral, sample)) >= len(sample) else "text"


def to_numbers(table: Table, position: int) -> Array:
    """A column as floats or complex numbers, with NaN for its missing cells."""
    cells = table.cells[position]

    def refuse(index: int, problem: str) -> ValueError:
        return ValueError(
            f"{table.source}, row {cells.index[index]}: {str(cells.iloc[index])!r} in "
            f"column {table.names[position]!r} is {problem}. Correct or empty the "
            f"cell, or leave it out with {arg('rows')} or {arg('columns')}."
        )

    numbers = _convert_plain(cells, table.decimal)
    if numbers is None:
        parsed = []
        for index, cell in enumerate(as_text(cells)):
            try:
                parsed.append(parse_number(cell, table.decimal, table.is_grouped))
            except ValueError:
                hint = f" (for thousands separators, give {arg('decimal')})"
                problem = "not a number" + hint * bool(re.search(r"\d[.,]\d{3}$", cell))
                if cell == table.names[position]:
                    problem = "the header of a second table"
                raise refuse(index, problem) from None
        numbers = np.array(parsed)
    if np.isinf(numbers).any():
        raise refuse(int(np.isinf(numbers).argmax()), "infinite")
    return numbers


def real_values(table: Table, position: int) -> Array:
    """The values in a column that could be times."""
    try:
        values = to_numbers(table, position)
    except ValueError:
        values = pd.to_numeric(table.cells[position], errors="coerce").to_numpy(float)
    return values.real[np.isfinite(values) & (values.imag == 0)]


def as_dates(texts: pd.Series) -> pd.Series:
    """Dates, if there is one way to read them all; or else the texts themselves."""
    readings = []
    for is_day_first in True, False:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            spelling = guess_datetime_format(texts.iloc[0], dayfirst=is_day_first) or ""
            # Nobody writes the year, day and month; nor the month first, with points.
            if "%d" in spelling and not re.match(r"%Y.?%d|%m\.", spelling):
                dates = pd.to_datetime(texts, format=spelling, utc=True)
                readings.append(dates.dt.tz_localize(None))
    return readings[0] if readings and readings[0].equals(readings[-1]) else texts


def to_seconds(table: Table, position: int) -> Array:
    """A column of durations in seconds, or one of dates in seconds from the first."""
    cells = table.cells[position]
    if cells.dtype.kind not in "mM":
        text = as_text(cells)
        if text.str.fullmatch(_DURATION.pattern).any():
            cells = pd.to_timedelta(text.where(text.str.contains(":")), errors="coerce")
        else:
            cells = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if (is_bad := cells.isna() & ~text.map(is_missing)).any():
            row = is_bad.idxmax()
            raise ValueError(
                f"{table.source}, row {row}: the time {text[row]!r} is ambiguous or "
                f"faulty. Write dates as 2024-01-31 13:00:00, or give {arg('time')} a "
                "column of numbers, or 'none'."
            )
    return in_seconds(cells).to_numpy(float, na_value=np.nan)


def _convert_plain(cells: pd.Series, decimal: str) -> Array | None:
    """The whole column at once, if it needs no respelling."""
    if cells.dtype.kind == "c":
        return cells.to_numpy(complex)
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan)
    with suppress(ValueError, TypeError):
        if decimal == "." and "_" not in "".join(cells):
            return cells.to_numpy(object).astype(float)
    return None


def without_overflow(values: Array) -> Array:
    """With NaN for 9.9e37, which SCPI instruments write when out of range."""
    return np.where(abs(values) > 9.8e37, np.nan, values)


def to_complex(real: Array, imaginary: Array) -> Array:
    """Unlike ``real + 1j * imaginary``, keeps a NaN or a signed zero in its part."""
    return np.stack([real, imaginary], axis=-1).astype(float).view(complex)[..., 0]
