"""MATLAB's .mat files before version 7.3: arrays, and those in structs and cells."""

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ..._core import Array
from ..._data.limits import MAX_ARRAYS, MAX_VALUES, require_at_most
from ..._data.tables.records import Request, Table
from ._arrays import array_tables
from ._datasets import Dataset, explaining_damage

SUFFIXES = (".mat",)

_HEADER_BYTES = 128
_MOST_BYTES = 16 * MAX_VALUES
# The types of data elements, and the classes of arrays, as MATLAB numbers them.
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE = 1, 2, 3, 16, 17
_NUMBERS = range(6, 16)


def recognises(path: Path, start: bytes) -> bool:
    # Octave, and MATLAB's save -ascii, write text under the same suffix.
    is_text = b"\n" in start and b"\0" not in start
    return start.startswith(b"MATLAB 5.0") or (
        path.suffix.lower() in SUFFIXES and not is_text
    )


def read(path: Path, name: str, request: Request) -> Iterator[Table]:
    with path.open("rb") as file:
        with explaining_damage(path):
            datasets = dict(_variables(file, str(path), request))
        yield from array_tables(datasets, str(path), name, request)


def _variables(
    file: IO[bytes], source: str, request: Request
) -> Iterator[tuple[str, Dataset]]:
    def dataset(shape: tuple[int, ...], read: Any, dtype: type = float) -> Dataset:
        return Dataset(source, shape, np.dtype(dtype), read, from_matlab=True)

    if scipy.io.matlab.matfile_version(file)[0] == 0:  # Version 4 has only arrays.
        for name, shape, kind in scipy.io.whosmat(file):
            if kind == "double":
                yield name, dataset(shape, partial(_load, file, name))
        return
    header = file.read(_HEADER_BYTES)
    order = "<" if header.endswith(b"IM") else ">"

    def load(element: tuple[int, int, int], name: str) -> Array:
        data = _inflate(file, *element, order, source)
        n_cells, n_values = _declared_sizes(memoryview(data), order)
        require_at_most(n_cells, MAX_ARRAYS, "cells and fields", source)
        require_at_most(n_values, MAX_VALUES, "values", source)
        return _load(io.BytesIO(header + data), name)

    # Each variable is taken alone, since scipy cannot list a file that has objects.
    for element in _elements(file, order):
        opening = _inflate(file, *element, order, source, first=1024)
        kind = struct.unpack_from(f"{order}I", opening, 16)[0] & 0xFF
        if kind in (_OBJECT, _FUNCTION, _OPAQUE):
            request.note("Skipped MATLAB objects, which only MATLAB can open.")
            continue
        ((name, shape, label),) = scipy.io.whosmat(io.BytesIO(header + opening))
        if kind in (_CELL, _STRUCT):
            for key, array in _nested(name, load(element, name)):
                yield key, dataset(array.shape, partial(np.asarray, array))
        elif kind in _NUMBERS and not name.startswith("__"):
            dtype = bool if label == "logical" else float
            yield name, dataset(shape, partial(load, element, name), dtype)


def _load(file: IO[bytes], name: str) -> Array:
    return scipy.io.loadmat(file, variable_names=[name])[name]


def _elements(file: IO[bytes], order: str) -> list[tuple[int, int, int]]:
    """The type, position and length of each variable."""
    elements, end = [], file.seek(0, io.SEEK_END)
    position = _HEADER_BYTES
    while position < end:
        file.seek(position)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        elements.append((kind, position + 8, length))
        position += 8 + length
    if position > end:
        raise EOFError("it ends within a variable")
    return elements


def _inflate(
    file: IO[bytes],
    kind: int,
    position: int,
    length: int,
    order: str,
    source: str,
    first: int | None = None,
) -> bytes:
    """A variable as an uncompressed element, or its `first` bytes."""
    if kind != _COMPRESSED:
        require_at_most(first or length, _MOST_BYTES, "bytes in a variable", source)
        file.seek(position - 8)
        return file.read(min(first or length + 8, length + 8))
    file.seek(position)
    opening = zlib.decompressobj().decompress(file.read(min(length, 4096)), first or 8)
    if first:
        return opening
    size = struct.unpack(f"{order}II", opening)[1] + 8
    require_at_most(max(size, length), _MOST_BYTES, "bytes in a variable", source)
    file.seek(position)
    return zlib.decompressobj().decompress(file.read(length), size)


def _declared_sizes(data: memoryview, order: str) -> tuple[int, int]:
    """How many cells and values scipy would set memory aside for, in these elements."""
    n_cells = n_values = position = 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        length = 0 if kind >> 16 else length  # A short element lies within its tag.
        body = data[position + 8 : position + 8 + length]
        position += 8 + length + -length % 8
        if kind != _MATRIX or not length:
            continue
        flags, _, _, n_bytes = struct.unpack_from(f"{order}4I", body, 8)
        size = 1
        if flags & 0xFF != _OPAQUE:
            size = prod(struct.unpack_from(f"{order}{n_bytes // 4}I", body, 24))
        if flags & 0xFF in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            cells, values = _declared_sizes(body, order)
            n_cells, n_values = n_cells + size + cells, n_values + values
        else:
            n_values += size
    return n_cells, n_values


def _nested(name: str, array: Any) -> Iterator[tuple[str, Array]]:
    """The numeric arrays within `array`, named like ``scan/2/signal``."""
    if type(array) is not np.ndarray:  # An object, a function or a sparse matrix.
        return
    if array.dtype.kind in "iufc":
        yield name, array
        return
    items = array.ravel("F")
    if array.dtype.names and len(items) == 1:
        for key in array.dtype.names:
            yield from _nested(f"{name}/{key}", items[0][key])
    elif array.dtype.names:
        for key in array.dtype.names:
            if _are_numbers(items[key]):
                yield from _nested(f"{name}/{key}", items[key])
                continue
            for index, item in enumerate(items[key], 1):
                yield from _nested(f"{name}/{index}/{key}", item)
    elif array.dtype == object and _are_numbers(items):
        numbers = np.array([item.item() for item in items])
        yield name, numbers.reshape(array.shape, order="F")
    elif array.dtype == object:
        for index, item in enumerate(items, 1):
            yield from _nested(f"{name}/{index}", item)


def _are_numbers(items: Array) -> bool:
    return all(
        type(item) is np.ndarray and item.size == 1 and item.dtype.kind in "iufc"
        for item in items
    )
