"""The displays of a noise spectrum draw what the model says."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from sklearn_nmqd import Experiment, NoiseSpectrumRegressor, sequences
from sklearn_nmqd.datasets import make_dephasing_qubit
from sklearn_nmqd.plotting import DecayDisplay, NoiseSpectrumDisplay


@pytest.fixture(scope="module")
def fitted():
    runs = make_dephasing_qubit(random_state=0)
    return NoiseSpectrumRegressor().fit(runs.experiments, runs.data), runs


def test_the_spectrum_with_its_band(fitted):
    model, runs = fitted
    ax = NoiseSpectrumDisplay.from_estimator(
        model, true_spectrum=runs.spectrum, ax=Figure().subplots()
    ).ax_
    (f, mean), (_, true) = (line.get_data() for line in ax.lines)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_allclose([mean, true], [model.spectrum(f), 0.0016 / f])
    highest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(np.dot(model.spectrum(f[0], True), [1, 1.96]), 1e-4)


def test_a_curve_for_each_decay(fitted):
    model, runs = fitted
    X, y, ax = runs.experiments, runs.data, Figure().subplots()
    DecayDisplay.from_estimator(model, X, y, ax=ax)
    assert len(ax.lines) == 8
    assert ax.get_ylabel() == "⟨X⟩"
    points, curve = ax.lines[2:4]
    assert_allclose(points.get_ydata(), 2 * y[30:60, 0, 0, 1].real, atol=1e-12)
    times, values = curve.get_data()
    assert set(points.get_xdata()) < set(times)
    assert np.diff(times).max() < np.ptp(times) / 90
    echo = model.predict(sequences.echo(times))
    assert_allclose(values, 2 * echo[:, 0, 0, 1].real, atol=1e-9)


def test_a_fringe_is_drawn_between_the_times_of_one_experiment():
    ramsey = Experiment(np.full(2, np.sqrt(0.5)), np.linspace(0, 20, 15))
    X = [ramsey, *sequences.echo(np.linspace(0, 60, 10))]
    y = make_dephasing_qubit(experiments=X, detuning=0.2, random_state=0).data
    model = NoiseSpectrumRegressor().fit(X, y)
    ax = DecayDisplay.from_estimator(model, X, y, ax=Figure().subplots()).ax_
    times, values = ax.lines[1].get_data()
    (states,) = model.predict([Experiment(ramsey.initial_state, times)])
    assert_allclose(values, 2 * states[:, 0, 1].real, atol=1e-9)
    assert abs(np.diff(values)).max() < 0.3
