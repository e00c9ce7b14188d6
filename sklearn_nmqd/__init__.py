"""Learn non-Markovian quantum dynamics from noisy time series."""

__version__ = "0.1.0"
