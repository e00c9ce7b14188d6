"""Forecast the runs in data files with a saved model."""

import argparse
from math import isclose
from pathlib import Path

from .._markovian_embedding import MarkovianEmbedding
from .output import check_targets, write_like
from .reading import add_input_arguments, as_estimator_input, count, read_input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", type=Path, help="a model.npz from nmqd analyze"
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
    model = MarkovianEmbedding.load(arguments.model)
    runs = read_input(arguments)
    target = arguments.out
    if target.is_dir() or target.suffix.lower() not in (".csv", ".npz"):
        target /= "forecast.csv"
    check_targets([target], [arguments.model, *runs.files])

    dt, n_training_times = model._fitted.dt, model._fitted.model.n_times
    knows_step = runs.time_name is not None or runs.dt != 1 or arguments.dt
    if (
        knows_step
        and max(map(len, runs.data)) > 1
        and not isclose(runs.dt, dt, rel_tol=2e-3)
    ):
        raise ValueError(
            f"The files have a time step of {runs.dt:g}, and the model one of {dt:g}. "
            "Match them with --stride, or with --dt if only the units differ."
        )
    if not knows_step:
        runs.times = [dt * axis for axis in runs.times]
    n_steps = arguments.forecast or n_training_times
    mean, std = model.predict(as_estimator_input(runs), n_steps, return_std=True)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_like(target, runs, list(mean), dt=dt, std=std)
    print(f"The forecast of {n_steps} step(s) is in {target}")
