"""Fit every trace of a chip, and report its lifetimes, trends and drift."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.lines.fit import Known
from .._warnings import notice
from ..io.formats._escaping import escape_cell
from ..physics._lines.traces import Outcome, each_group, fit_group, tabulate
from .output import check_targets, staged
from .reading import add_input_arguments, count, read_input_traces


def _jobs(text: str) -> int:
    return -1 if text == "-1" else count(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out", metavar="DIR", type=Path, default="nmqd-survey", help="for the results"
    )
    add(
        "--by",
        metavar="NAME",
        action="append",
        help="a column or dimension of which each value is a trace; may be repeated",
    )
    add("--jobs", metavar="N", type=_jobs, help="processes; -1 is one for each core")
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from .survey_findings import Scan, subjects_of
    from .survey_report import answers, cautions, render

    batch, folder = read_input_traces(arguments, arguments.by), arguments.out
    check_targets([folder / "lines.csv", folder / "report.html"], batch.files)
    fits = each_group(_fit, [[e] for e in batch.traces], Known(), arguments.jobs)
    scans = [Scan(trace, *fit) for trace, fit in zip(batch.traces, fits, strict=True)]
    unread = [
        Outcome({"file": file}, [], np.nan, [notice("unreadable_file", reason)])
        for file, reason in batch.failures.items()
    ]
    outcomes, subjects = [scan.outcome for scan in scans] + unread, subjects_of(scans)
    found, doubts = (
        answers(subjects, batch.time_unit),
        cautions(outcomes, subjects, batch),
    )
    with staged(folder) as scratch:
        table = _for_a_spreadsheet(tabulate(outcomes).assign(time_unit=batch.time_unit))
        table.to_csv(scratch / "lines.csv", index=False)
        (scratch / "report.html").write_text(
            render(subjects, found, doubts, batch), "utf-8"
        )
    print("", *found, *(f"Warning: {each}" for each in doubts), sep="\n")
    print(f"\nThe report is {folder / 'report.html'}, and the table is lines.csv.")


def _fit(group: list[Any], known: Known) -> tuple[Outcome, list[Any]]:
    from ..plotting._traces import fitted_curves

    outcome, parts = fit_group(group, known)
    return outcome, fitted_curves(parts)


def _for_a_spreadsheet(table: pd.DataFrame) -> pd.DataFrame:
    """With real numbers only, each row on one line, and no text that is a formula."""
    if np.iscomplexobj(offsets := table["offset"].to_numpy()):
        table["offset"] = offsets.real
        table.insert(list(table).index("offset") + 1, "offset_imag", offsets.imag)
    table["warnings"] = table["warnings"].str.replace("\n", " | ")
    table.columns = [escape_cell(str(name)) for name in table]
    return table.map(lambda cell: escape_cell(cell) if isinstance(cell, str) else cell)
