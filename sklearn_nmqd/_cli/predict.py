"""Forecast the runs in data files with a saved model."""

import argparse
from math import isclose
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

from sklearn.utils import Bunch

from .._input.trajectory import Trajectory
from .._layout import Layout
from .._markovian_embedding import MarkovianEmbedding
from .._markovian_embedding.file import Fitted
from ..io.formats.stored import MARKER
from .output import check_targets, write_like
from .reading import (
    add_input_arguments,
    as_estimator_input,
    count,
    describe_channels,
    naming_runs,
    read_input,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        type=Path,
        help="a model.npz from nmqd analyze, or its folder",
    )
    parser.add_argument(
        "--out",
        metavar="PATH",
        type=Path,
        default=Path("nmqd-forecast.csv"),
        help="a .csv or .npz file, or a folder for forecast.csv (default: %(default)s)",
    )
    parser.add_argument(
        "--forecast",
        metavar="N",
        type=count,
        help="steps to forecast (default: the length of a training run)",
    )
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    source = (
        arguments.model / "model.npz" if arguments.model.is_dir() else arguments.model
    )
    model = MarkovianEmbedding.load(source)
    runs, target = read_input(arguments), arguments.out
    if target.is_dir() or target.suffix.lower() not in (".csv", ".npz"):
        target /= "forecast.csv"
    check_targets([target], [source, *runs.files])
    if target.exists() and not _is_written_by_us(target):
        raise FileExistsError(
            f"{target} is not an earlier forecast, and would be overwritten. Choose "
            "another --out."
        )

    fitted = model._fitted
    X = _match_channels(runs, fitted.layout)
    _match_clock(runs, fitted, is_given=arguments.dt is not None)
    n_steps = arguments.forecast or round(fitted.model.duration)
    with naming_runs(runs) as caught:
        mean, std = model.predict(X, n_steps, return_std=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_like(target, runs, list(mean), dt=fitted.clock.dt, std=std)
    for message in caught:
        print(f"Warning: {message}")
    print(f"The forecast of {n_steps} step(s) is in {target}")


def _is_written_by_us(path: Path) -> bool:
    if is_zipfile(path):
        with ZipFile(path) as archive:
            return f"{MARKER}.npy" in archive.namelist()
    with path.open("rb") as file:
        return MARKER.encode() in file.readline(2**24)


def _match_channels(runs: Bunch, layout: Layout) -> Any:
    """The estimator's input, with named channels in the model's order."""
    found = describe_channels(runs.trajectories[0].values.shape[1:])
    expected = describe_channels(layout.shape)
    if found != expected:
        raise ValueError(
            f"The files hold {found}, but the model is of {expected}. Choose the same "
            "channels with --columns or --kind."
        )
    if layout.names and sorted(layout.names) == sorted(runs.feature_names):
        order = [runs.feature_names.index(name) for name in layout.names]
        runs.feature_names = list(layout.names)
        runs.trajectories = [
            Trajectory(
                run.values[:, order],
                run.times,
                None if run.std is None else run.std[:, order],
            )
            for run in runs.trajectories
        ]
    return as_estimator_input(runs)


def _match_clock(runs: Bunch, fitted: Fitted, *, is_given: bool) -> None:
    """Refuse another time step; runs without times get the model's."""
    if runs.time_name is None and runs.dt == 1 and not is_given:
        runs.times = [fitted.clock.dt * axis for axis in runs.times]
        return
    units_differ = (
        runs.time_unit and fitted.time_unit and runs.time_unit != fitted.time_unit
    )
    steps_differ = max(map(len, runs.data)) > 1 and not isclose(
        runs.dt, fitted.clock.dt, rel_tol=2e-3
    )
    if units_differ or steps_differ:
        raise ValueError(
            f"The files have a time step of {runs.dt:g}{runs.time_unit}, and the "
            f"model one of {fitted.clock.dt:g}{fitted.time_unit}. Match them with "
            "--stride, or with --dt if only the units differ."
        )
