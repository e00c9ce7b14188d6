"""Fit a model to data files, and write a report."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._markovian_embedding import MarkovianEmbedding
from ..io._sources import RESULT_FILES
from ..io.formats._escaping import escape_cell
from .analysis import FORMAT, Analysis, analyse
from .findings import findings, headlines, strongest_modes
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
        help="the noise in each real number, or auto (default: the files' error bars)",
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
    model = MarkovianEmbedding(
        arguments.memory_depth,
        sigma="auto" if arguments.sigma is None else arguments.sigma,
        rank=arguments.rank,
        dt=runs.dt or 1.0,
    )
    analysis = analyse(
        runs, model, arguments.forecast, with_errors=arguments.sigma is None
    )
    publish(analysis, arguments.out)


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
        _write_tables(analysis, scratch)
        write_like(scratch / "denoised.csv", runs, analysis.denoised, dt=model.dt_)
        write_like(
            scratch / "forecast.csv",
            runs,
            list(analysis.forecast),
            dt=model.dt_,
            std=analysis.std,
        )
        model.save(scratch / "model.npz")
        (scratch / "report.html").write_text(
            render_report(analysis), "utf-8", "backslashreplace"
        )

    print(f"\n{analysis.verdict.sentence}")
    for warning in analysis.warnings:
        print(f"\nWarning: {warning}")
    print("", *headlines(analysis), "", sep="\n")
    for name, phrase in findings(analysis):
        print(f"{name + ':':<21}{phrase}")
    if model.rank_ > 1:
        print("\nStrongest modes:")
        print(strongest_modes(analysis, 5).to_string(index=False, col_space=24))
    print(f"\nThe results are in {folder}. Open {folder / 'report.html'}")


def _write_tables(analysis: Analysis, folder: Path) -> None:
    spectrum, unit = analysis.model.spectrum(), analysis.runs.time_unit
    if unit:  # In a heading, the unit leaves the table all numbers.
        spectrum[f"lifetime_{unit}"] = 1 / spectrum["decay_rate"]
    spectrum.to_csv(folder / "spectrum.csv")
    lines = analysis.lines.table.assign(time_unit=escape_cell(unit))
    lines.to_csv(folder / "lines.csv", index=False)


def _or_auto(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        return text if text == "auto" else convert(text)

    return number
