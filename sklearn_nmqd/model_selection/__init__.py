"""Compare methods over a grid of experiments, and see whether the data suffice."""

from . import _grid
from ._convergence import convergence_curve
from ._rank_curve import rank_curve
from ._sweep import ComparisonSweep

#: The grid of the paper's comparison, with 300,000 experiments.
PAPER_GRID = _grid.PAPER_GRID

__all__ = ["PAPER_GRID", "ComparisonSweep", "convergence_curve", "rank_curve"]
