"""The displays of traces, trends and chevrons draw the right numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from sklearn_nmqd import Trajectory
from sklearn_nmqd.plotting import ChevronDisplay, TraceDisplay, TrendDisplay

TIMES = np.linspace(5, 45, 41)


def test_trace_shows_its_fit_residual_and_outlier():
    noise = np.random.default_rng(0).normal(0, 0.01, 41)
    values = 3 + np.exp(-TIMES / 12) + noise
    values[7] = -999
    trace = Trajectory(values, TIMES, labels={"q": "$_$"})
    display = TraceDisplay.from_trace(trace, ax=Figure().subplots())
    display.figure_.draw_without_rendering()
    data, fit, outliers = display.ax_.lines
    assert_allclose(data.get_ydata(), np.delete(values, 7))
    assert_allclose(fit.get_ydata(), 3 + np.exp(-fit.get_xdata() / 12), atol=0.015)
    assert_allclose(outliers.get_xdata(), [12])
    residual = display.residual_ax_.lines[1].get_ydata()
    assert_allclose(residual, np.delete(noise, 7), atol=0.015)
    with pytest.raises(ValueError, match="cannot be fitted"):
        TraceDisplay.from_trace(Trajectory([1.0], [0]))


def test_turning_signal_is_two_curves():
    trace = Trajectory(np.exp((0.5j - 0.05) * TIMES), TIMES)
    one, other = TraceDisplay.from_trace(trace, ax=Figure().subplots()).curves
    assert_allclose(np.hypot(one.fitted, other.fitted), np.exp(-0.05 * one.grid), 1e-3)


@pytest.mark.parametrize(
    "x", [[3, 4, 3], ["b", "a", "b"], pd.date_range("2024", periods=3)]
)
def test_trend_has_a_curve_for_each_qubit(x):
    columns = {"x": x, "q": ["_a", "_a", "$"], "lifetime": [5, 6, 1e9]}
    table = pd.DataFrame(columns | {"lifetime_stderr": [0.1, 0.1, 1e12]})
    display = TrendDisplay(table, "x", by="q").plot(Figure().subplots())
    display.figure_.draw_without_rendering()
    assert [list(own[0].get_ydata()) for own in display.ax_.containers] == [
        [5, 6],
        [1e9],
    ]
    assert display.ax_.get_ylim()[1] < 10
    with pytest.raises(ValueError, match="'flux' is none"):
        TrendDisplay(table, "flux").plot()


def test_chevron_shows_the_map_and_the_hyperbola():
    x = np.linspace(-1, 1, 5)
    values = np.cos(2 * np.pi * np.outer(np.hypot(0.1, 0.2 * x), TIMES))
    traces = [Trajectory(values[k], TIMES, labels={"x": x[k]}) for k in (2, 0, 1, 4, 3)]
    left, right = ChevronDisplay.from_traces(
        traces, "x", ax=Figure().subplots(1, 2)
    ).ax_
    assert_allclose(left.collections[0].get_array(), values.T)
    grid, curve = right.lines[0].get_data()
    assert_allclose(curve, np.hypot(0.1, 0.2 * grid), rtol=1e-3)
