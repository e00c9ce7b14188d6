"""`NoiseSpectrumRegressor`, with its warnings and its file."""

from .estimator import NoiseSpectrumRegressor

__all__ = ["NoiseSpectrumRegressor"]
