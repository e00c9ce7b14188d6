"""`NoiseSpectrumRegressor` on data whose spectrum is known."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from sklearn_nmqd import (
    Experiment,
    NoiseSpectrumRegressor,
    ReliabilityWarning,
    sequences,
)
from sklearn_nmqd.datasets import make_dephasing_qubit, make_pulsed_qubit

pytestmark = pytest.mark.filterwarnings("error::sklearn_nmqd.ReliabilityWarning")
X_GATE, TIMES = np.array([[0, 1], [1, 0]]), np.linspace(4, 120, 30)
PLUS = np.sqrt([0.5, 0.5])


def pink(f):
    return 0.0016 / f


def scans(*counts, times=TIMES):
    return [each for n in counts for each in sequences.cpmg(times, n)]


def coherence(states):
    return 2 * states[..., 0, 1].real


def fit_x(experiments, y, std=None, **parameters):
    model = NoiseSpectrumRegressor(observables=[X_GATE], **parameters)
    return model.fit(experiments, y, std)


def miss(model, spectrum):
    """The greatest error of ln S over the range that is claimed."""
    f = np.geomspace(*model.frequency_range_)
    return abs(np.log(model.spectrum(f) / spectrum(f))).max()


@pytest.fixture(scope="module")
def runs():
    return make_dephasing_qubit(random_state=0)


@pytest.fixture(scope="module")
def model(runs):
    return NoiseSpectrumRegressor().fit(runs.experiments, runs.data)


@pytest.mark.parametrize(
    "spectrum",
    [
        lambda f: 0.2 / (1 + (f / 0.015) ** 2) + 0.008,
        lambda f: pink(f) + 0.06 * np.exp(-(((f - 0.06) / 0.01) ** 2) / 2),
    ],
)
def test_the_spectrum_and_unseen_sequences(spectrum):
    runs = make_dephasing_qubit(spectrum, random_state=1)
    model = NoiseSpectrumRegressor().fit(runs.experiments, runs.data)
    low, high = model.frequency_range_
    assert low < 0.025
    assert high > 0.15
    assert miss(model, spectrum) < 0.12
    unseen = make_dephasing_qubit(spectrum, experiments=scans(2, 8, 32))
    mean, std = model.predict(unseen.experiments, return_std=True)
    assert mean.shape == std.shape == (90, 1, 2, 2)
    errors = abs(mean - unseen.clean)[..., 0, 1]
    assert np.sqrt(np.mean(errors**2)) < 0.004
    assert np.mean(errors < 1.96 * std[..., 0, 1]) > 0.85
    assert std.mean() < 0.004


def test_white_noise_sets_the_convention():
    model = fit_x(scans(0, 1), np.tile(np.exp(-TIMES / 40), 2))
    assert_allclose(model.spectrum([0.01, 0.05]), 2 / 40, rtol=0.01)
    assert_allclose(model.coherence_time(sequences.echo)[0], 40, rtol=0.003)


def test_the_band_widens_outside_the_range(model):
    low, high = model.frequency_range_
    f = np.array([0, low / 100, low / 10, (low * high) ** 0.5, 10 * high, 1e4 * high])
    mean, std = model.spectrum(f, return_std=True)
    shares = std / mean
    assert (np.diff(shares) * [-1, -1, -1, 1, 1] > 0).all()
    assert shares[3] < 0.03
    assert min(shares[2], shares[4]) > 0.15
    assert (abs(mean - pink(f.clip(1e-9))) < 1.96 * std)[1:].all()
    assert model.spectrum(-0.1) == model.spectrum([[0.1]])[0, 0]


def test_ramsey_and_echo_give_the_times_under_cpmg():
    """From the closed form for 1/f noise, which `LindbladRegressor` overshoots."""
    runs = make_dephasing_qubit(experiments=scans(0, 1), random_state=0)
    model = NoiseSpectrumRegressor().fit(runs.experiments, runs.data)
    for n_pulses in 4, 8, 16:
        edges = np.r_[0, (np.arange(n_pulses) + 0.5) / n_pulses, 1]
        steps = np.diff((-1.0) ** np.arange(n_pulses + 1), prepend=0, append=0)
        lags = abs(edges[:, None] - edges) + 1e-99
        exact = (0.0016 * steps @ (lags**2 * np.log(lags)) @ steps / 2) ** -0.5
        time, error = model.coherence_time(partial(sequences.cpmg, n_pulses=n_pulses))
        assert abs(time - exact) < min(2 * error, 0.1 * exact)
        assert error < 0.3 * time


def test_a_narrow_line_on_a_broad_background():
    def spectrum(f):
        return pink(f) + 0.2 / (1 + ((f - 0.11) / 0.001) ** 2)

    experiments = scans(1, 8, 16, times=np.linspace(2, 120, 60))
    runs = make_dephasing_qubit(spectrum, experiments=experiments, random_state=0)
    model = fit_x(experiments, coherence(runs.data))
    f = np.linspace(0.08, 0.14, 3001)
    assert f[model.spectrum(f).argmax()] == pytest.approx(0.11, abs=5e-4)
    assert model.spectrum(f).sum() == pytest.approx(spectrum(f).sum(), rel=0.05)
    assert_allclose(model.spectrum([0.06, 0.2]), pink(np.array([0.06, 0.2])), rtol=0.08)


def test_collapses_and_revivals_in_a_spin_bath():
    def spectrum(f):
        return 200 * np.exp(-(((f - 0.1) / 0.001) ** 2)) + 1e-6 / f**2

    experiments = scans(1, times=np.linspace(0, 100, 120))
    runs = make_dephasing_qubit(spectrum, experiments=experiments, random_state=0)
    model = fit_x(experiments, coherence(runs.data))
    f = np.linspace(0.09, 0.11, 401)
    assert f[model.spectrum(f).argmax()] == pytest.approx(0.1, abs=2e-4)
    assert model.spectrum(f).sum() == pytest.approx(spectrum(f).sum(), rel=0.1)


def test_what_is_not_the_spectrum_is_taken_out():
    """Slow noise, T1, read-out errors and a detuning, with the times in seconds."""
    unit = 1e-6
    experiments = scans(0, 1, 4, 16, times=unit * np.linspace(0, 120, 41))
    runs = make_dephasing_qubit(
        lambda f: 0.0016 / unit**2 / f * (1 + 5 * (f * unit < 3e-4)),
        experiments=experiments,
        relaxation_time=150 * unit,
        detuning=-0.09 / unit,
        lowest_frequency=1e-4 / unit,
        readout_error=0.1,
        random_state=0,
    )
    model = NoiseSpectrumRegressor(relaxation_time=150 * unit)
    model.fit(experiments, runs.data + 0.04 * X_GATE)
    assert miss(model, lambda f: 0.0016 / unit**2 / f) < 0.15
    assert abs(model.predict(experiments) - runs.clean - 0.04 * X_GATE).max() < 0.015


def test_decays_may_differ_in_contrast(runs):
    contrast = 0.98**runs.n_pulses
    model = fit_x(runs.experiments, contrast * coherence(runs.data)[:, 0])
    assert miss(model, pink) < 0.1


def test_a_thousand_pulses():
    experiments = scans(1000, times=np.linspace(100, 1600, 12)) + scans(1)
    runs = make_dephasing_qubit(experiments=experiments, random_state=0)
    model = NoiseSpectrumRegressor().fit(experiments, runs.data)
    assert model.spectrum(0.6) == pytest.approx(pink(0.6), rel=0.05)


def test_uneven_pulses_and_many_times_in_an_experiment():
    rng = np.random.default_rng(0)
    experiments = [
        Experiment(
            PLUS,
            rng.uniform(0, 90, 12 + n),
            pulses=[(t, X_GATE) for t in rng.uniform(0, 60, n)],
        )
        for n in (1, 3, 6, 10, 20)
    ]
    runs = make_dephasing_qubit(experiments=experiments, detuning=0.02, random_state=0)
    model = NoiseSpectrumRegressor().fit(experiments, runs.data)
    assert miss(model, pink) < 0.2
    assert [len(item) for item in model.predict(experiments)] == [13, 15, 18, 22, 32]


def test_outliers_are_left_out_and_named(runs):
    y = coherence(runs.data)[:, 0]
    y[[40, 70, 95, 100]] = -999, np.nan, 0, 9.9e37
    with pytest.warns(ReliabilityWarning, match=r"44 \(1 pulses") as caught:
        model = fit_x(runs.experiments, y)
    assert [w.message.code for w in caught] == ["outliers"]
    assert miss(model, pink) < 0.1


def test_error_bars_that_are_too_small(runs):
    y = coherence(runs.data)[:, 0]
    std = np.sqrt((1 - y**2) / 2000)
    right = fit_x(runs.experiments, y, std).spectrum(0.05, True)
    with pytest.warns(ReliabilityWarning) as caught:
        wrong = fit_x(runs.experiments, y, std / 3).spectrum(0.05, True)
    assert [w.message.code for w in caught] == ["error_bars"]
    assert_allclose(wrong, right, rtol=0.2)


@pytest.mark.parametrize("neighbour", ["fluctuator", "nuclear_spin"])
def test_a_coherent_neighbour_is_sent_to_lindblad(neighbour):
    runs = make_pulsed_qubit(neighbour, experiments=scans(0, 1), random_state=0)
    with pytest.warns(ReliabilityWarning) as caught:
        NoiseSpectrumRegressor().fit(runs.experiments, runs.data)
    assert caught[0].message.code == "not_gaussian"
    assert "LindbladRegressor" in str(caught[0].message)


@pytest.mark.parametrize("level", [0, 1])
def test_data_without_a_decay(level):
    y = np.random.default_rng(0).normal(level, 0.02, 30)
    with pytest.warns(ReliabilityWarning) as caught:
        fit_x(scans(1), y)
    assert "undetermined" in [w.message.code for w in caught]


def test_cross_validation_over_sequences(runs, model):
    folds = {"groups": runs.n_pulses[30:], "cv": LeaveOneGroupOut()}
    scores = cross_val_score(
        clone(model), runs.experiments[30:], runs.data[30:], **folds
    )
    assert len(scores) == 3
    assert scores.min() > 0.9


def test_saving_and_pickling(model, runs, tmp_path):
    model.save(path := tmp_path / "model.npz")
    for copy in NoiseSpectrumRegressor.load(path), pickle.loads(pickle.dumps(model)):
        assert copy.get_params() == model.get_params()
        assert copy.frequency_range_ == model.frequency_range_
        assert_allclose(copy.predict(scans(3), True), model.predict(scans(3), True))
        assert_array_equal(copy.spectrum(TIMES), model.spectrum(TIMES))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"decays": [1]}, "damaged"),
        ({"frequencies": [3, 2, 1]}, "damaged"),
    ],
)
def test_a_bad_file_is_refused(model, tmp_path, change, message):
    model.save(path := tmp_path / "model.npz")
    arrays = dict(np.load(path))
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | change)
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=message):
        NoiseSpectrumRegressor.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drive": [(0, 1, X_GATE)]}, "has a drive.*LindbladRegressor"),
        ({"pulses": [(1, np.array([[1, 1], [1, -1]]) / 2**0.5)]}, "no π pulse"),
        ({"pulses": [(1, np.diag([1, -1]))]}, "no π pulse"),
        ({"initial_state": [1, 0, 0]}, "3 levels"),
    ],
)
def test_other_controls_are_refused(model, runs, change, message):
    experiments = [replace(each, **change) for each in runs.experiments]
    with pytest.raises(ValueError, match=message):
        clone(model).fit(experiments, runs.data)
    with pytest.raises(ValueError, match=message):
        model.predict(experiments)


def test_bad_arguments_are_named(model):
    with pytest.raises(ValueError, match="superposition"):
        fit_x(sequences.relaxation(TIMES), 0 * TIMES)
    with pytest.raises(ValueError, match="relaxation_time"):
        fit_x(scans(1), 0 * TIMES, relaxation_time=0)
    with pytest.raises(ValueError, match="superposition"):
        model.coherence_time(sequences.relaxation)
    with pytest.raises(TypeError, match="function"):
        model.coherence_time(scans(1))
    with pytest.raises(ValueError, match="finite"):
        model.spectrum([np.nan])
    with pytest.raises(ValueError, match="not negative"):
        make_dephasing_qubit(lambda f: -f)
    with pytest.raises(NotFittedError):
        clone(model).spectrum(1)
