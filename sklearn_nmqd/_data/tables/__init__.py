"""From named columns to runs, knowing nothing of files."""

from collections.abc import Iterator

from .counts import average_shots, convert_counts
from .errors import separate_errors
from .readout import join_parts
from .records import Request, Run, Table
from .splitting import split_runs


def table_runs(table: Table, request: Request) -> Iterator[Run]:
    """The runs of a table, each as measured channels with their errors."""
    for run in split_runs(table, request):
        run = join_parts(separate_errors(run, request), request)
        yield convert_counts(average_shots(run, request), request)
