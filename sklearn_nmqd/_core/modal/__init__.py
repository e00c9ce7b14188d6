"""Sums of damped modes: `fitting` learns them, and `forecasting` uses them."""
