"""Lines as a physicist names them, fitted to the runs with the modes as a start.

`signal` weighs the runs, `parts` splits them where they have lines of their own,
`search` chooses the lines, `fit` refines them, and `errors` gives their error bars.
"""

from .table import LineTable, line_table, lines, single_exponential

__all__ = ["LineTable", "line_table", "lines", "single_exponential"]
