"""HDF5 files of any program, MATLAB 7.3 included. No link out of one is followed."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._core import Array
from ..._data.limits import MAX_ARRAYS, require_at_most
from ..._data.tables.records import Request, Table, listing
from ._arrays import array_tables
from ._datasets import Dataset, as_str, explaining_damage

SUFFIXES = (".h5", ".hdf5", ".hdf", ".jld2")

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_OCTAVE = "OCTAVE_NEW_FORMAT"
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")
_MOST_LINKS_IN_A_PATH = 16


def recognises(path: Path, start: bytes) -> bool:
    return any(start.startswith(_SIGNATURE, at) for at in (0, 512, 1024, 2048))


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    with open_contents(path, request) as contents:
        # Octave's variables go by their own names, also if asked for as "rho/value".
        def bare(key: Any) -> Any:
            is_inner = str(key).endswith("/value") and key not in contents.datasets
            return key.replace("/value", "") if is_inner else key

        request = replace(
            request, time=bare(request.time), dataset=bare(request.dataset)
        )
        try:
            yield from array_tables(contents.datasets, str(path), name, request)
        except ValueError as error:
            if not contents.outside:
                raise
            raise ValueError(f"{error} {contents.describe_outside()}") from error


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    import h5py

    with explaining_damage(path):
        file = h5py.File(path, "r")
    with file:
        yield file


@contextmanager
def open_contents(path: Path, request: Request) -> Iterator["Contents"]:
    """What a file holds, which can be loaded while it is open."""
    with open_file(path) as file, path.open("rb") as raw:
        contents = Contents(file, str(path), raw.read(6) == b"MATLAB")
        with explaining_damage(path):
            # Octave reverses the axes as MATLAB does, unless transpose= sees to it.
            members = (contents.follow(file, key) for key in islice(file, 9))
            is_octave = any(_OCTAVE in getattr(m, "attrs", ()) for m in members)
            contents.from_matlab |= is_octave and request.transpose is None
            contents.add("", file, ())
        if contents.outside:
            request.warn("external_link", contents.describe_outside())
        yield contents


@dataclass
class Contents:
    """The `datasets` of a file under each of their names, and what is `outside` it."""

    file: Any
    source: str
    from_matlab: bool
    datasets: dict[str, Dataset] = field(default_factory=dict)
    outside: list[str] = field(default_factory=list)
    n_visited: int = 0

    def add(self, name: str, item: Any, parents: tuple[Any, ...]) -> None:
        """List `item` and all that is in it."""
        import h5py

        self.n_visited += 1
        require_at_most(self.n_visited, MAX_ARRAYS, "arrays and groups", self.source)
        is_array = isinstance(item, h5py.Dataset)
        if item is None or (is_array and (item.external or item.is_virtual)):
            self.outside.append(name)
        elif not is_array and _OCTAVE in item.attrs and item.id not in parents:
            self.add(name, self.follow(item, "value"), (*parents, item.id))
        elif is_array and item.dtype.names == ("base", "limit", "increment"):
            self.datasets[name] = _octave_range(self.source, item)
        elif isinstance(item, h5py.Group) and item.id not in parents:
            # MATLAB keeps the contents of cells under names that start with #.
            for key in sorted(item):
                if not (self.from_matlab and key.startswith("#")):
                    member = self.follow(item, key)
                    self.add(posixpath.join(name, key), member, (*parents, item.id))
        elif is_array and item.shape is not None and item.id not in parents:
            dataset = self._describe(item)
            kind = as_str(item.attrs.get("MATLAB_class", "double"))
            if self.from_matlab and h5py.check_ref_dtype(item.dtype):
                require_at_most(dataset.size, MAX_ARRAYS, "cells", self.source)
                for index, cell in enumerate(dataset.load().ravel("F"), 1):
                    self.add(f"{name}/{index}", self.file[cell], (*parents, item.id))
            elif kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs:
                self.datasets[name] = dataset

    def describe_outside(self) -> str:
        return (
            f"{listing(self.outside)} of {Path(self.source).name!r} lead(s) out of the "
            "file, or nowhere, and was not followed."
        )

    def _describe(self, item: Any) -> Dataset:
        is_reversed = self.from_matlab
        return Dataset(
            self.source,
            item.shape[::-1] if is_reversed else item.shape,
            item.dtype,
            lambda: item[()].T if is_reversed else _unpacked(item),
            item.attrs,
            is_reversed,
            item.id,
            prod(item.chunks or ()),
        )

    def follow(self, group: Any, key: str) -> Any:
        """The member of a group; None unless each link on the way is in this file."""
        import h5py

        item, keys, n_links = group, [key], 0
        while keys:
            if not isinstance(item, h5py.Group) or n_links > _MOST_LINKS_IN_A_PATH:
                return None
            link = item.get(key := keys.pop(0), getlink=True)
            if isinstance(link, h5py.HardLink):
                item = item[key]
            elif isinstance(link, h5py.SoftLink):
                item = self.file if link.path.startswith("/") else item
                keys[:0] = [part for part in link.path.split("/") if part.strip(".")]
                n_links += 1
            else:
                return None
        return item


def _octave_range(source: str, item: Any) -> Dataset:
    """``base:increment:limit``, of which Octave stores those three and the length."""
    base, limit, increment = item[()].item()
    if (size := int(item.attrs.get("OCTAVE_RANGE_NELEM", -1))) < 0:
        size = int((limit - base) / increment * (1 + 1e-12)) + 1
    return Dataset(
        source, (size,), np.dtype(float), lambda: base + increment * np.arange(size)
    )


def _unpacked(item: Any) -> Array:
    """The values of an array, which may be packed as in netCDF."""
    if not (packing := {key: item.attrs[key] for key in _PACKING if key in item.attrs}):
        return item[()]
    import xarray

    packing = {key: np.ravel(value)[0] for key, value in packing.items()}
    array = xarray.DataArray(item[()], attrs=packing)
    return xarray.decode_cf(array.to_dataset(name="packed"))["packed"].to_numpy()
