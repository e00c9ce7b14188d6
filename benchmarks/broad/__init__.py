"""Forecasts of data that the package's own equations did not make."""
