"""Fit a model to data files, and write a report."""

import argparse
import json
from math import isfinite
from pathlib import Path
from typing import Any

from .. import __version__
from .._markovian_embedding import MarkovianEmbedding
from ..io._sources import RESULT_FILES
from .analysis import Analysis
from .findings import answers, findings, verdict
from .output import add_folder, check_targets, staged, write_like, write_table
from .page import Report
from .reading import add_input_arguments, count, describe, read_input, word_or
from .report import evidence

FORMAT, _VERSION = "sklearn_nmqd summary", 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, counted = parser.add_argument, word_or("auto", count)
    add_folder(parser)
    add("--forecast", metavar="N", type=count, help="steps ahead (default: half a run)")
    noise = "the noise in each real number, or auto (default: the files' error bars)"
    add("--sigma", type=word_or("auto", float), help=noise)
    depth = "the length of a window"
    add("--rank", metavar="N", type=counted, default="auto", help="how many modes")
    add("--memory-depth", metavar="N", type=counted, default="auto", help=depth)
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
    analysis = Analysis(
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


def publish(analysis: Analysis, folder: Path, about: str = "") -> None:
    """Write the results, and print the main ones. `about` is for the report's head."""
    runs, model = analysis.runs, analysis.model
    parts = answers(analysis), analysis.warnings, evidence(analysis)
    report = Report("Analysis of the dynamics", *parts, about or describe(runs))
    with staged(folder) as scratch:
        summary = json.dumps(_as_json(_summary(analysis)), indent=2)
        (scratch / "summary.json").write_text(f"{summary}\n")
        _write_tables(analysis, scratch)
        write_like(scratch / "denoised.csv", runs, [*analysis.denoised], dt=model.dt_)
        mean, std = list(analysis.forecast), analysis.std
        write_like(scratch / "forecast.csv", runs, mean, dt=model.dt_, std=std)
        model.save(scratch / "model.npz")
        report.write(scratch)

    print(f"{report}\n\n{verdict(analysis)}\n")
    for name, phrase in findings(analysis):
        print(f"{name + ':':<21}{phrase}")
    print(f"\nThe results are in {folder}. Open {folder / 'report.html'}")


def _summary(analysis: Analysis) -> dict[str, Any]:
    runs, model, memory = analysis.runs, analysis.model, analysis.memory
    curve = analysis.convergence
    horizons = [contest.horizon for contest in analysis.contests.values()]
    return {
        "format": FORMAT,
        "format_version": _VERSION,
        "package_version": __version__,
        "verdict": verdict(analysis),
        "lines": analysis.lines.table.to_dict("records"),
        "single_exponential": analysis.usual_lifetime,
        "non_markovianity": None if isinstance(memory, str) else memory.measures,
        "rank": model.rank_,
        "effective_dimension": model.effective_dimension_,
        "sigma": model.sigma_,
        "chi_squared": model.chi_squared_,
        "n_set_aside": analysis.n_set_aside,
        "dt": model.dt_,
        "time_unit": runs.time_unit or None,
        "memory_depth": model.memory_depth_,
        "n_runs": len(analysis.X),
        "n_forecast_steps": analysis.n_steps,
        "backtest_errors": analysis.backtest.errors if analysis.backtest else {},
        "backtest_horizon": min(horizons, default=None),
        "convergence": None if curve is None else curve.to_dict("records"),
        "files": [str(file) for file in runs.files],
        "notes": runs.notes,
        "warnings": [str(warning) for warning in analysis.warnings],
        "warning_codes": analysis.codes,
    }


def _as_json(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    return None if isinstance(value, float) and not isfinite(value) else value


def _write_tables(analysis: Analysis, folder: Path) -> None:
    spectrum, unit = analysis.model.spectrum(), analysis.runs.time_unit
    if unit:  # In a heading, the unit leaves the table all numbers.
        spectrum[f"lifetime_{unit}"] = 1 / spectrum["decay_rate"]
    spectrum.to_csv(folder / "spectrum.csv")
    write_table(folder / "lines.csv", analysis.lines.table.assign(time_unit=unit))
