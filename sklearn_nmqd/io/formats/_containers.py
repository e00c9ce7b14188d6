"""The arrays in .npy, .npz, .mat and HDF5 files, listed before any is loaded."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ..._core import Array
from .._limits import MAX_VALUES, require_at_most
from ..tables.numbers import to_complex

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".jld2")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


@dataclass(frozen=True)
class Dataset:
    """An array in a file. `from_matlab` means that its axes are in MATLAB's order."""

    source: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Array]
    column_names: list[str] | None = None
    from_matlab: bool = False

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        is_records = bool(self.dtype.names) and not self.dtype.hasobject
        return self.dtype.kind in "iufc" or is_records

    @property
    def is_vector(self) -> bool:
        return self.size in self.shape and not self.dtype.names

    def load(self) -> Array:
        n_values = self.size * max(1, self.dtype.itemsize // 16)
        require_at_most(n_values, MAX_VALUES, "values", self.source)
        with _explaining_damage(self.source):
            array = np.asarray(self.read())
        if array.dtype.names == ("real", "imag"):
            return to_complex(array["real"], array["imag"])
        return array.astype(array.dtype.newbyteorder("="), copy=False)


def container_format(path: Path) -> str | None:
    """The format of a binary file, from its first bytes; None for text."""
    with path.open("rb") as file:
        start = file.read(520)
    if _HDF5_SIGNATURE in (start[:8], start[512:]):
        return "matlab-hdf5" if start.startswith(b"MATLAB") else "hdf5"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        return suffix[1:] if suffix in (".npy", ".npz", ".mat") else "hdf5"
    return None


@contextmanager
def open_container(path: Path, form: str) -> Iterator[dict[str, Dataset]]:
    """The data sets of a file by name, which can be loaded while it is open."""
    h5py = _import_h5py(path) if form.endswith("hdf5") else None
    with ExitStack() as stack:
        with _explaining_damage(str(path)):
            if h5py:
                file = stack.enter_context(h5py.File(path, "r"))
                datasets = _list_hdf5(file, path, h5py, form == "matlab-hdf5")
            elif form == "mat":
                datasets = _list_mat(path)
            elif form == "npz":
                archive = stack.enter_context(zipfile.ZipFile(path))
                datasets = {
                    name[:-4]: _describe_npy(partial(archive.open, name), path)
                    for name in archive.namelist()
                    if name.endswith(".npy")
                }
            else:
                datasets = {"": _describe_npy(lambda: path.open("rb"), path)}
        yield datasets


@contextmanager
def _explaining_damage(source: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Each library has its own errors for a damaged file.
        cause = " ".join(str(error).split())[:200]
        raise ValueError(
            f"{source}: the file is damaged, or not what its name says ({cause}). "
            "Copy or save it again."
        ) from error


def _describe_npy(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], path: Path
) -> Dataset:
    with opener() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)

    def read() -> Array:
        with opener() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Dataset(str(path), shape, dtype, read)


def _list_mat(path: Path) -> dict[str, Dataset]:
    def read(name: str) -> Array:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    return {
        name: Dataset(
            str(path), shape, np.dtype(float), partial(read, name), None, True
        )
        for name, shape, matlab_class in scipy.io.whosmat(path)
        if matlab_class.startswith(_MATLAB_NUMBERS)
    }


def _import_h5py(path: Path) -> Any:
    try:
        import h5py
    except ImportError:
        raise ValueError(
            f"{path}: reading HDF5 needs h5py. Install it with: pip install h5py"
        ) from None
    return h5py


def _list_hdf5(file: Any, path: Path, h5py: Any, matlab: bool) -> dict[str, Dataset]:
    datasets = {}

    def visit(name: str, item: Any) -> None:
        # External and virtual data sets would read files that were not asked for.
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return
        matlab_class = _text(item.attrs.get("MATLAB_class", "double"))
        if item.shape is None or not matlab_class.startswith(_MATLAB_NUMBERS):
            return
        names = item.attrs.get("column_names")
        datasets[name] = Dataset(
            str(path),
            item.shape[::-1] if matlab else item.shape,
            item.dtype,
            lambda: item[()].T if matlab else item[()],
            None if names is None else [_text(name) for name in np.ravel(names)],
            matlab,
        )

    file.visititems(visit)
    return datasets


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
