import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib import pyplot as plt
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from reference import to_bloch
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    Trajectory,
    physics,
    plotting,
)
from sklearn_nmqd._markovian_embedding import result_of
from sklearn_nmqd.datasets import make_random_lindblad
from sklearn_nmqd.model_selection import ComparisonSweep, rank_curve

STATES = make_random_lindblad(4, 80, env_dim=2, random_state=0).data
GAPPED = np.where(np.arange(80)[:, None] % 7 == 3, np.nan, to_bloch(STATES))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def assert_draws(display):
    display.figure_.canvas.draw()
    assert display.ax_.has_data()
    _, ax = plt.subplots()
    assert display.plot(ax).ax_ is ax


@pytest.mark.parametrize(
    "X",
    [
        STATES,
        GAPPED,
        STATES[..., 0, 1:],
        to_bloch(STATES)[:1, :, 0],
        np.ones((2, 20)),
        np.zeros((2, 20)),
        make_random_lindblad(2, 40, env_dim=1, system_dim=3, random_state=0).data,
    ],
    ids=["qubit", "gaps", "complex", "one channel", "rank 1", "zeros", "qutrit"],
)
def test_every_plot_of_the_embedding_draws(X):
    model = MarkovianEmbedding().fit(X)
    for kind in (
        plotting.ForecastDisplay,
        plotting.ResidualDisplay,
        plotting.BacktestDisplay,
    ):
        assert_draws(kind.from_estimator(model, X))
    for kind in (
        plotting.SingularValueDisplay,
        plotting.EigenvalueDisplay,
        plotting.SpectrumDisplay,
    ):
        assert_draws(kind.from_estimator(model))


@pytest.mark.parametrize("X", [STATES, np.ones((2, 20)), np.zeros((2, 20))])
def test_plots_of_a_pipeline_draw(X):
    pipeline = make_pipeline(HankelEmbedder(), GavishDonohoPCA(), DMDRegressor()).fit(
        X, X
    )
    assert_draws(plotting.ForecastDisplay.from_estimator(pipeline, X, n_steps=1))
    assert_draws(plotting.SingularValueDisplay.from_estimator(pipeline))
    assert_draws(
        plotting.EigenvalueDisplay.from_estimator(pipeline, true_eigenvalues=np.ones(1))
    )
    with pytest.raises(ValueError, match="needs a MarkovianEmbedding"):
        plotting.SpectrumDisplay.from_estimator(pipeline)


def test_forecast_is_drawn_at_its_times():
    model = MarkovianEmbedding(dt=0.5).fit(STATES)
    display = plotting.ForecastDisplay.from_estimator(
        model, STATES, n_history=30, trajectory=1
    )
    times, values = display.ax_.lines[2].get_data()
    assert_allclose(times, 0.5 * np.arange(30, 80))
    assert_allclose(values, to_bloch(model.predict(STATES[1:2, :30], 50))[0, :, 0])


def test_backtest_is_the_fits_own():
    backtest = result_of(MarkovianEmbedding().fit(STATES)).backtest
    display = plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), STATES)
    assert_allclose(display.held_out, STATES[:, 64:])
    assert_allclose(display.leads, [np.arange(1, 17)] * 4)
    assert_allclose(
        to_bloch(np.array(display.forecasts["Markovian embedding"])),
        np.sqrt(2) * np.array(backtest.forecasts),
        atol=1e-9,
    )
    held = to_bloch(STATES[:, 64:]) - to_bloch(STATES[:, 63:64])
    assert display.errors["last value held"] == pytest.approx(np.sqrt(np.mean(held**2)))


def test_no_method_foresees_a_change_in_the_held_out_data():
    t = np.arange(100)
    fringe = np.cos(0.4 * t) * np.exp(-t / 200)
    turned = np.where(t < 80, fringe, np.cos(0.4 * t + (t - 80) ** 2 / 200) * 0.67)
    X = [turned + np.random.default_rng(0).normal(0, 0.01, 100)]
    display = plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), X)
    for name in "Markovian embedding", "transfer tensors":
        assert_allclose(display.forecasts[name][0][:, 0], fringe[80:], atol=0.1)


def test_backtest_of_runs_that_end_early_or_start_late():
    rng, spans = np.random.default_rng(0), [(0, 30), (0, 100), (90, 100)]
    X = [
        Trajectory(np.exp(-t / 80) + rng.normal(0, 0.002, len(t)), t)
        for t in (np.arange(*span) for span in spans)
    ]
    display = plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), X)
    assert [len(run) > 0 for run in display.held_out] == [False, True, False]
    assert "no part" in display.ax_.get_title()
    assert display.errors["Markovian embedding"] < 0.01
    with pytest.raises(ValueError, match="too short for a back-test"):
        plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), [[[3], [2], [1]]])


def test_wild_outliers_swamp_neither_the_plot_nor_the_backtest():
    values = np.random.default_rng(0).normal(np.exp(-np.arange(60) / 40), 0.005)
    values[[47, 55]] = -999
    model = MarkovianEmbedding().fit([values])
    low, high = plotting.ForecastDisplay.from_estimator(model, [values]).ax_.get_ylim()
    assert -0.5 < low < high < 1.5
    errors = plotting.BacktestDisplay.from_estimator(model, [values]).errors
    assert errors["Markovian embedding"] < 0.015 < errors["last value held"] < 0.1


@pytest.mark.skipif(
    not any("CJK" in font.name for font in font_manager.fontManager.ttflist),
    reason="No Chinese or Japanese font is installed.",
)
def test_chinese_and_japanese_names_have_their_glyphs():
    run = to_bloch(STATES)[0, :, :2]
    display = plotting.ResidualDisplay(
        [run], feature_names=["激发态", "シグナル"]
    ).plot()
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box.
        display.figure_.canvas.draw()


def test_legend_of_long_names_stays_within_a_narrow_figure():
    names = [f"population of site {site}" for site in range(7)]
    figure, ax = plt.subplots(figsize=(4.8, 3), layout="constrained")
    plotting.ResidualDisplay([np.eye(7)], feature_names=names).plot(ax)
    figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x0 > 0
    assert ax.get_position().width > 0.75


def test_names_stay_text():
    names = [r"$\broken{$", "_hidden", "plain"]
    X = [pd.DataFrame(run, columns=names) for run in to_bloch(STATES)]
    display = plotting.ResidualDisplay.from_estimator(MarkovianEmbedding().fit(X), X)
    assert_draws(display)
    assert [
        text.get_text().strip() for text in display.ax_.get_legend().get_texts()
    ] == names


def test_rank_curve_follows_what_varies():
    display = plotting.RankCurveDisplay(
        rank_curve(STATES, [20], n_trajectories=[1, 2])
    ).plot()
    assert_draws(display)
    assert display.ax_.get_xlabel() == "n_trajectories"


@pytest.mark.parametrize(
    ("grid", "panels"),
    [({}, ["dt"]), ({"sigma": [0, 0.1], "env_dim": [1, 2]}, ["sigma", "env_dim"])],
)
def test_sweep_has_a_panel_per_parameter(grid, panels):
    display = plotting.SweepDisplay.from_estimator(
        ComparisonSweep({"memory_depth": [5], **grid}).fit()
    )
    display.figure_.canvas.draw()
    assert [ax.get_xlabel() for ax in display.ax_] == panels


def log_spaced_decay():
    times = np.repeat(np.geomspace(0.01, 10, 20), 2)
    std = np.tile([0.003, 0.01], 20)
    values = np.exp(-times / 2) + np.random.default_rng(0).normal(0, std)
    values[11] -= 0.3
    return [Trajectory(values, times, std)]


def test_trajectory_is_drawn_at_its_times_with_its_errors_and_outliers():
    (run,) = X = log_spaced_decay()
    ax = plotting.ForecastDisplay.from_estimator(MarkovianEmbedding().fit(X), X).ax_
    points, curve = ax.lines[:2]
    assert ax.get_xscale() == "log"
    assert_allclose(points.get_xydata(), np.c_[run.times, run.values])
    times, values = curve.get_data()
    assert np.diff(np.log(times)).max() < 0.05
    assert_allclose(values, np.exp(-times / 2), atol=0.005)
    bars = np.array(ax.collections[0].get_segments())
    assert_allclose(np.ptp(bars[..., 1], axis=1), 2 * run.std)
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert_allclose(crosses.get_xydata(), [[run.times[11], run.values[11]]])


def test_residuals_and_backtest_keep_uneven_times():
    (run,) = X = log_spaced_decay()
    model = MarkovianEmbedding().fit(X)
    residuals = plotting.ResidualDisplay.from_estimator(model, X)
    assert_allclose(residuals.ax_.lines[0].get_xdata(), run.times)
    backtest = plotting.BacktestDisplay.from_estimator(model, X)
    assert_allclose(backtest.ax_.lines[0].get_xdata(), run.times[-2:] - run.times[-3])
    assert backtest.errors["Markovian embedding"] < backtest.errors["last value held"]


def test_backtest_on_used_axes_keeps_a_colour_for_each_quantity():
    _, ax = plt.subplots()
    ax.plot([0, 1], [0, 1])
    plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), STATES, ax=ax)
    colours = np.reshape([to_hex(line.get_color()) for line in ax.lines[1:]], (4, 3))
    assert (colours == colours[0]).all()
    assert len(set(colours[0])) == 3


def test_memory_display_draws_the_exact_rate_and_distance():
    t = np.linspace(0, 8, 101)
    # The amplitude of level 1 in a resonant Lorentzian bath, and its slope.
    G = np.exp(-t / 2) * (np.cos(1.5 * t) + np.sin(1.5 * t) / 3)
    slope = -5 / 3 * np.exp(-t / 2) * np.sin(1.5 * t)
    maps = np.array([np.diag([1, g, g, g**2]) for g in G])
    maps[:, 0, 3] = 1 - G**2
    model = MarkovianEmbedding().fit(physics.trajectories_from_maps(maps, t))
    rates, distances = plotting.NonMarkovianityDisplay.from_estimator(
        model, t, ax=plt.subplots()[1]
    ).ax_
    assert_allclose(rates.lines[0].get_ydata(), (-2 * slope / G).clip(0), atol=1e-3)
    assert_allclose(distances.lines[0].get_ydata(), abs(G), atol=1e-3)
