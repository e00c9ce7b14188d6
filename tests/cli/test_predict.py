"""A saved model continues runs that have any times, in any unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_nmqd import MarkovianEmbedding
from sklearn_nmqd._cli import main
from sklearn_nmqd.io import read_trajectories

EVEN = np.arange(60) / 3
UNEVEN = np.geomspace(0.1, 20, 60)


def signal(times):
    return np.exp(-times / 10) * np.cos(times)


def scan(times, name="t_us", factor=1, start=0):
    noise = np.random.default_rng(len(times)).normal(0, 0.002, len(times))
    return pd.DataFrame({name: start + factor * times, "P": signal(times) + noise})


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name, times in ("even", EVEN), ("uneven", UNEVEN):
        scan(times).to_csv(data := folder / f"{name}.csv", index=False)
        assert main(["analyze", str(data), "--out", str(folder / name)]) == 0
    return folder


@pytest.fixture
def predict(models, tmp_path):
    def predict(model, history):
        history.to_csv(data := tmp_path / "a.csv", index=False)
        out = tmp_path / "next.csv"
        status = main(["predict", str(models / model), str(data), "--out", str(out)])
        return None if status else read_trajectories(out)

    return predict


@pytest.mark.parametrize("model", ["even", "uneven"])
@pytest.mark.parametrize(
    ("times", "options"),
    [
        (UNEVEN[:45], {}),
        (UNEVEN[:45], {"name": "t_ns", "factor": 1000}),
        (UNEVEN[:45], {"name": "t"}),
        (UNEVEN[:45], {"start": 1e6}),
        (UNEVEN[:45], {"start": -0.5}),
        (EVEN[:20].repeat(2), {}),
        (EVEN[9:30], {}),
        (EVEN[:30] / 2, {}),
    ],
)
def test_the_forecast_follows_the_last_time(models, predict, model, times, options):
    forecast = predict(model, scan(times, **options))
    ahead = forecast.times[0] - options.get("start", 0)
    assert ahead[0] == pytest.approx(
        times[-1] + MarkovianEmbedding.load(models / model / "model.npz").dt_
    )
    assert forecast.time_unit == "us"
    assert_allclose(forecast.data.ravel(), signal(ahead), atol=0.01)


def test_error_bars_weigh_the_history(predict):
    history = scan(EVEN[:20]).assign(P_std=0.002)
    history.loc[5:, ["P", "P_std"]] = 0.0, 10.0
    forecast = predict("even", history)
    assert_allclose(forecast.data.ravel(), signal(forecast.times[0]), atol=0.02)


@pytest.mark.parametrize(
    ("model", "history", "message"),
    [
        ("even", scan(EVEN, "t", 1000), "time step of 333.333,"),
        ("uneven", scan(UNEVEN)[["P"]], "have no times"),
    ],
)
def test_times_that_may_mean_something_else(predict, capsys, model, history, message):
    assert predict(model, history) is None
    assert message in capsys.readouterr().err
