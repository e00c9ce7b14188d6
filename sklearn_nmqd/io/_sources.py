"""Find the files that were asked for, and read the runs in each."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from glob import glob
from itertools import product, starmap, takewhile, zip_longest
from math import isqrt
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from .._data.objects import is_xarray
from ._limits import MAX_FILES, require_at_most
from .formats import FORMATS, netcdf, read_file, stored, workbook
from .formats.frames import frame_tables
from .formats.unsupported import PHOTON_TRACES
from .formats.xarray_objects import labelled_tables
from .tables import table_runs
from .tables.channels import join_entries, join_files, join_times, refuse_bare_times
from .tables.records import Request, Run, Table, listing

Source: TypeAlias = Any  # A Path, a DataFrame, or xarray's Dataset or DataArray.

# What nmqd analyze writes.
RESULT_FILES = (
    "summary.json",
    "lines.csv",
    "spectrum.csv",
    "denoised.csv",
    "forecast.csv",
    "model.npz",
    "report.html",
)
_DATA_SUFFIXES = tuple(suffix for module in FORMATS[::-1] for suffix in module.SUFFIXES)
# Beside other data, these are more often copies or summaries than further runs.
_SECOND_CHOICE = (*workbook.SUFFIXES, *netcdf.SUFFIXES)
_ENTRY = re.compile(r"(?<!\d)(\d)_?(\d)(?!\d)")
_NOT_DATA = re.compile(r"readme|licen[cs]e|notes\b|requirements|~\$", re.IGNORECASE)
# As in rho_re, ReRDM and rhoReal, but not in run_rep2 or RESULT.
_REAL_PART = re.compile(
    r"(?<![A-Za-z])(re(al)?(?![a-z])|re(?=rho)|RE(AL)?(?![A-Za-z]))|Re(al)?(?![a-z])"
)


def find_sources(inputs: Any, request: Request) -> list[Source]:
    """The DataFrames and files in `inputs`, with each pattern and folder opened."""
    is_one = isinstance(inputs, str | os.PathLike | pd.DataFrame) or is_xarray(inputs)
    inputs = [inputs] if is_one or not isinstance(inputs, Iterable) else inputs
    sources: dict[Path | int, Source] = {}
    for index, item in enumerate(inputs):
        if isinstance(item, pd.DataFrame) or is_xarray(item):
            sources[index] = item
            continue
        if not isinstance(item, str | os.PathLike):
            raise ValueError(
                f"Cannot read a {type(item).__name__}. Give paths, DataFrames or "
                "xarray objects."
            )
        path = Path(item).expanduser()
        for file in _files_at(path, request):
            if sources.setdefault(file.resolve(), file) is not file:
                request.note("A file that was given twice was read once.")
        require_at_most(len(sources), MAX_FILES, "files", str(path))
    if not sources:
        raise ValueError("There is nothing to read. Give a path or a DataFrame.")
    return list(sources.values())


def _files_at(path: Path, request: Request) -> Iterator[Path]:
    matches = [path] if path.exists() else map(Path, glob(str(path), recursive=True))  # noqa: PTH207
    if not (found := [each for each in matches if each.is_dir() or each.is_file()]):
        raise FileNotFoundError(f"{path}: no such file or folder. Check the path.")
    for each in sorted(found, key=natural_order):
        yield from _data_files(each, request) if each.is_dir() else [each]


def _data_files(folder: Path, request: Request) -> list[Path]:
    def refuse(error: OSError) -> None:
        raise error

    files, skipped = [], []
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if "dataset.hdf5" in names:  # Quantify keeps its own analyses beside it.
            folders[:] = [name for name in folders if not name.startswith("analysis")]
        if "report.html" in names and len({*RESULT_FILES} & {*names}) > 1:
            request.note(f"Skipped the earlier results in {root!r}.")
            names = [name for name in names if name not in RESULT_FILES]
        for path in (Path(root, name) for name in names if not name.startswith(".")):
            is_data = path.suffix.lower() in _DATA_SUFFIXES and path.is_file()
            is_other = _NOT_DATA.match(path.name) or PHOTON_TRACES.match(path.name)
            if is_data and not is_other:
                files.append(path)
            else:
                skipped.append(path.name)
        require_at_most(len(files), MAX_FILES, "files", str(folder))
    if not files:
        found = f" It has {listing(sorted(skipped), 3)}." if skipped else ""
        raise FileNotFoundError(
            f"{folder}: no file in it ends in {', '.join(_DATA_SUFFIXES)}. Name the "
            f"files themselves.{found}"
        )
    first = [path for path in files if path.suffix.lower() not in _SECOND_CHOICE]
    if first and len(first) < len(files):
        others = sorted(path.name for path in {*files} - {*first})
        request.warn(
            "skipped_files",
            f"skipped {listing(others)}, since the folder has data in other "
            "formats. If they are further runs, name them too.",
        )
        files = first
    if skipped:
        request.note(f"Skipped {listing(sorted(skipped))}, as not data.")
    return sorted(files, key=natural_order)


def natural_order(path: Path) -> list[str | int]:
    """Sorts run2 before run10."""
    pieces = re.split(r"(\d+)", path.as_posix())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def read_sources(
    sources: list[Source], request: Request
) -> Iterator[tuple[str, Iterator[Run]]]:
    """The name of each source and its runs, which are read as they are asked for."""
    files = [source for source in sources if isinstance(source, Path)]
    names, partners = _short_names(files), _imaginary_partners(files)

    clock = next((f for f in files if request.time in (f.name, str(f))), None)
    if not clock and isinstance(request.time, str) and "." in request.time:
        clock = Path(request.time) if os.path.isfile(request.time) else None  # noqa: PTH113
    if clock:
        request = replace(request, time="none")
        plain = Request(rows=request.rows, decimal=request.decimal)
        times = next(_runs(read_file(clock, clock.stem, plain), plain))

    def runs_in(path: Path, name: str) -> Iterator[Run]:
        for run in _runs(read_file(path, name, request), request):
            if request.time is None and len(files) > 1:
                refuse_bare_times(run, path.name)
            yield join_times(run, times) if clock else run

    def runs_of(path: Path) -> Iterator[Run]:
        real = runs_in(path, names[path])
        if not (partner := partners.get(path)):
            yield from real
            return
        request.note(f"Took {partner.name!r} as the imaginary part of {path.name!r}.")
        imaginary = runs_in(partner, names[path])
        pairs = list(zip_longest(real, imaginary))
        if not all(one and other and one.name == other.name for one, other in pairs):
            raise ValueError(
                f"{partner}: its runs differ from those in {path}. Make them match, or "
                "read one file alone."
            )
        yield from starmap(join_files, pairs)

    def states_in(entries: dict[tuple[int, int], Path]) -> Run | None:
        with suppress(ValueError):  # Each file is then read alone, and says why.
            runs = {entry: list(runs_of(file)) for entry, file in entries.items()}
            if all(len(own) == 1 for own in runs.values()):
                return join_entries({entry: own[0] for entry, own in runs.items()})
        return None

    spent = {*partners.values(), *(f for f in files if clock and f.samefile(clock))}
    matrices = _entry_files([file for file in files if file not in spent])
    for index, source in enumerate(sources):
        if not isinstance(source, Path):
            name = f"{type(source).__name__} {index}"
            read = frame_tables if isinstance(source, pd.DataFrame) else labelled_tables
            yield name, _runs(read(source, name, name, request), request)
        elif source in matrices and (states := states_in(matrices[source])):
            spent.update(entries := matrices[source].values())
            request.note(
                f"Took {listing(file.name for file in entries)} as the entries of one "
                "density matrix, row by row."
            )
            yield names[source] + source.suffix, iter([states])
        elif source not in spent:
            yield names[source] + source.suffix, runs_of(source)


def _runs(items: Iterable[Table | Run], request: Request) -> Iterator[Run]:
    for item in items:
        if isinstance(item, Run):
            yield item
        elif item.names[-1:] == [stored.MARKER]:
            yield from stored.read_table(item, request)
        else:
            yield from table_runs(item, request)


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
    for file in files:
        other = _REAL_PART.sub(lambda part: "imag"[: len(part[0])], file.name)
        if other != file.name and (file.parent, other.lower()) in by_name:
            partners[file] = by_name[file.parent, other.lower()]
    return partners


def _entry_files(files: list[Path]) -> dict[Path, dict[tuple[int, int], Path]]:
    """Sets of files whose names differ only by a row and a column, by their first."""
    sets: dict[tuple[Path, str, str], dict[tuple[int, int], Path]] = {}
    for file in files:
        for match in _ENTRY.finditer(file.name):
            key = file.parent, file.name[: match.start()], file.name[match.end() :]
            sets.setdefault(key, {})[int(match[1]), int(match[2])] = file
    matrices = {}
    for found in sets.values():
        first, dim = min(found)[0], isqrt(len(found))
        entries = {(i - first, j - first): file for (i, j), file in found.items()}
        if dim > 1 and first < 2 and {*entries} == {*product(range(dim), repeat=2)}:
            matrices[next(iter(found.values()))] = entries
    return matrices
