"""The package's own CSV and .npz formats, which are read back without guessing."""

import csv
import datetime
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isqrt
from typing import IO, Any

import numpy as np
import pandas as pd

from ..._core import Array
from ..._data.limits import MAX_COLUMNS, MAX_RUNS, require_at_most
from ..._data.names import unit_of
from ..._data.tables.numbers import as_text, guess_decimal, to_complex, to_numbers
from ..._data.tables.records import Request, Run, Table, find_column
from ..._data.tables.splitting import matching, select_rows
from ._cells import split_lines, split_rows
from ._datasets import Dataset, explaining_damage
from ._escaping import escape_cell, unescape_cell
from ._header import rectangle

MARKER = "nmqd_format"

_FORMAT = re.compile(r"([123]) (states|complex|real)( std)?")
_CSV_START = re.compile(r'"?run"?([,;\t])"?time"?\1')


@dataclass
class Stored:
    """What a file holds: all runs end to end, as arrays with one row for each time."""

    form: str  # "states", "complex" or "real"
    dt: float  # NaN if the times are uneven
    feature_names: list[str]
    run_names: list[str]
    lengths: Array
    times: Array
    values: Array
    std: Array | None
    time_unit: str
    labels: list[dict[str, Any]]

    @property
    def version(self) -> int:
        """The oldest that can hold this, for the sake of earlier releases."""
        if any(self.labels):
            return 3
        return 2 if self.time_unit or np.isnan(self.dt) else 1

    @property
    def format(self) -> str:
        return f"{self.version} {self.form}{'' if self.std is None else ' std'}"


def _header(names: list[str], form: str, has_std: bool, version: int) -> list[str]:
    parts = [""] if form == "real" else ["_re", "_im"]
    values = [name + part for name in names for part in parts]
    errors = [f"{name}_std" for name in names if has_std]
    endings = ["dt", "time_unit", "labels"][:version]
    return ["run", "time", *values, *errors, *endings, MARKER]


def _to_json(labels: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, datetime.date | np.datetime64):
            return {"datetime": pd.Timestamp(value).isoformat()}
        is_number = isinstance(value, np.generic) and value.dtype.kind in "biuf"
        return value.item() if is_number else str(value)

    return json.dumps({str(key): labels[key] for key in labels}, default=plain)


def _from_json(texts: Iterable[str], source: str) -> list[dict[str, Any]]:
    def restored(value: Any) -> Any:
        is_date = isinstance(value, dict) and [*value] == ["datetime"]
        return pd.Timestamp(value["datetime"]) if is_date else value

    with explaining_damage(source):
        return [{k: restored(v) for k, v in json.loads(text).items()} for text in texts]


def write_csv(file: IO[bytes], stored: Stored) -> None:
    blocks = [stored.times, stored.values.view(float)]
    if stored.std is not None:
        blocks.append(stored.std)
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    header = _header(
        stored.feature_names, stored.form, stored.std is not None, stored.version
    )
    unit = [escape_cell(stored.time_unit)]
    dt = "" if np.isnan(stored.dt) else stored.dt
    endings = [[dt, *unit, _to_json(own)][: stored.version] for own in stored.labels]
    if not "".join(header + unit + stored.run_names).isascii():
        text.write("\ufeff")  # Without it, Excel assumes a legacy code page.
    writer.writerow(map(escape_cell, header))
    runs = np.repeat(np.arange(len(stored.lengths)), stored.lengths)
    for run, numbers in zip(runs, np.column_stack(blocks), strict=True):
        cells = ["" if number != number else number for number in numbers.tolist()]
        name = escape_cell(stored.run_names[run])
        writer.writerow([name, *cells, *endings[run], stored.format])
    text.detach()


def write_npz(file: IO[bytes], stored: Stored) -> None:
    dim = isqrt(len(stored.feature_names))
    shape = (-1, dim, dim) if stored.form == "states" else stored.values.shape
    arrays: dict[str, Any] = {
        MARKER: stored.format,
        "data": stored.values.reshape(shape),
        "times": stored.times,
        "lengths": stored.lengths,
        "dt": stored.dt,
        "feature_names": stored.feature_names,
        "run_names": stored.run_names,
    }
    if stored.std is not None:
        arrays["std"] = stored.std.reshape(shape)
    if stored.version > 1:
        arrays["time_unit"] = stored.time_unit
    if stored.version > 2:
        arrays["labels"] = list(map(_to_json, stored.labels))
    np.savez(file, **arrays)


def find_csv(text: str, source: str) -> Table | None:
    """The table in `text`, with its names untouched, if `write_csv` wrote it."""
    if not (start := _CSV_START.match(text)) or MARKER not in text:
        return None
    rows = split_rows(split_lines(text), start[1], source)
    header = rows.pop(1)
    if header[-1] != MARKER or not rows:
        return None
    cells = rectangle(rows, len(header), source)
    sample = cells.iloc[:200, 1:50].to_numpy().ravel()
    return Table(source, "", cells, header, guess_decimal(sample, source))


def read_table(table: Table, request: Request) -> Iterator[Run]:
    if table.cells.empty:
        raise _altered(table.source)
    cells, source, last = table.cells, table.source, len(table.names) - 1
    version, form, has_std = _parse_format(set(map(str, cells[last])), source)
    header = [unescape_cell(name) for name in table.header or []]
    n_parts = 1 if form == "real" else 2
    n_values = (len(header) - 3 - version) // (n_parts + has_std) * n_parts
    names = header[2 : 2 + n_values : n_parts]
    names = names if form == "real" else [name.removesuffix("_re") for name in names]
    if not names or header != _header(names, form, has_std, version):
        raise _altered(source)

    runs, run_names = pd.factorize(cells[0].map(str))
    order, end = np.argsort(runs, kind="stable"), last + 1 - version
    numbers = np.column_stack([to_numbers(table, p) for p in range(1, end)])
    times, values, std, dt = np.split(numbers[order], [1, 1 + n_values, -1], axis=1)
    labels = ["{}"] * len(run_names)
    if version > 2:
        labels = cells[last - 1].groupby(runs).first()
    stored = Stored(
        form,
        float(dt[0, 0].real),
        names,
        [unescape_cell(name) for name in run_names],
        np.bincount(runs),
        times[:, 0],
        values if form == "real" else to_complex(values[:, ::2], values[:, 1::2]),
        std if has_std else None,
        unescape_cell(as_text(cells[end]).iloc[0]) if version > 1 else "",
        _from_json(labels, source),
    )
    return _runs(stored, cells.index.to_numpy()[order], source, request)


def read_npz(
    datasets: dict[str, Dataset], source: str, request: Request
) -> Iterator[Run]:
    def load(key: str, kinds: str) -> Array:
        """With a row for each item of its first axis."""
        item = datasets.get(key)
        if not item or not item.size or item.dtype.kind not in kinds:
            raise _altered(source)
        return item.load().reshape(*item.shape[:1] or [1], -1)

    def texts(key: str) -> list[str]:
        return load(key, "U").ravel().tolist()

    version, form, has_std = _parse_format(set(texts(MARKER)), source)
    run_names = texts("run_names")
    stored = Stored(
        form,
        float(load("dt", "f")[0, 0]),
        texts("feature_names"),
        run_names,
        load("lengths", "i").ravel(),
        load("times", "f").ravel(),
        load("data", "fc"),
        load("std", "f") if has_std else None,
        "".join(texts("time_unit")) if version > 1 else "",
        _from_json(texts("labels") if version > 2 else ["{}"] * len(run_names), source),
    )
    return _runs(stored, np.arange(len(stored.times)), source, request)


def _parse_format(formats: set[str], source: str) -> tuple[int, str, bool]:
    if len(formats) != 1:
        raise _altered(source)
    if not (match := _FORMAT.fullmatch(text := formats.pop())):
        raise ValueError(
            f"{source}: its format, {text!r}, is not one of trajectories that this "
            "version reads. Leave the file out, or upgrade sklearn_nmqd."
        )
    return int(match[1]), match[2], bool(match[3])


def _altered(source: str) -> ValueError:
    return ValueError(
        f"{source}: it is damaged: its contents no longer match its {MARKER!r}. Write "
        f"it again, or remove {MARKER!r} to read it like any other file."
    )


def _is_consistent(stored: Stored) -> bool:
    names = stored.feature_names
    shape = (stored.lengths.sum(), len(set(names)))
    return bool(
        stored.values.shape == shape == (len(stored.times), len(names))
        and (stored.std is None or stored.std.shape == shape)
        and (stored.form != "states" or isqrt(len(names)) ** 2 == len(names))
        and len(stored.lengths) == len(stored.run_names) == len(stored.labels)
        and (stored.lengths > 0).all()
        and np.isrealobj(stored.times)
        and np.isfinite(stored.times).all()
        and (0 < stored.dt < np.inf or np.isnan(stored.dt))
    )


def _runs(stored: Stored, rows: Array, source: str, request: Request) -> Iterator[Run]:
    require_at_most(len(stored.run_names), MAX_RUNS, "runs", source)
    require_at_most(len(stored.feature_names), MAX_COLUMNS, "columns", source)
    if not _is_consistent(stored):
        raise _altered(source)
    names = stored.feature_names
    wanted_columns = request.columns or names
    columns = [find_column(c, names, "columns", source) for c in wanted_columns]
    is_whole = stored.form == "states" and request.columns is None
    keep = np.ones(len(stored.run_names), bool)
    for column, wanted in request.where.items():
        find_column(column, ["run"], "where", source)
        keep &= matching(pd.Series(stored.run_names), wanted, source)

    known = {"file", "channel", "run"}.union(*stored.labels)
    for column in request.by or ():
        find_column(column, sorted(known), "by", source)

    starts = np.cumsum(stored.lengths) - stored.lengths
    for index in np.flatnonzero(keep):
        kept = select_rows(stored.lengths[index], request, source)
        own, std = starts[index] + np.array(kept), stored.std
        yield Run(
            source,
            stored.run_names[index],
            rows[own],
            stored.times[own],
            f"time ({stored.time_unit})" if stored.time_unit else "time",
            {names[i]: stored.values[own, i] for i in columns},
            {} if std is None else {names[i]: std[own, i] for i in columns},
            None if np.isnan(stored.dt) else stored.dt,
            "states" if is_whole else "observables",
            stored.time_unit,
            {name: unit_of(name) for name in names},
            labels=stored.labels[index]
            or ({"run": stored.run_names[index]} if request.wants_traces else {}),
        )
