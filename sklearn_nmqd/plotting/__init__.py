"""Plots, as Display classes in scikit-learn's manner.

``from_estimator`` computes and draws. ``plot(ax=None)`` draws again, and leaves the
axes in ``ax_`` and the figure in ``figure_``.
"""

from ._backtest import BacktestDisplay
from ._curves import RankCurveDisplay, SweepDisplay
from ._memory import NonMarkovianityDisplay
from ._noise import DecayDisplay, NoiseSpectrumDisplay
from ._sequences import PulseDisplay, SequenceDisplay
from ._simulations import ConvergenceDisplay, LineshapeDisplay
from ._spectra import EigenvalueDisplay, SingularValueDisplay, SpectrumDisplay
from ._traces import ChevronDisplay, TraceDisplay, TrendDisplay
from ._trajectories import ForecastDisplay, ResidualDisplay

__all__ = [
    "BacktestDisplay",
    "ChevronDisplay",
    "ConvergenceDisplay",
    "DecayDisplay",
    "EigenvalueDisplay",
    "ForecastDisplay",
    "LineshapeDisplay",
    "NoiseSpectrumDisplay",
    "NonMarkovianityDisplay",
    "PulseDisplay",
    "RankCurveDisplay",
    "ResidualDisplay",
    "SequenceDisplay",
    "SingularValueDisplay",
    "SpectrumDisplay",
    "SweepDisplay",
    "TraceDisplay",
    "TrendDisplay",
]
