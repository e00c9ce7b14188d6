"""Writing results without harming the inputs or earlier results."""

import argparse
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._core import Array
from .._files import remove_abandoned, scratch_name
from ..io import write_trajectories
from ..io.formats._escaping import escape_cell


def add_folder(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    words = "the folder for the results" + f" (default: {default})" * bool(default)
    options: Any = {"default": default} if default else {"required": True}
    parser.add_argument("--out", metavar="DIR", type=Path, help=words, **options)


def check_targets(targets: Iterable[Path], inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any work is done, what could not or must not be written.

    What a killed command left beside the targets is removed.
    """
    for target in targets:
        remove_abandoned(target.parent)
        if target.is_dir():
            raise IsADirectoryError(
                f"{target} is a folder, where a file must go. Choose another --out."
            )
        for parent in target.parents:
            if parent.exists() and not parent.is_dir():
                raise NotADirectoryError(
                    f"{parent} is a file, not a folder. Choose another --out."
                )
        if target.exists() and any(map(target.samefile, inputs)):
            raise FileExistsError(
                f"{target} is an input, and would be overwritten. Choose another --out."
            )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` once all are written."""
    folder.mkdir(parents=True, exist_ok=True)
    remove_abandoned(folder)
    (scratch := folder / scratch_name()).mkdir()
    try:
        yield scratch
        for file in sorted(scratch.iterdir()):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """With no text that a spreadsheet would take for a formula."""
    table = table.map(lambda cell: escape_cell(cell) if isinstance(cell, str) else cell)
    table.rename(columns=lambda name: escape_cell(str(name))).to_csv(path, index=False)


def write_like(
    path: Path,
    runs: Bunch,
    values: Sequence[Array],
    *,
    dt: float,
    std: Array | None = None,
) -> None:
    """Write `values` under the names of `runs`; with `std`, as what follows them."""
    times = runs.times
    if std is not None:
        times = [axis[-1] + dt * np.arange(1, len(values[0]) + 1) for axis in times]
    write_trajectories(
        path,
        values,
        dt=None if runs.dt is None and std is None else dt,
        times=times,
        feature_names=runs.feature_names,
        run_names=runs.run_names,
        std=std,
        time_unit=runs.time_unit,
    )
