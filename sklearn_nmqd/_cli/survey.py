"""Fit every trace of a chip, and report its lifetimes, trends and drift."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from .._core.lines.fit import Known
from ..physics._lines.traces import Outcome, each_group, fit_group, tabulate
from ..plotting._traces import fitted_curves
from .output import add_folder, check_targets, staged, write_table
from .reading import add_input_arguments, count, read_input_traces
from .survey_findings import Scan, subjects_of
from .survey_report import survey_report


def _jobs(text: str) -> int:
    return -1 if text == "-1" else count(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_folder(parser, "nmqd-survey")
    add(
        "--by",
        metavar="NAME",
        action="append",
        help="a column or dimension of which each value is a trace; may be repeated",
    )
    add("--jobs", metavar="N", type=_jobs, help="processes; -1 is one for each core")
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    batch, folder = read_input_traces(arguments, arguments.by), arguments.out
    check_targets([folder / "lines.csv", folder / "report.html"], batch.files)
    fits = each_group(_fit, [[e] for e in batch.traces], Known(), arguments.jobs)
    scans = [Scan(trace, *fit) for trace, fit in zip(batch.traces, fits, strict=True)]
    outcomes = [scan.outcome for scan in scans]
    for file, failure in batch.failures.items():
        outcomes.append(Outcome({"file": file}, [], np.nan, [failure]))
    report = survey_report(subjects_of(scans), outcomes, batch)
    table = _for_a_spreadsheet(tabulate(outcomes).assign(time_unit=batch.time_unit))
    with staged(folder) as scratch:
        write_table(scratch / "lines.csv", table)
        report.write(scratch)
    print(report)
    print(f"\nThe report is {folder / 'report.html'}, and the table is lines.csv.")


def _fit(group: list[Any], known: Known) -> tuple[Outcome, list[Any]]:
    outcome, parts = fit_group(group, known)
    return outcome, fitted_curves(parts)


def _for_a_spreadsheet(table: pd.DataFrame) -> pd.DataFrame:
    """With real numbers only, and each row on one line."""
    if np.iscomplexobj(offsets := table["offset"].to_numpy()):
        table["offset"] = offsets.real
        table.insert(list(table).index("offset") + 1, "offset_imag", offsets.imag)
    table["warnings"] = table["warnings"].str.replace("\n", " | ")
    return table
