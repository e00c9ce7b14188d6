import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from reference import to_bloch
from sklearn.pipeline import make_pipeline

from benchmarks.physics import BATH_TIMES, BATHS, lorentzian
from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    Trajectory,
    physics,
    plotting,
)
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


def test_backtest_does_not_see_the_held_out_data():
    changed = STATES.copy()
    changed[:, 60:] = np.eye(2) / 2
    one, other = (
        plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), X)
        for X in (STATES, changed)
    )
    for name in one.forecasts:
        assert_allclose(one.forecasts[name], other.forecasts[name], atol=1e-12)
    held = to_bloch(STATES[:, 60:] - STATES[:, 59:60])
    assert one.errors["last value held"] == pytest.approx(np.sqrt(np.mean(held**2)))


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
    assert_allclose(backtest.ax_.lines[0].get_xdata(), run.times[30:] - run.times[29])
    assert backtest.errors["Markovian embedding"] < backtest.errors["last value held"]


def test_backtest_on_used_axes_keeps_a_colour_for_each_quantity():
    _, ax = plt.subplots()
    ax.plot([0, 1], [0, 1])
    plotting.BacktestDisplay.from_estimator(MarkovianEmbedding(), STATES, ax=ax)
    colours = np.reshape([to_hex(line.get_color()) for line in ax.lines[1:]], (4, 3))
    assert (colours == colours[0]).all()
    assert len(set(colours[0])) == 3


def test_memory_display_draws_the_exact_rate_and_distance():
    exact = lorentzian(BATH_TIMES, *BATHS["strong"])
    runs = physics.trajectories_from_maps(exact["maps"], BATH_TIMES)
    model = MarkovianEmbedding().fit(runs)
    rates, distances = plotting.NonMarkovianityDisplay.from_estimator(
        model, BATH_TIMES, ax=plt.subplots()[1]
    ).ax_
    assert_allclose(rates.lines[0].get_ydata(), exact["rates"][:, 0], atol=1e-3)
    assert_allclose(distances.lines[0].get_ydata(), abs(exact["G"]), atol=1e-3)
