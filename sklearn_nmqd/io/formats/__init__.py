"""A file for each kind of container, which hands on named columns with their units.

A format is a module with `SUFFIXES`, by which its files are found in a folder;
``recognises(path, start)``, which is given the first bytes of a file; and
``read(path, name, request)``, which yields tables. The first that recognises a file
reads it. Modules with a leading underscore are what several formats share.
"""

from collections.abc import Iterator
from pathlib import Path

from ..._data.tables.records import Request, Run, Table
from . import hdf5, labber, matlab, netcdf, numpy_files, text, unsupported, workbook

FORMATS = labber, netcdf, hdf5, workbook, unsupported, matlab, numpy_files, text


def read_file(path: Path, name: str, request: Request) -> Iterator[Table | Run]:
    """The tables in a file; or its runs, if this package wrote it."""
    with path.open("rb") as file:
        start = file.read(4096)
    module = next(module for module in FORMATS if module.recognises(path, start))
    return module.read(path, name, request)
