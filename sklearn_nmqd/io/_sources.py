"""Find the files that were asked for, and read the runs in each."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from .._files import PathLike
from ._limits import MAX_FILES, require_at_most
from .formats import stored as _stored
from .formats._arrays import array_tables, frame_table
from .formats._containers import SUFFIXES, container_format, open_container
from .formats._header import find_table
from .formats.text import read_text
from .tables.channels import gather_channels, join_files
from .tables.counts import convert_counts
from .tables.records import Request, Run, Table, listing
from .tables.splitting import split_runs

Source: TypeAlias = Path | pd.DataFrame

# What nmqd analyze writes.
RESULT_FILES = (
    "summary.json",
    "spectrum.csv",
    "denoised.csv",
    "forecast.csv",
    "model.npz",
    "report.html",
)
_DATA_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".out", *SUFFIXES)
_NOT_DATA = re.compile(r"readme|licen[cs]e|notes\b|requirements|~\$", re.IGNORECASE)
_REAL_PART = re.compile(r"(?<![a-z])(real|re)(?![a-z])")


def find_sources(
    inputs: Iterable[PathLike | pd.DataFrame], request: Request
) -> list[Source]:
    """The DataFrames and files in `inputs`, with each folder opened."""
    sources: dict[Path | int, Source] = {}
    for index, item in enumerate(inputs):
        if isinstance(item, pd.DataFrame):
            sources[index] = item
            continue
        if not isinstance(item, str | os.PathLike):
            raise ValueError(
                f"Cannot read a {type(item).__name__}. Give paths or DataFrames."
            )
        path = Path(item).expanduser()
        if not path.is_dir() and not path.is_file():
            raise FileNotFoundError(f"{path}: no such file or folder. Check the path.")
        for file in _data_files(path, request) if path.is_dir() else [path]:
            if sources.setdefault(file.resolve(), file) is not file:
                request.note("A file that was given twice was read once.")
        require_at_most(len(sources), MAX_FILES, "files", str(path))
    if not sources:
        raise ValueError("There is nothing to read. Give a path or a DataFrame.")
    return list(sources.values())


def _data_files(folder: Path, request: Request) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise error

    files, skipped = [], []
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if {"summary.json", "report.html"} <= set(names):
            request.note(f"Skipped the earlier results in {root!r}.")
            names = [name for name in names if name not in RESULT_FILES]
        for path in (Path(root, name) for name in names if not name.startswith(".")):
            is_data = path.suffix.lower() in _DATA_SUFFIXES and path.is_file()
            if is_data and not _NOT_DATA.match(path.name):
                files.append(path)
            else:
                skipped.append(path.name)
        require_at_most(len(files), MAX_FILES, "files", str(folder))
    if not files:
        raise FileNotFoundError(
            f"{folder}: no file in it ends in {', '.join(_DATA_SUFFIXES)}. Name the "
            "files themselves."
        )
    if skipped:
        request.note(f"Skipped {listing(sorted(skipped))}, as not data.")
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> list[str | int]:
    """Sorts run2 before run10."""
    pieces = re.split(r"(\d+)", path.as_posix())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def read_runs(sources: list[Source], request: Request) -> Iterator[Run]:
    """The runs of all sources, one at a time."""
    files = [source for source in sources if isinstance(source, Path)]
    names, partners = _short_names(files), _imaginary_partners(files)
    for index, source in enumerate(sources):
        if not isinstance(source, Path):
            name = f"DataFrame {index}"
            yield from _table_runs([frame_table(source, name, name)], request)
        elif partner := partners.get(source):
            request.note(
                f"Took {partner.name!r} as the imaginary part of {source.name!r}."
            )
            real = list(_file_runs(source, names[source], request))
            imaginary = list(_file_runs(partner, names[source], request))
            if [run.name for run in real] != [run.name for run in imaginary]:
                raise ValueError(
                    f"{partner}: its runs differ from those in {source}. Make them "
                    "match, or read one file alone."
                )
            yield from map(join_files, real, imaginary)
        elif source not in partners.values():
            yield from _file_runs(source, names[source], request)


def _short_names(files: list[Path]) -> dict[Path, str]:
    """Each path without its suffix and without the folders that all share."""
    parts = [(*file.absolute().parent.parts, file.stem) for file in files]
    levels = zip(*(own[:-1] for own in parts), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    return {f: "/".join(own[shared:]) for f, own in zip(files, parts, strict=True)}


def _imaginary_partners(files: list[Path]) -> dict[Path, Path]:
    """Pairs of files whose names differ only by real and imag, or re and im."""
    by_name = {(file.parent, file.name.lower()): file for file in files}
    partners = {}
    for (folder, name), file in by_name.items():
        other = _REAL_PART.sub(lambda part: "imag"[: len(part[0])], name)
        if other != name and (folder, other) in by_name:
            partners[file] = by_name[folder, other]
    return partners


def _file_runs(path: Path, name: str, request: Request) -> Iterator[Run]:
    if form := container_format(path):
        with open_container(path, form) as datasets:
            if _stored.MARKER in datasets:
                yield from _stored.read_npz(datasets, str(path), request)
            else:
                tables = array_tables(datasets, str(path), name, request)
                yield from _table_runs(tables, request)
        return
    text = read_text(path, request)
    if table := _stored.find_csv(text, str(path)):
        yield from _stored.read_table(table, request)
    else:
        yield from _table_runs([find_table(text, str(path), name, request)], request)


def _table_runs(tables: Iterable[Table], request: Request) -> Iterator[Run]:
    for table in tables:
        if table.names[-1:] == [_stored.MARKER]:
            yield from _stored.read_table(table, request)
            continue
        for run in split_runs(table, request):
            yield convert_counts(gather_channels(run, request), request)
