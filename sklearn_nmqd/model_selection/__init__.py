"""Compare methods over a grid of simulations, and see whether the data suffice."""

from ._grid import PAPER_GRID
from ._rank_curve import rank_curve
from ._sweep import ComparisonSweep

__all__ = ["PAPER_GRID", "ComparisonSweep", "rank_curve"]
