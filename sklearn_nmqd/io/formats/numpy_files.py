"""NumPy's .npy and .npz files."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..._core import Array
from ..._data.tables.records import Request, Run, Table
from . import stored
from ._arrays import array_tables
from ._datasets import Dataset, explaining_damage

SUFFIXES = (".npy", ".npz")

_MOST_HEADER_BYTES = 2**16


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"\x93NUMPY") or path.suffix.lower() in SUFFIXES


def read(path: Path, name: str, request: Request) -> Iterator[Table | Run]:
    with ExitStack() as stack:
        with explaining_damage(path):
            file = stack.enter_context(path.open("rb"))
            if file.read(2) == b"PK":
                archive = stack.enter_context(zipfile.ZipFile(file))
                datasets = {
                    member[:-4]: _describe(partial(archive.open, member), path)
                    for member in archive.namelist()
                    if member.endswith(".npy")
                }
            else:
                datasets = {"": _describe(lambda: path.open("rb"), path)}
        if stored.MARKER in datasets:
            yield from stored.read_npz(datasets, str(path), request)
        else:
            yield from array_tables(datasets, str(path), name, request)


def _describe(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], path: Path
) -> Dataset:
    with opener() as file:
        # NumPy would unpack a header of any declared length before it refused it.
        header = io.BytesIO(file.read(_MOST_HEADER_BYTES))
    if np.lib.format.read_magic(header) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(header)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(header)

    def load() -> Array:
        with opener() as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            # An archive compares its checksum only at the end of a member.
            if isinstance(file, zipfile.ZipExtFile) and file.read(1):
                raise ValueError("an array is longer than its header says")
            return array

    return Dataset(str(path), shape, dtype, load)
