"""Fit a model to data files, and write a report."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._markovian_embedding import MarkovianEmbedding
from ..io._sources import RESULT_FILES
from .analysis import FORMAT, Analysis, analyse
from .output import check_targets, staged, write_like
from .reading import add_input_arguments, count, read_input
from .report import render_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder for the results",
    )
    parser.add_argument(
        "--forecast",
        metavar="N",
        type=count,
        help="steps to forecast (default: half a run)",
    )
    parser.add_argument(
        "--sigma",
        type=_or_auto(float),
        help="the noise in each real number, or auto (default: from the files)",
    )
    parser.add_argument(
        "--rank",
        metavar="N",
        type=_or_auto(count),
        default="auto",
        help="the number of modes",
    )
    parser.add_argument(
        "--memory-depth",
        metavar="N",
        type=_or_auto(count),
        default="auto",
        help="times in a window",
    )
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    runs = read_input(arguments)
    check_folder(arguments.out, runs.files)
    sigma = _stated_sigma(runs) if arguments.sigma is None else arguments.sigma
    model = MarkovianEmbedding(
        arguments.memory_depth, sigma=sigma, rank=arguments.rank, dt=runs.dt
    )
    n_steps = arguments.forecast or max(max(map(len, runs.data)) // 2, 1)
    publish(analyse(runs, model, n_steps), arguments.out)


def check_folder(folder: Path, inputs: list[Path]) -> None:
    """Only this command's own earlier results may be replaced."""
    targets = [folder / name for name in RESULT_FILES]
    check_targets(targets, inputs)
    taken = [target for target in targets if target.exists()]
    if taken and not (
        targets[0].exists() and FORMAT.encode() in targets[0].read_bytes()
    ):
        raise FileExistsError(
            f"{taken[0]} is not from an earlier analysis, and would be overwritten. "
            "Choose another --out."
        )


def publish(analysis: Analysis, folder: Path) -> None:
    """Write the results, and print the main ones."""
    runs, model = analysis.runs, analysis.model
    with staged(folder) as scratch:
        (scratch / "summary.json").write_text(
            json.dumps(analysis.summary(), indent=2) + "\n"
        )
        model.spectrum().to_csv(scratch / "spectrum.csv")
        write_like(scratch / "denoised.csv", runs, analysis.denoised, dt=runs.dt)
        write_like(
            scratch / "forecast.csv",
            runs,
            list(analysis.forecast),
            dt=runs.dt,
            std=analysis.std,
        )
        model.save(scratch / "model.npz")
        (scratch / "report.html").write_text(
            render_report(analysis), "utf-8", "backslashreplace"
        )

    print()
    for name, phrase in analysis.findings():
        print(f"{name + ':':<21}{phrase}")
    if model.rank_ > 1:
        print("\nStrongest modes:")
        print(analysis.strongest_modes(5).to_string(index=False, col_space=24))
    for warning in analysis.warnings:
        print(f"\nWarning: {warning}")
    print(f"\nThe results are in {folder}. Open {folder / 'report.html'}")


def _stated_sigma(runs: Bunch) -> Any:
    """The noise from the error columns, if one number can stand for all values."""
    if not runs.sigma or runs.std is None:
        return "auto"
    errors = np.ma.masked_invalid(np.concatenate(runs.std))
    levels = np.sqrt((errors**2).mean(axis=0))
    peak = np.quantile(errors.compressed(), 0.95)
    is_even = levels.max() < 2 * levels.min() and peak < 1.25 * levels.max()
    return runs.sigma if is_even else "auto"


def _or_auto(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        return text if text == "auto" else convert(text)

    return number
