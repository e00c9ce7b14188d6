"""Lines as a physicist names them: of a model's runs, many traces, or a chevron."""

from .chevron import fit_chevron
from .table import LineTable, line_table, lines, single_exponential
from .traces import fit_lines

__all__ = [
    "LineTable",
    "fit_chevron",
    "fit_lines",
    "line_table",
    "lines",
    "single_exponential",
]
