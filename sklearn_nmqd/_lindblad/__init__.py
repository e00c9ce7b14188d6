"""`LindbladRegressor`, with its equations, its pulses, its warnings and its file."""

from .equation import MasterEquation
from .estimator import LindbladRegressor

__all__ = ["LindbladRegressor", "MasterEquation"]
