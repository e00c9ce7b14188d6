"""Simulate tomography of a qubit with a hidden environment, and analyze it."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.coordinates import to_coordinates
from .._markovian_embedding import MarkovianEmbedding
from ..datasets import make_random_lindblad
from ..metrics import trajectory_distance
from .analysis import analyse
from .analyze import check_folder, publish
from .reading import read_input

_ENV_DIM, _SHOTS, _N_MEASURED, _N_STEPS = 2, 2000, 200, 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("nmqd-demo"),
        help="the folder for the data and the results (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, [])
    truth = make_random_lindblad(
        4, _N_MEASURED + _N_STEPS, env_dim=_ENV_DIM, shots=_SHOTS, random_state=0
    )
    folder = arguments.out / "simulated"
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"nmqd-demo-{index}.csv" for index in range(len(truth.data))]
    for file, states in zip(files, truth.data[:, :_N_MEASURED], strict=True):
        table = pd.DataFrame(
            np.sqrt(2) * to_coordinates(states)[:, 1:], columns=list("XYZ")
        )
        table.insert(0, "time", truth.dt * table.index)
        table.round(6).to_csv(file, index=False)
    print(
        f"Simulated a qubit beside a hidden {_ENV_DIM}-level system, with {_SHOTS} "
        f"shots a point, in {folder}\n"
    )

    runs = read_input(argparse.Namespace(files=files))
    analysis = analyse(runs, MarkovianEmbedding(dt=runs.dt), _N_STEPS)
    publish(analysis, arguments.out)
    past, future = np.split(truth.clean, [_N_MEASURED], axis=1)
    print(
        "\nTrace distance from the true states: "
        f"measured {trajectory_distance(runs.data, past):.4f}, "
        f"denoised {trajectory_distance(analysis.denoised, past):.4f}, "
        f"forecast {trajectory_distance(analysis.forecast, future):.4f}"
    )
