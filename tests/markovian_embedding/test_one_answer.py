"""On clean simulations, every way to ask gives the same answer, with an honest band."""

from functools import cache

import numpy as np
import pytest
import qutip
from heom_reference import STARTS, H, heom_maps, heom_runs
from numpy.testing import assert_allclose
from scipy import linalg, special
from scipy.stats import gmean
from sklearn.pipeline import make_pipeline

from sklearn_nmqd import (
    DMDRegressor,
    GavishDonohoPCA,
    HankelEmbedder,
    MarkovianEmbedding,
    Trajectory,
    physics,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
TIMES = 0.1 * np.arange(301)
BATHS = (0.1, 1.0), (0.25, 0.25), (1.0, 1.0)
CASES = [(bath, length) for bath in BATHS for length in (21, 41, 81)]


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


@cache
def fitted(bath, length):
    X = heom_runs(*bath)[:, :length]
    return MarkovianEmbedding(dt=0.1).fit(X), X


@pytest.mark.parametrize(("bath", "length"), CASES)
def test_maps_are_the_forecast(bath, length):
    model, X = fitted(bath, length)
    maps = physics.dynamical_maps(model, TIMES[length:]).reshape(-1, 2, 2, 2, 2)
    forecast = model.predict(X, 301 - length)
    error = rms(forecast - heom_runs(*bath)[:, length:])
    assert (
        rms(np.einsum("tjilk,rkl->rtij", maps, STARTS) - forecast) < 0.3 * error + 1e-12
    )


@pytest.mark.parametrize("route", ["predict", "maps"])
def test_bands_hold_and_have_the_size_of_the_error(route):
    hits, widths = [], []
    for bath, length in CASES:
        model, X = fitted(bath, length)
        if route == "maps":
            mean, std = physics.dynamical_maps(model, TIMES[length:], return_std=True)
            errors = abs(mean - heom_maps(*bath)[length:])
        else:
            mean, std = model.predict(X, 301 - length, return_std=True)
            errors = abs(mean - heom_runs(*bath)[:, length:])
        hits.append(np.mean(errors <= 1.96 * std))
        widths.append(rms(std) / max(rms(errors), 1e-11))  # Less is rounding.
    assert np.mean(hits) > 0.85
    assert gmean(widths) < 6


def test_a_channel_that_tells_nothing_new_leaves_the_band_as_it_is():
    curve = ((1 + TIMES[:120] / 2) ** -1.2).round(6)
    alone, paired = (
        MarkovianEmbedding().fit([run]).predict([run], 100, return_std=True)[1]
        for run in (curve, np.column_stack([curve, -curve]))
    )
    assert 0.7 < rms(paired) / rms(alone) < 1.4


@pytest.mark.parametrize("case", CASES[1:3] + CASES[4:6])
def test_steady_state_is_the_limit_of_predict(case):
    model, X = fitted(*case)
    state, std = physics.steady_state(model)
    far, band = model.predict(X, times=[1e7], return_std=True)
    assert_allclose(far[:, 0], [state] * 4, atol=1e-9)
    assert 0.3 < rms(std) / rms(band) < 3
    assert rms(state - heom_runs(*case[0], dt=100.0, n_times=6)[0, -1]) < 4 * rms(std)


def test_level_with_the_pipeline_and_never_harmed_by_more_data():
    ours, theirs = [], []
    for bath, length in CASES:
        (model, X), rest = fitted(bath, length), heom_runs(*bath)[:, length:]
        steps = HankelEmbedder(length // 2), GavishDonohoPCA(), DMDRegressor()
        ours.append(rms(model.predict(X, 301 - length) - rest))
        theirs.append(
            rms(make_pipeline(*steps).fit(X, X).predict(X, n_steps=301 - length) - rest)
        )
    ratios = np.divide(ours, theirs)
    assert gmean(ratios) < 1.2
    assert ratios.max() < 10
    assert (np.diff(np.log10(ours).reshape(3, 3)) < 1).all()


def test_band_of_a_solver_has_the_size_of_its_error():
    results = (
        qutip.mesolve(H, qutip.Qobj(own), TIMES, [0.3 * qutip.sigmam()])
        for own in STARTS
    )
    runs = np.array([[state.full() for state in own.states] for own in results])
    X = runs[:, :81]
    mean, std = MarkovianEmbedding().fit(X).predict(X, 220, return_std=True)
    assert 0.4 < rms(std) / rms(mean - runs[:, 81:]) < 6


@pytest.mark.parametrize(
    "rounded", [lambda y: y, lambda y: 1e6 * y, lambda y: y.astype(np.float32)]
)
def test_bands_hold_on_curves_that_are_no_sum_of_modes(rounded):
    hits = []
    for curve in (
        special.j0(1.3 * TIMES),
        (1 + TIMES / 2) ** -1.2,
        np.exp(-((TIMES / 5) ** 0.7)),
        np.exp(-TIMES / 20) * np.cos(TIMES + 0.02 * TIMES**2),
    ):
        y = rounded(curve)
        mean, std = MarkovianEmbedding().fit([y[:120]]).predict([y[:120]], 181, True)
        hits.append(np.mean(abs(mean - y[120:]) < 1.96 * std))
        assert rms(mean - y[120:]) < 3 * rms(std)
    assert np.mean(hits) > 0.8


def test_a_signal_that_decays_to_zero_has_no_stationary_mode(tmp_path):
    poles = np.array([-0.3 + 2j, -1.0])
    curve = np.exp(np.outer(TIMES, poles)) @ [1, 0.5j]
    X = [Trajectory(curve[:50, None], TIMES[:50])]
    MarkovianEmbedding(rank=2, fit_intercept=False).fit(X).save(tmp_path / "model.npz")
    model = MarkovianEmbedding.load(tmp_path / "model.npz")
    assert (model.rank_, len(model.spectrum())) == (2, 2)
    assert_allclose(np.log(model.eigenvalues_) / 0.1, poles, atol=1e-8)
    assert_allclose(model.predict(X, 251)[0, :, 0], curve[50:], atol=1e-8)
    assert physics.steady_state(model)[0] == 0
    with pytest.raises(ValueError, match="keeps its trace"):
        MarkovianEmbedding(fit_intercept=False).fit(heom_runs())


def test_maps_of_a_system_with_many_modes_are_extended():
    rng, dim = np.random.default_rng(0), 6
    joint = qutip.rand_herm([dim, 2], seed=rng)
    decay = qutip.qeye(dim) & qutip.sigmam()
    step = linalg.expm(0.3 * qutip.liouvillian(joint, [decay]).full())
    start = np.einsum("ik,jl,ab->iajbkl", *[np.eye(dim)] * 2, np.diag([0, 1.0]))
    states, maps = start.reshape(4 * dim**2, dim**2), []
    for _ in range(60):
        traced = np.einsum("iajak->ijk", states.reshape(dim, 2, dim, 2, -1))
        maps.append(traced.reshape(dim**2, dim**2))
        states = step @ states
    times = 0.3 * np.arange(60)
    model = MarkovianEmbedding().fit(
        physics.trajectories_from_maps(maps[:30], times[:30])
    )
    assert abs(physics.dynamical_maps(model, times) - maps).max() < 1e-5


def test_maps_that_are_too_large_are_refused_at_once():
    runs = np.broadcast_to(np.eye(25) / 25, (625, 2, 25, 25))
    with pytest.raises(MemoryError, match=r"25 levels would need about [\d.]+ GB.* 24"):
        MarkovianEmbedding().fit(runs)


def test_unequal_errors_of_readout_fake_no_negative_rate():
    times, runs = np.linspace(0, 40, 81), []
    for x, y, z in [(0, 0, 1), (0, 0, -1), (1, 0, 0), (0, 1, 0)]:
        turning = (x + 1j * y) * np.exp((0.6j - 1 / 25) * times)
        bloch = np.c_[turning.real, turning.imag, 1 + (z - 1) * np.exp(-times / 20)]
        paulis = [
            own.full() for own in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
        ]
        runs.append(
            Trajectory(
                (np.eye(2) + np.tensordot(0.91 * bloch + 0.07, paulis, 1)) / 2, times
            )
        )
    rates = physics.canonical_rates(MarkovianEmbedding().fit(runs), [2, 10])
    assert_allclose(rates, [[0.05, 0.015, 0]] * 2, atol=2e-3)
