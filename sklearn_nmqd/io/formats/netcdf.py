"""netCDF, as Quantify, QCoDeS and xarray write it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from posixpath import basename, dirname
from typing import Any

from ..._data.limits import MAX_VALUES, require_at_most
from ..._data.tables.records import Request, Table, listing
from ..._data.wording import arg
from . import hdf5
from ._datasets import explaining_damage
from .xarray_objects import labelled_tables

SUFFIXES = (".nc", ".nc4", ".cdf")

_CLASSIC = (b"CDF\x01", b"CDF\x02")
_MARKS = {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"}


def recognises(path: Path, start: bytes) -> bool:
    if not hdf5.recognises(path, start):
        return start.startswith(_CLASSIC)
    with hdf5.open_file(path) as file, explaining_damage(path):
        return bool(
            _MARKS.intersection(file.attrs)
            or file.visititems(lambda _, item: _MARKS.intersection(item.attrs) or None)
        )


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    import xarray

    with path.open("rb") as file:
        is_classic = file.read(4) in _CLASSIC
    options: dict[str, Any] = {"engine": "scipy"}
    if not is_classic:
        group, variables = _choose_group(path, request)
        request = replace(request, dataset=variables)
        options = {"engine": "h5netcdf", "group": group or None, "phony_dims": "access"}
    # A duration stays a number, in the unit that the file gives it.
    with explaining_damage(path):
        dataset = xarray.open_dataset(
            path.absolute(), decode_timedelta=False, **options
        )
    with dataset:
        tables = list(labelled_tables(dataset, str(path), name, request))
    yield from tables


def _choose_group(path: Path, request: Request) -> tuple[str, str | None]:
    """The group and the variables to read, once it is safe to let xarray open them."""
    with hdf5.open_contents(path, request) as contents:
        datasets = contents.datasets
        if contents.outside:
            raise ValueError(
                f"{contents.describe_outside()} Save a copy that holds all its data."
            )
        # xarray loads coordinates and text as it opens a file.
        eager = [d for d in datasets.values() if len(d.shape) < 2 or not d.is_numeric]
        largest_block = max((d.block for d in datasets.values()), default=0)
        n_values = max(sum(dataset.n_values for dataset in eager), largest_block)
        require_at_most(n_values, MAX_VALUES, "values", str(path))
        variables = [
            key
            for key, dataset in datasets.items()
            if dataset.size > 1 and "CLASS" not in dataset.attributes
        ]
    groups = sorted({dirname(key) for key in variables})
    wanted = (request.dataset or "").strip("/")
    if wanted in groups:
        return wanted, None
    if len(groups) < 2 or (wanted and dirname(wanted) in groups):
        return dirname(wanted) or "".join(groups), basename(wanted) or None
    raise ValueError(
        f"{path}: there are {len(groups)} groups of variables. Choose with "
        f"{arg('dataset')} from {listing(groups)}."
    )
