"""Read the runs in each source, some of which are spread over several files."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product, takewhile, zip_longest
from math import isqrt
from pathlib import Path

import pandas as pd

from .._data.frames import frame_table
from .._data.tables import table_runs
from .._data.tables.records import Request, Run, Table, listing
from ._joins import join_entries, join_files, join_times, refuse_bare_times
from ._sources import Source
from .formats import read_file, stored
from .formats.xarray_objects import labelled_tables

_ENTRY = re.compile(r"(?<!\d)(\d)_?(\d)(?!\d)")
# As in rho_re, ReRDM and rhoReal, but not in run_rep2 or RESULT.
_REAL_PART = re.compile(
    r"(?<![A-Za-z])(re(al)?(?![a-z])|re(?=rho)|RE(AL)?(?![A-Za-z]))|Re(al)?(?![a-z])"
)


def read_sources(
    sources: list[Source], request: Request
) -> Iterator[tuple[str, Iterator[Run]]]:
    """The name of each source and its runs, which are read as they are asked for."""
    files = _Files([source for source in sources if isinstance(source, Path)], request)
    matrices = _entry_files([path for path in files.names if path not in files.spent])
    for index, source in enumerate(sources):
        if not isinstance(source, Path):
            name = f"{type(source).__name__} {index}"
            yield name, _runs(_tables_in_memory(source, name, request), request)
        elif source not in files.spent:
            states = files.states_in(matrices[source]) if source in matrices else None
            runs = iter([states]) if states else files.runs_of(source)
            yield files.names[source] + source.suffix, runs


class _Files:
    """Files that are read together. The `spent` ones complete the runs of others."""

    def __init__(self, paths: list[Path], request: Request) -> None:
        self.names, self.partners = _short_names(paths), _imaginary_partners(paths)
        self.request, self.spent = request, set(self.partners.values())
        self.clock = None
        if path := _file_of_times(paths, str(request.time)):
            self.spent.update(filter(path.samefile, paths))
            self.request = replace(request, time="none")
            plain = Request(rows=request.rows, decimal=request.decimal)
            self.clock = next(_runs(read_file(path, path.stem, plain), plain))

    def runs_of(self, path: Path) -> Iterator[Run]:
        """With their imaginary parts, if another file has those."""
        real = self._read(path, self.names[path])
        if not (other := self.partners.get(path)):
            yield from real
            return
        self.request.note(
            f"Took {other.name!r} as the imaginary part of {path.name!r}."
        )
        for one, two in zip_longest(real, self._read(other, self.names[path])):
            if not (one and two and one.name == two.name):
                raise ValueError(
                    f"{other}: its runs differ from those in {path}. Make them match, "
                    "or read one file alone."
                )
            yield join_files(one, two)

    def states_in(self, entries: dict[tuple[int, int], Path]) -> Run | None:
        """The run whose entries are in a file each, if they make up states."""
        with suppress(ValueError):  # Each file is then read alone, and says why.
            runs = {entry: [*self.runs_of(path)] for entry, path in entries.items()}
            is_simple = all(len(own) == 1 for own in runs.values())
            if is_simple and (states := join_entries({e: runs[e][0] for e in runs})):
                self.spent.update(entries.values())
                self.request.note(
                    f"Took {listing(path.name for path in entries.values())} as the "
                    "entries of one density matrix, row by row."
                )
                return states
        return None

    def _read(self, path: Path, name: str) -> Iterator[Run]:
        for run in _runs(read_file(path, name, self.request), self.request):
            if self.request.time is None and len(self.names) > 1:
                refuse_bare_times(run, path.name)
            yield join_times(run, self.clock) if self.clock else run


def _tables_in_memory(source: Source, name: str, request: Request) -> Iterator[Table]:
    if isinstance(source, pd.DataFrame):
        yield frame_table(source, name)
    else:
        yield from labelled_tables(source, name, name, request)


def _file_of_times(paths: list[Path], time: str) -> Path | None:
    """The file that `time` names, among `paths` or by its own path."""
    own = [Path(time)] if Path(time).suffix and Path(time).is_file() else []
    return next(iter([path for path in paths if path.name == time] + own), None)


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
