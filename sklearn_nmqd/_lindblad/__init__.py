"""`LindbladRegressor`, with its measurements, its warnings and its file."""

from .estimator import LindbladRegressor

__all__ = ["LindbladRegressor"]
