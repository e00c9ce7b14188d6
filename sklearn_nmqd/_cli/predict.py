"""Forecast the runs in data files with a saved model."""

import argparse
from dataclasses import replace
from math import isclose
from pathlib import Path
from zipfile import ZipFile, is_zipfile

from sklearn.utils import Bunch

from .._core import Array
from .._data.units import SECONDS, conversion
from .._layout import Layout
from .._markovian_embedding import MarkovianEmbedding, Result, result_of
from ..io.formats.stored import MARKER
from . import reading
from .output import check_targets, write_like

# A log-spaced scan may be as long as millions of its typical steps.
_MOST_UNEVEN_STEPS = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, default = parser.add_argument, Path("nmqd-forecast.csv")
    add("model", metavar="MODEL", type=Path, help="a model.npz, or its folder")
    target = "a .csv or .npz file, or a folder for forecast.csv (default: %(default)s)"
    add("--out", metavar="PATH", type=Path, default=default, help=target)
    steps = "steps ahead (default: the length of a training run)"
    add("--forecast", metavar="N", type=reading.count, help=steps)
    reading.add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    source = arguments.model
    source = source / "model.npz" if source.is_dir() else source
    if not source.exists():
        raise ValueError(
            f"{source}: no such model. Give the model.npz that nmqd analyze wrote, or "
            "its folder, and then the files to continue."
        )
    model = MarkovianEmbedding.load(source)
    runs, target = reading.read_input(arguments), arguments.out
    if target.is_dir() or target.suffix.lower() not in (".csv", ".npz"):
        target /= "forecast.csv"
    check_targets([target], [source, *runs.files])
    if target.exists() and not _is_written_by_us(target):
        raise FileExistsError(
            f"{target} is not an earlier forecast, and would be overwritten. Choose "
            "another --out."
        )

    fitted = result_of(model)
    _match_channels(runs, fitted.layout)
    _match_unit(runs, fitted, is_given=arguments.dt is not None)
    X = [
        replace(run, times=_on_clock(times, fitted))
        for run, times in zip(reading.named_runs(runs), runs.times, strict=True)
    ]
    duration = fitted.model.duration
    usual = duration if fitted.clock.is_even else min(duration, _MOST_UNEVEN_STEPS)
    n_steps = arguments.forecast or round(usual)
    with reading.collecting(runs.run_names) as caught:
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


def _match_channels(runs: Bunch, layout: Layout) -> None:
    """Put named channels in the model's order, and refuse other channels."""
    found = reading.describe_channels(runs.trajectories[0].values.shape[1:])
    expected = reading.describe_channels(layout.shape)
    if found != expected:
        raise ValueError(
            f"The files hold {found}, but the model is of {expected}. Choose the same "
            "channels with --columns or --kind."
        )
    if layout.names and sorted(layout.names) == sorted(runs.feature_names):
        order = [runs.feature_names.index(name) for name in layout.names]
        runs.feature_names = list(layout.names)
        for index, run in enumerate(runs.trajectories):
            std = None if run.std is None else run.std[:, order]
            runs.trajectories[index] = replace(
                run, values=run.values[:, order], std=std
            )


def _match_unit(runs: Bunch, fitted: Result, *, is_given: bool) -> None:
    """Put the times in the model's unit; runs without times get its step."""
    clock, unit, factor = fitted.clock, fitted.clock.unit, 1.0
    is_counted = runs.time_name is None and runs.dt == 1 and not is_given
    if is_counted and not clock.is_even:
        raise ValueError(
            "The files have no times, and the model was fitted on uneven ones. Name "
            "their column with --time, or give their step with --dt."
        )
    if is_counted:
        factor = clock.dt
        if factor != 1:
            print(f"  Took each row as one step of the model, {factor:g}{unit}.")
    elif {runs.time_unit, unit} <= SECONDS.keys():
        factor = conversion(runs.time_unit, unit, "The files")
    # Unless both name the same unit, only the step can show that they are in one.
    has_step = runs.dt and max(map(len, runs.times)) > 1
    is_doubtful = has_step and clock.is_even and not (unit and runs.time_unit == unit)
    if is_doubtful and not isclose(runs.dt * factor, clock.dt, rel_tol=2e-3):
        raise ValueError(
            f"The files have a time step of {runs.dt:g}{runs.time_unit}, and the "
            f"model one of {clock.dt:g}{unit}. Match them with --stride, or with --dt "
            "if only the units differ; or name one unit in both, as in t_us."
        )
    runs.times = [factor * axis for axis in runs.times]
    runs.time_unit = unit or runs.time_unit


def _on_clock(times: Array, fitted: Result) -> Array:
    """The times of a run; from the origin, unless it starts within the training's."""
    clock = fitted.clock
    start = (times[0] - clock.origin) / clock.dt
    if clock.is_own and 0 <= start < fitted.model.duration:
        return times
    return times - times[0] + clock.origin
