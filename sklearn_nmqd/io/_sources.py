"""Find the files that were asked for."""

import os
import re
from collections.abc import Iterable, Iterator
from glob import glob
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from .._data.limits import MAX_FILES, require_at_most
from .._data.objects import is_xarray
from .._data.tables.records import Request, listing
from .formats import FORMATS, netcdf, workbook
from .formats.unsupported import PHOTON_TRACES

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
_NOT_DATA = re.compile(r"readme|licen[cs]e|notes\b|requirements|~\$", re.IGNORECASE)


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
