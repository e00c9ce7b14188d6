"""Poles and line shapes, against sums of exponentials and long HEOM runs."""

import numpy as np
import pandas as pd
import pytest
from heom_reference import heom_runs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from sklearn_nmqd import MarkovianEmbedding, ReliabilityWarning, Trajectory, physics
from sklearn_nmqd._core.modal.expansion import transform_of_samples
from sklearn_nmqd.plotting import LineshapeDisplay

POLES, RESIDUES = np.array([0, -0.1 - 1j, -0.2 + 2j]), np.array([0.3, 0.5j, 1])
FREQUENCIES = np.linspace(-1, 1, 41)
LINE = 1 / (2j * np.pi * FREQUENCIES[:, None] - POLES[1:]) @ RESIDUES[1:]


def signal(times):
    return np.exp(np.outer(times, POLES)) @ RESIDUES


def fitted(X, **settings):
    return MarkovianEmbedding(**settings).fit(X), X


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize(
    "times",
    [*(np.linspace(start, 12, 60) for start in (0, 2, -1)), np.linspace(0, 3, 50) ** 2],
    ids=["from 0", "late", "early", "uneven"],
)
def test_a_sum_of_exponentials_is_recovered(times, unit):
    model, X = fitted([Trajectory(signal(times), unit * times)])
    found = physics.poles(model, X)
    assert_allclose(found.poles * unit, POLES, atol=1e-7)
    assert_allclose(found.residues, [RESIDUES], atol=1e-7)
    line = physics.lineshape(model, X, FREQUENCIES / unit)
    assert_allclose(line / unit, [LINE], atol=1e-6)


def test_a_new_run_has_its_own_residues():
    times = np.linspace(0, 12, 60)
    model, _ = fitted(
        [Trajectory(np.exp(-times / 4) * np.cos(times + k), times) for k in (0, 1)]
    )
    new = [Trajectory(3 * np.exp(-times / 4)[:20] * np.sin(times[:20]), times[:20])]
    assert_allclose(physics.poles(model, new).residues, [[0, -1.5j, 1.5j]], atol=1e-6)


def test_errors_on_noisy_runs_are_of_the_right_size():
    times, scores = np.linspace(0, 10, 80), []
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(0, 0.02, 160).view(complex)
        model, X = fitted([Trajectory(signal(times) + noise, times)])
        found = physics.poles(model, X)
        line, std = physics.lineshape(model, X, FREQUENCIES, return_std=True)
        order = abs(found.poles[:, None] - POLES).argmin(axis=0)
        scores.append(
            [
                rms((found.poles[order] - POLES)[1:] / found.poles_stderr[order][1:]),
                rms(
                    (found.residues[0, order] - RESIDUES)
                    / found.residues_stderr[0, order]
                ),
                rms((line - LINE) / std),
            ]
        )
    assert all(0.4 < rms(column) < 1.4 for column in np.transpose(scores))


def transform(runs, times):
    waves = np.exp(-2j * np.pi * np.outer(FREQUENCIES, times))[..., None, None]
    return simpson(waves * (runs - runs[:, -1:])[:, None], x=times, axis=2)


def test_states_get_the_same_answer_as_from_predict():
    truth, times = heom_runs(n_times=3001, dt=0.05), 0.05 * np.arange(3001)
    model, X = fitted(truth[:, :42:2], dt=0.1)
    forecast = model.predict(X, times=times)
    line, std = physics.lineshape(model, X, FREQUENCIES, return_std=True)
    assert np.mean(abs(line - transform(truth, times)) < 1.96 * std) > 0.9
    # A drift after the last of the times shows only as a step in the limit.
    step = forecast[:, -1:] - physics.steady_state(model)[0]
    turns = 2j * np.pi * FREQUENCIES[21:, None, None]
    expected = transform(forecast, times)[:, 21:] + step / turns
    assert (abs(line[:, 21:] - expected) < 0.2 * std[:, 21:] + 1e-5).all()

    found = physics.poles(model, X)
    sums = np.einsum(
        "tp,rpij->rtij", np.exp(np.outer(times, found.poles)), found.residues
    )
    assert_allclose(sums[:, 2:41], forecast[:, 2:41], atol=1e-10)
    assert_allclose(np.exp(0.1 * found.poles), model.eigenvalues_)


@given(st.floats(-30, 30), st.lists(st.floats(0.01, 2), min_size=1, max_size=6))
def test_the_transform_of_a_ramp_is_exact_on_any_grid(angle, gaps):
    times = np.cumsum([0, *gaps])
    fine = np.linspace(0, times[-1], 20_001)
    expected = simpson((fine - fine[-1]) * np.exp(-1j * angle * fine), x=fine)
    found = transform_of_samples(times[:, None], times, np.array([angle]))
    assert found[0, 0] == pytest.approx(expected, abs=1e-6)


def test_a_line_that_was_not_seen_to_decay_warns():
    model, X = fitted([np.cos(0.3 * np.arange(50))])
    with pytest.warns(ReliabilityWarning, match="not seen to decay"):
        line = physics.lineshape(model, X, [0.2])
    assert line[0, 0] == pytest.approx(
        0.4j * np.pi / (0.09 - (0.4 * np.pi) ** 2), abs=1e-6
    )


def test_bad_arguments():
    times = np.arange(30.0)
    model, X = fitted([Trajectory(np.exp(-times / 5), 1e6 + times)])
    with pytest.raises(ValueError, match="Subtract that from the times"):
        physics.poles(model, X)
    with pytest.raises(ValueError, match="frequencies must be"):
        physics.lineshape(model, X, [np.nan])


def test_the_display_draws_the_real_part_under_the_channels_names():
    times = np.linspace(0, 12, 60)
    table = pd.DataFrame({"$dipole$": signal(times)})
    model, X = fitted([Trajectory(table, times, time_unit="fs")])
    ax = LineshapeDisplay.from_estimator(model, X, FREQUENCIES[::-1]).ax_
    assert_allclose(ax.lines[0].get_xydata().T, [FREQUENCIES, LINE.real], atol=1e-6)
    assert ax.get_legend().get_texts()[0].get_text() == "$dipole$"
    assert "per fs" in ax.get_xlabel()
    with pytest.raises(ValueError, match="no run=1"):
        LineshapeDisplay.from_estimator(model, X, FREQUENCIES, run=1)
    states = np.ones((41, 2, 2))
    assert len(LineshapeDisplay(FREQUENCIES, states, states).plot().ax_.lines) == 3


@pytest.mark.filterwarnings("ignore::sklearn_nmqd.ReliabilityWarning")
def test_a_signal_that_never_falls_to_its_given_zero_has_no_line_shape():
    model, X = fitted([np.ones(80)], fit_intercept=False)
    with pytest.warns(ReliabilityWarning) as caught:
        physics.lineshape(model, X, [0.0])
    assert [each.message.code for each in caught] == ["no_steady_state"]
