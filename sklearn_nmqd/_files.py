"""Files that a failure leaves whole, and the versioned archives that hold models."""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar
from uuid import uuid4
from zipfile import ZipFile

import numpy as np
import psutil

from ._core.memory import require_memory

PathLike: TypeAlias = str | os.PathLike[str]
_Contents = TypeVar("_Contents")
_SCRATCH = re.compile(r"\.nmqd-(?:(\d{1,9})-)?\w+")


def scratch_name() -> str:
    """For a file or folder that is being written. It says by which process."""
    return f".nmqd-{os.getpid()}-{uuid4().hex}"


def remove_abandoned(folder: Path) -> None:
    """Remove the scratch files and folders of processes that were killed."""
    for path in folder.glob(".nmqd-*"):
        match = _SCRATCH.fullmatch(path.name)
        if match and not (match[1] and psutil.pid_exists(int(match[1]))):
            with suppress(OSError):
                (shutil.rmtree if path.is_dir() else Path.unlink)(path)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a scratch file that replaces `path` once it is complete."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {path}: its folder does not exist. Create it first."
        )
    scratch = target.with_name(scratch_name())
    try:
        with scratch.open("xb+") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_archive(
    path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write an .npz file whose JSON `header` names its "format" and "version"."""
    text = json.dumps(header, default=lambda number: number.item())
    with atomic_write(path) as file:
        np.savez(file, header=text, **arrays)


def read_archive(
    path: PathLike,
    format_name: str,
    readers: Mapping[int, Callable[[dict[str, Any], Any], _Contents]],
    writer: str,
) -> _Contents:
    """What the reader of the file's version makes of its header and its arrays.

    A reader raises ValueError for contents that make no sense. `writer` tells the
    user what makes such files.
    """
    with Path(path).open("rb") as file:
        try:
            archive = ZipFile(file)
            size = sum(member.file_size for member in archive.infolist())
            require_memory(size, f"Reading {path}", "Check that it is not damaged.")
            if member := archive.testzip():
                raise ValueError(f"{member} fails its checksum")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].item())
            if header["format"] != format_name:
                raise ValueError(f"its format is {header['format']!r}")
            if (version := header["version"]) in readers:
                return readers[version](header, arrays)
        except MemoryError:
            raise
        except Exception as error:  # Each library has its own for a damaged file.
            raise ValueError(
                f"{path} is not a model file, or is damaged ({error}). Pass a file "
                f"written by {writer}."
            ) from error
    raise ValueError(
        f"The model {path} has format version {version}, and this release reads up to "
        f"version {max(readers)}. Upgrade sklearn_nmqd."
    )
